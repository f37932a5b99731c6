"""Posterior predictive checks, and leave-one-out prediction both exactly and through ArviZ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.findings import LARGEST_RESIDUAL, LeaveOneOut, Panel, PredictiveCheck, evenly
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.likelihoods.strata import CountTable, RegressionData
from bnppl.models.relaxed_data import count_table, regressions
from bnppl.problem import Problem
from bnppl.samplers.arviz_compat import psis_loo

REPLICATES, MAX_REPLICATED_ROWS = 200, 5000
DRAWS, MAX_COMPARED_ROWS = 2000, 300
RELIABLE_K = 0.7


class _Draws(NamedTuple):
    """Posterior draws for some rows. The last two are (draws, rows)."""

    observed: Floats
    log_likelihood: Floats
    replicated: Floats


def _chosen(parts: Sequence[RegressionData], indices: Ints) -> list[Ints]:
    """Split indices among all the rows, laid end to end, into indices within each regression."""
    ends = np.cumsum([len(part.rows) for part in parts])
    starts = [0, *ends[:-1]]
    return [indices[(indices >= a) & (indices < b)] - a for a, b in zip(starts, ends, strict=True)]


def _noise(
    parts: Sequence[RegressionData], indices: Ints, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(x − mean)/σ and σ for these rows, under each posterior draw."""
    noise, scales = [], []
    for part, rows in zip(parts, _chosen(parts, indices), strict=True):
        coefficients, sd = update(part).draw(draws, rng)
        noise.append((part.scaled[rows] - coefficients @ part.design[rows].T) / sd)
        scales.append(np.repeat(sd * part.unit, len(rows), axis=1))
    return np.hstack(noise), np.hstack(scales)


def predictive_checks(
    problem: Problem, node: str, rng: np.random.Generator
) -> list[PredictiveCheck]:
    """Realised discrepancies (Gelman, Meng and Stern 1996) of a continuous node's residuals."""
    if not problem.prior.likelihood(node).closed_form:
        return []
    parts = regressions(problem, node, problem.dag.parents(node))
    rows = sum(len(part.rows) for part in parts)
    if rows < 4:
        return []
    observed = _noise(parts, evenly(rows, MAX_REPLICATED_ROWS), REPLICATES, rng)[0]
    both = np.array([observed, rng.standard_normal(observed.shape)])
    squares = both * both
    power = squares.mean(axis=2)
    discrepancies = {
        "root mean square": np.sqrt(power),
        "skewness": (squares * both).mean(axis=2) / power**1.5,
        "excess kurtosis": (squares * squares).mean(axis=2) / power**2 - 3,
        LARGEST_RESIDUAL: np.sqrt(squares.max(axis=2)),
    }
    checks = []
    for name, (seen, replicated) in discrepancies.items():
        low, high = np.quantile(replicated, [0.025, 0.975]).tolist()
        tail = (1 + min(np.sum(replicated >= seen), np.sum(replicated <= seen))) / (1 + REPLICATES)
        checks.append(
            PredictiveCheck(node, name, float(seen.mean()), low, high, min(1.0, 2 * tail))
        )
    return checks


def exact_regression_loo(regression: RegressionData) -> tuple[Floats, Floats]:
    """Each row's log density and distribution function under the Student-t fitted without it."""
    posterior, design = update(regression), regression.design
    room = (1 - (np.linalg.solve(posterior.root.T, design.T) ** 2).sum(axis=0)).clip(1e-15)
    residuals = regression.scaled - design @ posterior.mean
    shape = posterior.shape - 0.5
    rate = np.maximum(posterior.rate - residuals**2 / (2 * room), regression.prior.shape)
    scale = np.sqrt(rate / shape / room)
    t = residuals / room / scale
    log_density = stats.t.logpdf(t, 2 * shape) - np.log(scale * regression.unit)
    return log_density, special.stdtr(2 * shape, t)


def exact_table_loo(table: CountTable) -> Floats:
    """log (α_ijk + N_ijk − 1)/(α_ij + N_ij − 1) for each occupied cell."""
    row, state = np.nonzero(table.counts)
    totals = table.concentration.sum(axis=1) + (table.counts.sum(axis=1) - 1)
    return np.log((table.concentration[row, state] + (table.counts[row, state] - 1)) / totals[row])


def leave_one_out(
    problem: Problem, node: str, rng: np.random.Generator, quick: bool
) -> LeaveOneOut | None:
    if not problem.table.observed_for(node).rows or not problem.prior.likelihood(node).closed_form:
        return None
    parents = problem.dag.parents(node)
    if node in problem.table.states:
        return _table_loo(count_table(problem, node, parents), rng, quick)
    parts = regressions(problem, node, parents)
    density, pit = np.hstack([exact_regression_loo(part) for part in parts])
    grid, n = np.linspace(0, 1, 101), len(pit)
    gap, reach = np.searchsorted(np.sort(pit), grid, "right") / n - grid, 1.36 / math.sqrt(n)
    band = np.array([[0, 1], [-reach] * 2, [reach] * 2])
    exact = LeaveOneOut(
        elpd=float(density.sum()),
        pit_distance=float(stats.ks_1samp(pit, lambda u: u, method="asymp").statistic),
        panel=Panel("LOO-PIT", "ECDF − uniform", grid, gap, "line", band),
    )
    if quick:
        return exact
    # The least expected rows are where importance sampling fails, so they are always compared.
    indices = np.unique([*evenly(n, MAX_COMPARED_ROWS), *np.argsort(density)[:20]])
    noise, scales = _noise(parts, indices, DRAWS, rng)
    observed = np.concatenate([part.response for part in parts])[indices]
    replicated = observed + scales * (rng.standard_normal(noise.shape) - noise)
    log_likelihood = -(noise**2) / 2 - np.log(scales * math.sqrt(2 * math.pi))
    return _compared(
        exact, _Draws(observed, log_likelihood, replicated), density[indices], pit[indices]
    )


def _table_loo(table: CountTable, rng: np.random.Generator, quick: bool) -> LeaveOneOut:
    row, state = np.nonzero(table.counts)
    density, counts = exact_table_loo(table), table.counts[row, state]
    exact = LeaveOneOut(elpd=float(counts @ density), pit_distance=None)
    posterior = table.concentration + table.counts
    own = posterior[row, state]
    rest = posterior.sum(axis=1)[row] - own
    # A cell that holds all but a sliver of its row has a constant likelihood, which PSIS refuses.
    varying = np.flatnonzero(rest > 0.5)
    if quick or not len(varying):
        return exact
    cells = varying[evenly(len(varying), MAX_COMPARED_ROWS)]
    log_likelihood = np.log(rng.beta(own[cells], rest[cells], (DRAWS, len(cells))))
    draws = _Draws(np.zeros(len(cells)), log_likelihood, np.zeros_like(log_likelihood))
    return _compared(exact, draws, density[cells], None, counts[cells])


def _compared(
    exact: LeaveOneOut,
    draws: _Draws,
    density: Floats,
    pit: Floats | None,
    counts: Floats | float = 1.0,
) -> LeaveOneOut:
    elpd, pareto_k, psis_pit = psis_loo(*draws, with_pit=pit is not None)
    reliable = pareto_k <= RELIABLE_K
    return replace(
        exact,
        compared=len(density),
        elpd_exact=float(np.sum(counts * density)),
        elpd_psis=float(np.sum(counts * elpd)),
        max_pareto_k=float(pareto_k.max()),
        unreliable=int(np.sum(~reliable)),
        max_reliable_gap=float(np.abs(elpd - density)[reliable].max(initial=0)),
        max_pit_gap=None if pit is None else float(np.abs(psis_pit - pit)[reliable].max(initial=0)),
    )
