"""The posterior of a network's parameters."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bnppl.core.errors import InputError
from bnppl.core.files import write_text
from bnppl.core.text import columns, counted
from bnppl.fitted.posterior import Posterior
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.views import by_column, hidden

_HEADER = ("node", "given", "parameter", "mean", "sd")
_SHOWN_PARAMETERS = 20
# Saving a result should take moments. `network().save(...)` writes larger tables on request.
_MAX_SAVED_CELLS = 200_000


def _header(result: Posterior) -> tuple[str, ...]:
    """`se` is the Monte Carlo standard error of the mean."""
    return (*_HEADER, "se") if result.completions else _HEADER


def summary(result: Posterior) -> str:
    parameters, header = result._parameters, _header(result)
    rows = [
        (*row[:3], *map(format, row[3:], (".6g", ".3g", ".2g")))
        for row in parameters[:_SHOWN_PARAMETERS]
    ]
    more = len(parameters) - len(rows)
    parts = (
        f"posterior of {counted(len(parameters), 'parameter')}\n"
        f"{counted(result.rows, 'row')}; {result.prior['summary']}",
        columns([header, *rows], "<<<>>>"[: len(header)])
        + (f"\n… and {more:,} more in to_frame()" if more else ""),
        hidden.text(result.hidden),
    )
    return "\n\n".join(filter(None, parts))


def tables(result: Posterior) -> dict[str, Any]:
    """Each parameter's posterior mean and standard deviation, in the configurations seen."""
    rows, header = result._parameters, _header(result)
    parameters = by_column((dict(zip(header, row, strict=True)) for row in rows), header)
    return {"parameters": parameters, **hidden.tables(result.hidden)}


def files(result: Posterior) -> dict[str, Callable[[Path], object]]:
    """The structure and, if one format can hold it, the fitted network."""
    found: dict[str, Any] = dict.fromkeys(("dag.txt", "dag.dot"), result.dag.save)
    sizes = {name: len(states) for name, states in result.states.items()}
    cells = (math.prod(sizes.get(n, 1) for n in (x, *given)) for x, given in result.dag.families)
    if sum(cells) <= _MAX_SAVED_CELLS:
        with suppress(InputError):
            network = result.network()
            found["posterior.bif" if result.states else "posterior.json"] = network.save
            if isinstance(network, DiscreteNetwork):
                found["posterior.bifxml"] = partial(write_text, text=network.to_xmlbif())
    return found
