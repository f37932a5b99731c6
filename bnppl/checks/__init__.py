"""Where the closed form and the sampled route meet."""
