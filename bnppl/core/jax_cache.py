"""JAX's persistent compilation cache, for processes that bnppl itself starts."""

import os
import re
import shutil
import warnings
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import platformdirs

JAX_SETTINGS = {
    # JAX does not cache quick compilations by default, and all of ours are quick.
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    # Handing a call of microseconds to another thread costs more than the call.
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
}
_CACHE_FAILURE = re.compile(r"Error \w+ing persistent compilation cache entry for '([^']+)'")


def use_compilation_cache() -> None:
    """Call before JAX is imported. A directory that the user chose for JAX is kept.

    Without a writable directory there is no cache, and no error.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):
            directory = platformdirs.user_cache_path("bnppl") / "compiled"
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The first release's cache may hold cells of a table.
            shutil.rmtree(directory.with_name("jax"), ignore_errors=True)
            if os.access(directory, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(directory)
    for name, value in JAX_SETTINGS.items():
        os.environ.setdefault(name, value)


def mend_damaged_entries() -> None:
    """JAX warns of an entry that it cannot read, compiles afresh, and never replaces the entry.

    Its warning names only the function, so all of that function's entries are removed.
    """
    show = warnings.showwarning

    def mend(message: Warning | str, *rest: Any, **named: Any) -> None:
        if not (failure := _CACHE_FAILURE.match(str(message))):
            return show(message, *rest, **named)
        with suppress(OSError, KeyError):
            for entry in Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).glob("*-cache"):
                if entry.name.startswith(f"{failure[1]}-"):
                    entry.unlink(missing_ok=True)

    warnings.filterwarnings("always", _CACHE_FAILURE.pattern)
    warnings.showwarning = mend


def compiling(model: object) -> AbstractContextManager[object]:
    """The code of a model that `holds_data` has those data as constants, so it is not cached."""
    if not getattr(model, "holds_data", False):
        return nullcontext()
    from jax._src import config  # the public setting would hold for all threads

    return config.persistent_cache_min_compile_time_secs(float("inf"))
