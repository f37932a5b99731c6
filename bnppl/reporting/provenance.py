"""What a reader needs to repeat a run."""

import ast
import dataclasses
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from bnppl._version import __version__
from bnppl.graph import DAG
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.dirichlet.prior import DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.search.structure_prior import StructurePrior

_LIBRARIES = ("numpy", "scipy", "jax", "jaxlib", "numpyro", "arviz", "matplotlib")


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"bnppl": __version__, "python": platform.python_version(), **libraries}


def python_call(data: Any, dag: DAG | None, prior: Any, options: Mapping[str, Any]) -> str:
    """The call as source code. A value that has no short spelling appears as a variable."""
    # A dict of columns has a spelling, but it would put every row on the page.
    source = _spelled(data) if isinstance(data, str | os.PathLike) else None
    lines = [f"    data={source or 'data'},\n"]
    for name, value in {"dag": dag, "prior": prior, **options}.items():
        if value is not None:
            lines.append(f"    {name}={_spelled(value) or name},\n")
    return f"import bnppl\n\nbnppl.report(\n{''.join(lines)})"


def _spelled(value: Any) -> str | None:
    """A path, a DAG, a prior or a Python literal as source code. None for anything else."""
    if isinstance(value, os.PathLike | DAG):
        return repr(str(value))
    if isinstance(value, MixedPrior | DirichletPrior | NormalWishartPrior | StructurePrior):
        default = type(value)()
        stated = {
            field.name: _spelled(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != getattr(default, field.name)
        }
        arguments = ", ".join(f"{name}={text}" for name, text in stated.items())
        return f"bnppl.{type(value).__name__}({arguments})" if all(stated.values()) else None
    if isinstance(value, np.generic):
        value = value.item()
    try:
        return repr(ast.literal_eval(repr(value)))
    except (ValueError, SyntaxError):
        return None
