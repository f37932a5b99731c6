"""The check for tables with missing cells, by the NumPyro route and the completion route."""
