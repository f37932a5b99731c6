"""Linear regressions with the local priors of a normal-Wishart: BGe."""
