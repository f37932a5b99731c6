"""The worst contamination of a small table, by differential evolution on textbook formulas.

It shares no code with bnppl's search. The arc is from the last column but one into the last, whose
other parents are the remaining columns.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution
from scipy.special import gammaln

from bnppl.core.arrays import Floats

# The log Bayes factor at a share ε, for each of several q that are coded in the unit cube.
LogBayesFactor = Callable[[float, Floats], Floats]


def discrete(counts: Floats, ess: float) -> tuple[LogBayesFactor, int]:
    """Under BDeu, with the number of coordinates of a q."""

    def family(prior: Floats, seen: Floats) -> Floats:
        cells = (gammaln(prior + seen) - gammaln(prior)).sum(-1)
        rows = cells + gammaln(prior.sum(-1)) - gammaln((prior + seen).sum(-1))
        return rows.reshape(len(prior), -1).sum(1)

    def log_bayes_factor(epsilon: float, points: Floats) -> Floats:
        q = points.clip(0.1) ** 4 - 1e-4 + 1e-300  # so that the faces of the simplex have volume
        q = (q.clip(1e-300) / q.clip(1e-300).sum(1, keepdims=True)).reshape(-1, *counts.shape)
        prior = ess * ((1 - epsilon) / counts.size + epsilon * q)
        return family(prior, counts) - family(prior.sum(-2), counts.sum(-2))

    return log_bayes_factor, counts.size


def gaussian(rows: Floats) -> tuple[LogBayesFactor, int]:
    """Under the default BGe. The constants that q cannot change are kept, so the sign is right."""
    m, n = rows.shape
    scatter = (m - 1) * np.corrcoef(rows.T)

    def subset(scale: Floats, kept: list[int]) -> Floats:
        freedom, own = 2 + len(kept), np.ix_(kept, kept)
        halves = (freedom - np.arange(len(kept))) / 2
        before, after = (np.linalg.slogdet(t[:, *own])[1] for t in (scale, scale + scatter))
        constant = (gammaln(halves + m / 2) - gammaln(halves)).sum()
        return constant + freedom / 2 * before - (freedom + m) / 2 * after

    def log_bayes_factor(epsilon: float, points: Floats) -> Floats:
        roots = points.reshape(-1, n, n) - 0.5
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        scale = ((1 - epsilon) * np.eye(n) + epsilon * roots @ roots.transpose(0, 2, 1)) / 2
        rest, tail, head = list(range(n - 2)), n - 2, n - 1
        with_arc = subset(scale, [*rest, tail, head]) - subset(scale, [*rest, tail])
        return with_arc - subset(scale, [*rest, head]) + subset(scale, rest)

    return log_bayes_factor, n * n


def flips(problem: tuple[LogBayesFactor, int], epsilon: float, seed: int = 0) -> bool:
    """Whether a q is found that changes the sign at this ε."""
    log_bayes_factor, size = problem
    side = np.sign(log_bayes_factor(0.0, np.full((1, size), 0.7))[0])
    found = differential_evolution(
        lambda points: side * log_bayes_factor(epsilon, points.T.copy()),
        [(0, 1)] * size,
        strategy="rand1bin",
        maxiter=600,
        popsize=12,
        recombination=0.9,
        tol=0,
        atol=1e-6,
        callback=lambda intermediate_result: intermediate_result.fun < 0,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=seed,
    )
    return bool(found.fun < 0)
