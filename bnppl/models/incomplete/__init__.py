"""Networks on tables with missing cells, which are summed or integrated out."""

from bnppl.models.incomplete.network import incomplete_model

__all__ = ["incomplete_model"]
