import os

from hypothesis import settings

from bnppl.core.jax_cache import use_compilation_cache

# Tests run in several processes, where threaded BLAS only gets in its own way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
use_compilation_cache()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
