"""Posteriors over structures: exact on few variables, by search and MCMC on more."""
