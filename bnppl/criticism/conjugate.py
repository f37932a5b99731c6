"""The relaxed models that have a closed form, in the coordinates of the standard prior."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.likelihoods.dirichlet.posterior import table_evidence
from bnppl.likelihoods.relaxed.conjugate import update, update_on
from bnppl.models.relaxed_data import count_table, regressions
from bnppl.problem import Problem
from bnppl.scoring.scorer import Scorer


def estimate(problem: Problem, node: str, parents: Sequence[str]) -> list[float]:
    """The score that `check` verifies, and its standard error."""
    return Scorer(problem.table, problem.prior).estimates([(node, tuple(parents))])[:, 0].tolist()


def standard_score(problem: Problem, node: str, parents: Sequence[str]) -> float:
    """That against which every relaxed model is measured."""
    return estimate(problem, node, parents)[0]


def split_evidence(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None
) -> float:
    """A family's evidence when each value of `split` has its own parameters and the same prior."""
    if node in problem.table.states:
        table = count_table(problem, node, parents, split)
        return table_evidence(table.concentration, table.counts)
    parts = regressions(problem, node, parents, split)
    return math.fsum(update(part).log_evidence for part in parts)


def autoregressive_evidence(
    problem: Problem, node: str, parents: Sequence[str], correlations: Floats
) -> float:
    """A continuous family's evidence with AR(1) noise, averaged over these correlations.

    The Prais-Winsten transform makes the noise independent, with Jacobian √(1 − ρ²).
    """
    totals = np.zeros(len(correlations))
    for part in regressions(problem, node, parents):
        both = np.column_stack([part.design, part.scaled])
        for index, rho in enumerate(correlations):
            first = math.sqrt(1 - rho**2)
            white = np.vstack([first * both[:1], both[1:] - rho * both[:-1]])
            totals[index] += update_on(part, white[:, :-1], white[:, -1]).log_evidence
            totals[index] += math.log(first)
    return float(logsumexp(totals) - math.log(len(correlations)))
