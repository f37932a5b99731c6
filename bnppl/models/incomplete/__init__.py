"""Networks on tables with missing cells, which are summed or integrated out."""
