"""Studies and benchmarks. Run one from the checkout: python -m studies.<name>."""

from bnppl.core.jax_cache import use_compilation_cache

use_compilation_cache()  # here, because it must come before a study imports JAX
