"""The paper's constructions, to run on joint parameters and joint priors."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
