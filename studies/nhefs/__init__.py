"""The college plans analysis under other priors."""
