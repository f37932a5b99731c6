"""What a user left unsaid: the rows, the likelihoods and the priors. Start at `settle`."""
