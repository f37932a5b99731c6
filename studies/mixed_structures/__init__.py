"""Structure posteriors on three hard tables."""
