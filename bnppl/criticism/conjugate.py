"""Conjugate updates of one family, in the local form that the relaxed models start from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.models.relaxed_data import Regression, count_table, regressions
from bnppl.problem import Problem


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


def _update(regression: Regression, design: Floats, scaled: Floats) -> Update:
    rows, terms = design.shape
    stacked = np.vstack([np.column_stack([design, scaled]), np.eye(terms, terms + 1)])
    full = np.asarray(np.linalg.qr(stacked, mode="r"))
    root, before = full[:-1, :-1], regression.prior.shape
    shape, rate = before + rows / 2, before + full[-1, -1] ** 2 / 2
    log_evidence = (
        -rows * math.log(math.sqrt(2 * math.pi) * regression.unit)
        - np.log(np.abs(np.diag(root))).sum()
        + (gammaln(shape) - shape * math.log(rate))
        - (gammaln(before) - before * math.log(before))
    )
    return Update(np.linalg.solve(root, full[:-1, -1]), root, shape, rate, float(log_evidence))


def update(regression: Regression) -> Update:
    """The posterior of a regression, in the prior's own coordinates."""
    return _update(regression, regression.design, regression.scaled)


def table_evidence(counts: Floats, concentration: Floats) -> Floats:
    """Π_j Γ(α_ij)/Γ(α_ij + N_ij) Π_k Γ(α_ijk + N_ijk)/Γ(α_ijk), in logs, over the last two axes."""
    seen = np.where(counts > 0, concentration, 1.0)
    total = concentration.sum(axis=-1)
    cells = (gammaln(seen + counts) - gammaln(seen)).sum(axis=-1)
    return (cells + gammaln(total) - gammaln(total + counts.sum(axis=-1))).sum(axis=-1)


def family_evidence(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
) -> float:
    """A family's evidence when each value of `split` has its own parameters, with the same prior.

    Without `split` this is the family's standard score.
    """
    if node in problem.table.states:
        table = count_table(problem, node, parents, split)
        return float(table_evidence(table.counts, table.concentration))
    return math.fsum(
        update(part).log_evidence for part in regressions(problem, node, parents, split)
    )


def autoregressive_evidence(
    problem: Problem, node: str, parents: Sequence[str], correlations: Floats
) -> float:
    """A continuous family's evidence with AR(1) noise, averaged over these correlations.

    The Prais-Winsten transform makes the noise independent, with Jacobian √(1 − ρ²).
    """
    totals = np.zeros(len(correlations))
    for part in regressions(problem, node, parents):
        both = np.column_stack([part.design, part.scaled])
        for place, rho in enumerate(correlations):
            first = math.sqrt(1 - rho**2)
            white = np.vstack([first * both[:1], both[1:] - rho * both[:-1]])
            totals[place] += _update(part, white[:, :-1], white[:, -1]).log_evidence
            totals[place] += math.log(first)
    return float(logsumexp(totals) - math.log(len(correlations)))
