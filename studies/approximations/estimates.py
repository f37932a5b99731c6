"""Three common stand-ins for the marginal likelihood, each given its best chance.

Laplace gets the exact mode and curvature, in logit and log-variance coordinates. The harmonic
mean gets independent draws from the exact posterior.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp, xlogy

from bnppl.core.arrays import Floats
from bnppl.data.statistics import family_counts
from bnppl.problem import Problem

LOG_2PI = math.log(2 * math.pi)


class FamilyFit(NamedTuple):
    parameters: int
    best_log_likelihood: float
    laplace: float
    log_likelihoods: Floats  # at posterior draws


def approximate(problem: Problem, draws: int, rng: np.random.Generator) -> dict[str, float]:
    """The approximations of an all-categorical or all-continuous problem, in nats."""
    fit = _gaussian if problem.table.continuous else _categorical
    fits = [fit(problem, node, parents, draws, rng) for node, parents in problem.dag.families]
    parameters, best, laplace, at_draws = map(sum, zip(*fits, strict=True))
    return {
        "parameters": parameters,
        "bic": best - parameters / 2 * math.log(problem.table.rows),
        "laplace": laplace,
        "harmonic_mean": math.log(draws) - logsumexp(-at_draws),
    }


def _categorical(
    problem: Problem, node: str, parents: tuple[str, ...], draws: int, rng: np.random.Generator
) -> FamilyFit:
    assert problem.prior.dirichlet is not None
    configurations, counts = family_counts(problem.table, node, parents)
    alpha = problem.prior.dirichlet.local(node, parents, configurations)
    free, total = counts.shape[1] - 1, (alpha + counts).sum(1)
    log_mode = np.log((alpha + counts) / total[:, None])
    log_peak = gammaln(alpha.sum(1)) - gammaln(alpha).sum(1) + ((alpha + counts) * log_mode).sum(1)
    log_curvature = free * np.log(total) + log_mode.sum(1)
    return FamilyFit(
        free * math.prod(len(problem.table.states[parent]) for parent in parents),
        xlogy(counts, counts / counts.sum(1, keepdims=True)).sum(),
        (log_peak + (free * LOG_2PI - log_curvature) / 2).sum(),
        sum(_row_log_likelihoods(alpha, counts, draws, rng), np.zeros(draws)),
    )


def _row_log_likelihoods(
    alpha: Floats, counts: Floats, draws: int, rng: np.random.Generator
) -> Iterator[Floats]:
    for prior, seen in zip(alpha, counts, strict=True):
        yield xlogy(seen, rng.dirichlet(prior + seen, draws)).sum(1)


def _gaussian(
    problem: Problem, node: str, parents: tuple[str, ...], draws: int, rng: np.random.Generator
) -> FamilyFit:
    assert problem.prior.normal_wishart is not None
    prior, table = problem.prior.normal_wishart.local(node, parents), problem.table
    rows, size = table.rows, len(parents) + 1
    # In these coordinates the prior is β | v ~ Normal(0, v·I).
    centred = table.numbers(parents) - prior.parent_mean
    response = table.numbers([node])[:, 0] - prior.mean - centred @ prior.coefficients
    white = solve_triangular(prior.parent_root, centred.T, trans="T").T if parents else centred
    data: Any = np.linalg.qr(
        np.column_stack([[prior.alpha_mu**-0.5] * rows, white, response]), mode="r"
    )
    root: Any = np.linalg.qr(np.vstack([data, np.eye(size, size + 1)]), mode="r")
    shape, rate = prior.shape + rows / 2, prior.rate + root[-1, -1] ** 2 / 2

    power = shape + size / 2
    log_peak = (
        prior.shape * math.log(prior.rate)
        - gammaln(prior.shape)
        - (rows + size) / 2 * LOG_2PI
        - power * (math.log(rate / power) + 1)
    )
    log_det = 2 * np.log(np.abs(np.diag(root)[:-1])).sum()
    log_curvature = log_det - size * math.log(rate / power) + math.log(power)

    variance = rate / rng.gamma(shape, size=draws)
    noise = rng.standard_normal((size, draws)) * np.sqrt(variance)
    coefficients = solve_triangular(root[:-1, :-1], root[:-1, -1:] + noise)
    squares = np.square(data[:, -1:] - data[:, :-1] @ coefficients).sum(0)
    return FamilyFit(
        size + 1,
        -rows / 2 * (LOG_2PI + math.log(data[-1, -1] ** 2 / rows) + 1),
        log_peak + ((size + 1) * LOG_2PI - log_curvature) / 2,
        -(rows * (LOG_2PI + np.log(variance)) + squares / variance) / 2,
    )
