"""JAX's persistent compilation cache, for processes that bnppl itself starts."""

import os
from contextlib import suppress

import platformdirs


def use_compilation_cache() -> None:
    """Call before JAX is imported. A directory that the user chose for JAX is kept.

    Without a writable directory there is no cache, and no error.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            directory = platformdirs.user_cache_path("bnppl") / "jax"
            directory.mkdir(parents=True, exist_ok=True)
            if os.access(directory, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(directory)
    # JAX skips quick compilations by default, and all of ours are quick.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
