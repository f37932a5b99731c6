"""Tells you whether to trust a Bayesian network's marginal likelihood."""

import lazy_loader

from bnppl._version import __version__ as __version__

# The names in __init__.pyi load on first use, so the closed form never waits for JAX or ArviZ.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
