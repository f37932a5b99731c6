"""The relaxed models that have a closed form, in the coordinates of the standard prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.likelihoods.dirichlet.posterior import table_evidence
from bnppl.likelihoods.normal_wishart.posterior import conjugate_update
from bnppl.models.relaxed_data import RegressionData, count_table, regressions
from bnppl.problem import Problem
from bnppl.scoring.scorer import Scorer


@dataclass(frozen=True, eq=False)
class Update:
    """v ~ InverseGamma(shape, rate) and β | v ~ Normal(mean, v·(root' root)⁻¹), given the data."""

    mean: Floats
    root: Floats
    shape: float
    rate: float
    log_evidence: float

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients as (count, terms), and standard deviations as (count, 1)."""
        sd = np.sqrt(self.rate / rng.gamma(self.shape, size=(count, 1)))
        noise = np.linalg.solve(self.root, rng.standard_normal((len(self.mean), count)))
        return self.mean + sd * noise.T, sd


def _update(regression: RegressionData, design: Floats, scaled: Floats) -> Update:
    rows, before = len(design), regression.prior.shape
    prior = np.diag([*np.ones(design.shape[1]), math.sqrt(2 * before)])
    root, log_evidence = conjugate_update(prior, before, np.column_stack([design, scaled]), rows)
    mean, rate = np.linalg.solve(root[:-1, :-1], root[:-1, -1]), root[-1, -1] ** 2 / 2
    log_evidence -= rows * math.log(regression.unit)
    return Update(np.asarray(mean, float), root[:-1, :-1], before + rows / 2, rate, log_evidence)


def update(regression: RegressionData) -> Update:
    """The posterior of a regression, in the prior's own coordinates."""
    return _update(regression, regression.design, regression.scaled)


def standard_score(problem: Problem, node: str, parents: Sequence[str]) -> float:
    """The score that `check` verifies, against which every relaxed model is measured."""
    return float(Scorer(problem.table, problem.prior).families([(node, tuple(parents))])[0])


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
            totals[index] += _update(part, white[:, :-1], white[:, -1]).log_evidence
            totals[index] += math.log(first)
    return float(logsumexp(totals) - math.log(len(correlations)))
