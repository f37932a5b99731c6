"""What a reader needs to repeat a run."""

import dataclasses
import math
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from bnppl._version import __version__
from bnppl.graph import DAG
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.dirichlet.prior import DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.search.structure_prior import StructurePrior

_LIBRARIES = ("numpy", "scipy", "jax", "jaxlib", "numpyro", "arviz", "matplotlib")


def versions() -> dict[str, str]:
    found = {"bnppl": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in _LIBRARIES}


def python_call(data: Any, dag: DAG | None, prior: Any, options: Mapping[str, Any]) -> str:
    """The call as source code. A value that has no short spelling appears as a variable."""
    given = {"data": data, "dag": dag, "prior": prior, **options}
    lines = (
        f"    {name}={_spelled(value) or name},\n"
        for name, value in given.items()
        if value is not None
    )
    return f"import bnppl\n\nbnppl.report(\n{''.join(lines)})"


def _key(key: Any) -> str | None:
    return repr(key) if isinstance(key, tuple) and _spelled(key) else _spelled(key)


def _spelled(value: Any) -> str | None:
    if isinstance(value, os.PathLike | DAG):
        return repr(str(value))
    if type(value) in (str, bool, int, type(None)):
        return repr(value)
    if isinstance(value, float) and math.isfinite(value):
        return repr(float(value))
    if isinstance(value, list | tuple):
        items = [_key(item) if isinstance(value, list) else _spelled(item) for item in value]
        return f"[{', '.join(filter(None, items))}]" if all(items) else None
    if isinstance(value, Mapping):
        pairs = [(_key(key), _spelled(item)) for key, item in value.items()]
        entries = ", ".join(f"{key}: {item}" for key, item in pairs)
        return f"{{{entries}}}" if all(map(all, pairs)) else None
    if isinstance(value, MixedPrior | DirichletPrior | NormalWishartPrior | StructurePrior):
        default = type(value)()
        names = (field.name for field in dataclasses.fields(value))
        own = {
            n: _spelled(getattr(value, n))
            for n in names
            if getattr(value, n) != getattr(default, n)
        }
        arguments = ", ".join(f"{name}={text}" for name, text in own.items())
        return f"bnppl.{type(value).__name__}({arguments})" if all(own.values()) else None
    return None
