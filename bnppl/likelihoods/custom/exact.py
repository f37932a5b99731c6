"""Family scores from a function of a DataFrame: `log_family`, or `log_marginal`."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.core.parallel import run_tasks
from bnppl.core.text import family_label
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.exact.subset_formula import subset_formula
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.custom.node import require_few_rows
from bnppl.likelihoods.custom.prior import CustomFamily
from bnppl.likelihoods.protocol import LocalPrior

_CALLS_IN_A_TASK = 500
_STATE_BOUNDS = " If a hyperparameter has left its valid range, state that range in `bounds`."


def family_scores(priors: Sequence[LocalPrior], data: Statistics, families: Families) -> Floats:
    names = families.parents.names
    asked = [
        (names[node], [name for name in names if name in parents])
        for node, parents in zip(families.nodes, families.parents, strict=True)
    ]
    rows = (
        _values(prior, "log_family", data.table, asked)
        if prior.function("exact", "log_family")
        else subset_formula(partial(log_marginals, [prior], data), families)[0]
        for prior in priors
    )
    return np.array(list(rows))


def estimates(prior: LocalPrior, data: Statistics, families: Families) -> Floats:
    """The scores of a closed form, and below them their standard errors of 0."""
    scores = prior.routine("exact", "family_scores")([prior], data, families)[0]
    return np.array([scores, np.zeros(len(scores))])


def log_marginals(priors: Sequence[LocalPrior], data: Statistics, subsets: Subsets) -> Floats:
    asked = [(None, [name for name in subsets.names if name in subset]) for subset in subsets]
    return np.array([_values(prior, "log_marginal", data.table, asked) for prior in priors])


def _values(prior: LocalPrior, name: str, table: Table, asked: Sequence[Any]) -> list[float]:
    if (function := prior.function("exact", name)) is None:
        raise InputError(f"The {prior} gives no closed form as `{name}`, which this needs.")
    require_few_rows(table)
    if not table.rows:
        return [0.0] * len(asked)
    can_bound = isinstance(prior.spec, CustomFamily) and prior.spec.hyperparameters
    advice = _STATE_BOUNDS if can_bound else ""
    work = partial(_call_each, function, f"`{name}` of the {prior}", advice, table)
    if len(asked) <= _CALLS_IN_A_TASK:
        return work(asked)
    tasks = [asked[at : at + _CALLS_IN_A_TASK] for at in range(0, len(asked), _CALLS_IN_A_TASK)]
    return [value for values in run_tasks(work, tasks, f"calling {name}") for value in values]


def _call_each(
    function: Any, name: str, advice: str, table: Table, asked: Sequence[Any]
) -> list[float]:
    frame, values, jax = table.to_frame(), [], sys.modules.get("jax")
    with jax.enable_x64(True) if jax else nullcontext():  # the formula may be written in JAX
        for node, columns in asked:
            # Each call gets its own copy, so that a function that changes it harms no other.
            if node is not None:
                value = function(frame.copy(), node, list(columns))
            else:
                value = function(frame[columns].copy()) if columns else 0.0
            array = np.asarray(value)
            if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
                where = family_label(node, columns) if node else listing(columns)
                raise InputError(
                    f"{name} must return one finite number; for {where} it gave {value!r:.80}."
                    + advice
                )
            values.append(float(array))
    return values
