"""The Sachs network under relaxed likelihoods and under other priors."""
