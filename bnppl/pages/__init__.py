"""HTML: the report, and results in notebooks."""
