"""Bridge and nested sampling of any NumPyro model. Nothing here knows of networks."""
