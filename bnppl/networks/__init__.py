"""Networks with parameters, to state a prior or to sample from."""
