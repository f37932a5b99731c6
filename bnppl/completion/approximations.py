"""Cheeseman-Stutz and BIC for incomplete data (Chickering and Heckerman 1997), both by EM."""

import math
from collections.abc import Iterator

import numpy as np

from bnppl.completion.em import cheeseman_stutz, max_log_likelihood
from bnppl.completion.evidence import ObservedEvidence
from bnppl.completion.layout import informative_hidden
from bnppl.completion.weighted import Completions
from bnppl.core.parallel import run_tasks
from bnppl.data.table import Table, split_by_kind
from bnppl.graph import DAG

NO_BIC = "There is no BIC: a regression fits its rows exactly, so the likelihood has no maximum."
_MIN_STARTS, _MAX_STARTS, _STEP_NUMBERS = 4, 64, 2**16


def approximations(found: ObservedEvidence, table: Table, dag: DAG) -> dict[str, float]:
    """BIC is left out where the likelihood has no maximum."""
    bound, best = np.sum(run_tasks(_approximate, found.parts, "EM"), axis=0).tolist()
    blank = np.all([column.missing for column in table.columns.values()], axis=0)
    bic = best - sum(_free_parameters(table, dag)) / 2 * math.log(max(table.weights @ ~blank, 1))
    return {"cheeseman_stutz": bound} | ({"bic": bic} if math.isfinite(bic) else {})


def _free_parameters(table: Table, dag: DAG) -> Iterator[float]:
    states, idle = table.states, {*table.hidden} - {*informative_hidden(table, dag)}
    for node, parents in (family for family in dag.families if family[0] not in idle):
        given, regressors = split_by_kind(table, parents)
        each = len(states[node]) - 1 if node in states else len(regressors) + 2
        yield each * math.prod(float(len(states[parent])) for parent in given)


def _approximate(part: Completions) -> tuple[float, float]:
    """Cheeseman-Stutz at the mode that fits best, and the maximum log likelihood."""
    cases = part.conjugate.component.cases
    count = min(max(_STEP_NUMBERS // (cases.work + 1), _MIN_STARTS), _MAX_STARTS)
    starts = part.draws(
        count if any(s.ways > 1 for s in cases.stacks) else 1, np.random.default_rng(0)
    )
    values, heights, expected = cheeseman_stutz(part.conjugate, starts)
    return values[heights.argmax()], max_log_likelihood(part.conjugate, expected)
