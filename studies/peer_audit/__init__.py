"""Audit the scores of other Bayesian-network libraries."""
