"""A check, a sensitivity analysis and the assumption checks, gathered into one result."""
