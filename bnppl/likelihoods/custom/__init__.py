"""Local models given as functions. Any kind falls back on these routes where it has none."""
