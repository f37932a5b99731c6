"""Dirichlet and normal-Wishart priors, prior networks and the local priors they imply."""
