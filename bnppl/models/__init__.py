"""Structures as NumPyro models. Nothing here sees the closed form."""
