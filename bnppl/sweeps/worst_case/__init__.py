"""The worst prior in a class, for each conclusion."""
