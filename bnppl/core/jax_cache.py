"""JAX's persistent compilation cache, for processes that bnppl itself starts."""

import math
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import platformdirs

JAX_SETTINGS = {
    # JAX does not cache quick compilations by default, and all of ours are quick.
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    # Handing a call of microseconds to another thread costs more than the call.
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
}
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_uncached = threading.Lock()


def use_compilation_cache() -> None:
    """Call before JAX is imported. A directory that the user chose for JAX is kept.

    Without a writable directory there is no cache, and no error.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            directory = platformdirs.user_cache_path("bnppl") / "compiled"
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(directory, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(directory)
    for name, value in JAX_SETTINGS.items():
        os.environ.setdefault(name, value)
    # JAX compiles afresh when it cannot use an entry, so that costs only time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


@contextmanager
def compiling(model: object) -> Iterator[None]:
    """The code of a model that `holds_data` has those data as constants, so it is not cached."""
    if not getattr(model, "holds_data", False):
        yield
        return
    import jax

    # All threads share the setting, so one must not restore it while another compiles.
    with _uncached:
        usual = jax.config.values[_LEAST_SECONDS]
        jax.config.update(_LEAST_SECONDS, math.inf)
        try:
            yield
        finally:
            jax.config.update(_LEAST_SECONDS, usual)
