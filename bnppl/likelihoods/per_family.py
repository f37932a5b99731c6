"""Scores of kinds that integrate each family numerically, one at a time."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.parallel import run_tasks
from bnppl.core.text import family_label
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.importance import Precision, Weighted, integrate, stream
from bnppl.exact.laplace import Differenced, find_modes
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.strata import expanded

# A family's independent integrals. One that has a closed form is given as its value.
Integrals = Callable[[Table, str, Sequence[str]], Sequence[Differenced | float]]
_FAMILIES_IN_A_TASK = {"laplace": 64, "quick": 16, "full": 1}


def estimate_each(integrals: Integrals, data: Statistics, families: Families) -> Floats:
    """The scores, and below them their standard errors."""
    names, step = families.parents.names, _FAMILIES_IN_A_TASK[data.precision]
    asked = [
        (names[node], [name for name in names if name in parents])
        for node, parents in zip(families.nodes, families.parents, strict=True)
    ]
    work = partial(_estimates, integrals, expanded(data.table), data.precision)
    tasks = [asked[at : at + step] for at in range(0, len(asked), step)]
    return np.concatenate(run_tasks(work, tasks, "scoring")).T


def _estimates(
    integrals: Integrals, table: Table, precision: Precision, asked: list[tuple[str, list[str]]]
) -> Floats:
    found = np.zeros((len(asked), 2))
    for own, (node, parents) in zip(found, asked, strict=True):
        rng = stream([node, *sorted(parents)])
        for integral in integrals(table, node, parents):
            if not isinstance(integral, Differenced):
                own[0] += integral
            elif precision == "laplace":
                own[0] += find_modes(integral).log_evidence[0]
            else:
                value, se, *_ = sample(integral, node, parents, precision, rng)
                own[:] = own[0] + value, math.hypot(own[1], se)
    return found


def sample(
    integral: Differenced,
    node: str,
    parents: Sequence[str],
    precision: Precision,
    rng: np.random.Generator,
) -> Weighted:
    (mode,), (root,), _ = find_modes(integral)
    label = repr(family_label(node, parents))
    return integrate(integral.function, mode, root, precision, rng, label)
