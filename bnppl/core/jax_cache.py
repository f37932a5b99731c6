"""JAX's persistent compilation cache, for processes that bnppl itself starts."""

import os
from contextlib import suppress

import platformdirs

JAX_SETTINGS = {
    # JAX does not cache quick compilations by default, and all of ours are quick.
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    # Handing a call of microseconds to another thread costs more than the call.
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
}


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
    for name, value in JAX_SETTINGS.items():
        os.environ.setdefault(name, value)
