"""A conjugate posterior."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bnppl.core.errors import InputError
from bnppl.core.text import columns, counted
from bnppl.fitted import export
from bnppl.fitted.posterior import Posterior
from bnppl.views import by_column

_HEADER = ("node", "given", "parameter", "mean", "sd")
_SHOWN_PARAMETERS = 20
# Saving a result should take moments. `network().save(...)` writes larger tables on request.
_MAX_SAVED_CELLS = 200_000


def summary(result: Posterior) -> str:
    parameters = list(export.parameters(result.families, result.states))
    rows = [(*row[:3], f"{row[3]:.6g}", f"{row[4]:.3g}") for row in parameters[:_SHOWN_PARAMETERS]]
    hidden = len(parameters) - len(rows)
    return (
        f"posterior of {counted(len(parameters), 'parameter')}\n"
        f"{counted(result.rows, 'row')}; {result.prior['summary']}\n\n"
        + columns([_HEADER, *rows], "<<<>>")
        + (f"\n… and {hidden:,} more in to_frame()" if hidden else "")
    )


def tables(result: Posterior) -> dict[str, Any]:
    """Each parameter's posterior mean and standard deviation, in the configurations seen."""
    rows = export.parameters(result.families, result.states)
    return {"parameters": by_column((dict(zip(_HEADER, r, strict=True)) for r in rows), _HEADER)}


def files(result: Posterior) -> dict[str, Callable[[Path], object]]:
    """The structure and, if one format can hold it, the fitted network."""
    found: dict[str, Any] = dict.fromkeys(("dag.txt", "dag.dot"), result.dag.save)
    sizes = {name: len(states) for name, states in result.states.items()}
    cells = (math.prod(sizes.get(n, 1) for n in (x, *given)) for x, given in result.dag.families)
    if sum(cells) <= _MAX_SAVED_CELLS:
        with suppress(InputError):
            found["posterior.bif" if result.states else "posterior.json"] = result.network().save
    return found
