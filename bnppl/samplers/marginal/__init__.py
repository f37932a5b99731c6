"""Latent variables that are summed or integrated out before an estimator sees the model."""
