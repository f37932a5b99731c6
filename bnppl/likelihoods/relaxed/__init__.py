"""A Gaussian node with Student-t noise, varying variance, or added terms in its mean."""
