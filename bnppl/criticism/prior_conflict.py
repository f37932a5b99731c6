"""Prior predictive checks: are a node's data further from the prior's centre than it allows?

A prior that is merely vaguer than the data would like is no conflict; `prior_strength` reports it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bnppl.core.arrays import Floats
from bnppl.criticism.alarms import HypothesisTest, untested
from bnppl.criticism.findings import Finding, Panel, evenly
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.likelihoods.strata import RegressionData
from bnppl.likelihoods.terms import linear_basis
from bnppl.models.relaxed_data import count_table, regressions
from bnppl.problem import Problem

# Larger rows of a table are scaled down to this total, to bound the work.
MAX_TRIALS = 20_000
HARMFUL_INFLATION = 3
_OUTCOMES_AT_ONCE = 2**20


def conflict_test(problem: Problem, node: str) -> HypothesisTest | Finding:
    if not problem.table.observed_for(node).rows:
        return untested("prior_conflict", [node], "It was set in every row.")
    if (chosen := problem.prior.likelihood(node)).generalised:
        return _effects_conflict(GeneralisedFit(problem, node, problem.dag.parents(node)))
    if not chosen.closed_form:
        return untested("prior_conflict", [node], f"There is no such test for {chosen}.")
    check = _table_conflict if node in problem.table.states else _regression_conflict
    return check(problem, node)


def _deviate(two_sided: Floats | float) -> Floats:
    return -special.ndtri(np.clip(two_sided, 1e-300, 1) / 2)


def _beta_binomial_mass(trials: int, a: Floats, b: Floats) -> Floats:
    """P(0), ..., P(trials), with a row for each a and b."""
    k, a, b = np.arange(trials), a[:, None], b[:, None]
    steps = np.log((trials - k) / (k + 1) * (a + k)) - np.log(b + (trials - k - 1))
    log_mass = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    return special.softmax(log_mass, axis=1)


def _tails(mass: Floats) -> Floats:
    """The two-sided tail probability of each outcome."""
    below, above = np.cumsum(mass, axis=1), np.cumsum(mass[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(1, 2 * np.minimum(below, above))


def _table_conflict(problem: Problem, node: str) -> HypothesisTest | Finding:
    """Each count is beta-binomial under the prior, given its row's total."""
    parents, states = problem.dag.parents(node), problem.table.states
    table = count_table(problem, node, parents)
    totals, weight = table.counts.sum(axis=1), table.concentration.sum(axis=1, keepdims=True)
    row, state = np.nonzero((table.concentration > 0) & (table.concentration < weight))
    if not len(row):
        return untested("prior_conflict", [node], "The prior allows it only one value.")
    a = table.concentration[row, state]
    b, share = weight[row, 0] - a, table.counts[row, state] / totals[row]
    trials = np.minimum(totals[row], MAX_TRIALS).astype(int)
    tails = np.ones(len(row))
    for size in np.unique(trials):
        alike = np.flatnonzero(trials == size)
        for cells in np.array_split(alike, 1 + len(alike) * (size + 1) // _OUTCOMES_AT_ONCE):
            outcomes = _tails(_beta_binomial_mass(size, a[cells], b[cells]))
            tails[cells] = outcomes[np.arange(len(cells)), np.rint(share[cells] * size).astype(int)]
    expected, worst, largest = a / (a + b), int(np.argmin(tails)), int(np.argmax(trials))

    def missed(threshold: float) -> tuple[float, str]:
        mass = _beta_binomial_mass(trials[largest], a[[largest]], b[[largest]])
        passing = np.flatnonzero(_tails(mass)[0] * len(row) >= threshold) / trials[largest]
        gap = float(np.abs(passing - expected[largest]).max())
        return float(_deviate(threshold / len(row))), (
            "The prior is so vague that no data could conflict with it."
            if len(passing) > trials[largest]
            else f"A probability within {gap:.2f} of the prior's could have been missed."
        )

    codes = zip(parents, table.configurations[row[worst]], strict=True)
    given = ", ".join(f"{name} = {states[name][code]}" for name, code in codes)
    shown = np.unique([worst, *evenly(len(row), 300)])
    points, diagonal = (expected[shown], share[shown]), np.array([[0.0, 1.0], [0.0, 1.0]])
    return HypothesisTest(
        assumption="prior_conflict",
        nodes=(node,),
        p_value=min(1.0, float(tails[worst] * len(row))),
        effect=float(_deviate(tails[worst])),
        seen=f"The prior expects {states[node][state[worst]]} with probability "
        f"{expected[worst]:.2g}{given and ' given '}{given}; the data say {share[worst]:.2g}.",
        missed=missed,
        panel=Panel("prior probability", "observed share", *points, trend=diagonal),
    )


def _effects_conflict(fit: GeneralisedFit) -> HypothesisTest | Finding:
    """The effects' squared distance from 0 is χ² under the prior, and less at their mode."""
    if not fit:
        return untested("prior_conflict", [fit.node], fit.why_empty)
    if not fit.terms:
        return untested("prior_conflict", [fit.node], "It has no effects to compare with a prior.")
    mode = fit.fitted(fit.design.scaled(fit.prior, fit.node).T[None])[1].points
    slopes = fit.prior.slopes(fit.node, mode, len(fit.terms))[0]
    every = np.pad(slopes, [(1, 0), (0, 0)])  # with the reference state's
    distance = 2 * float(np.sum((every - every.mean(0)) ** 2))
    tail = float(special.chdtrc(slopes.size, distance))
    size, scale = math.sqrt(distance / slopes.size), fit.prior.scale(fit.node)

    def missed(threshold: float) -> tuple[float, str]:
        limit = scale * math.sqrt(special.chdtri(slopes.size, threshold) / slopes.size)
        sentence = f"Standardised effects under {limit:.2g} could have been missed."
        return float(_deviate(threshold)), sentence

    heights, ticks = np.array([scale, scale * size]), ("prior", "data")
    return HypothesisTest(
        assumption="prior_conflict",
        nodes=(fit.node,),
        p_value=tail,
        effect=float(_deviate(tail)),
        seen=f"Its standardised effects are about {scale * size:.2g}, and `effect_scale` expects "
        f"{scale:g}.",
        missed=missed,
        panel=Panel("", "size of the effects", np.arange(2.0), heights, "bars", ticks=ticks),
    )


class _Surprise(NamedTuple):
    variance: float  # two-sided tail probability of the residual variance
    coefficients: float  # upper tail probability of their distance from the prior mean
    sd: float
    inflation: float  # of the residual variance by the prior, in standard errors


def _surprise(regression: RegressionData) -> _Surprise:
    """Under the prior, the residual variance and the coefficients give independent F ratios."""
    basis = linear_basis(regression.parents)
    scaled, shape = regression.scaled, regression.prior.shape
    terms, df = basis.shape[1], len(basis) - basis.shape[1]
    squares = float(np.sum((scaled - basis @ (basis.T @ scaled)) ** 2))
    within = shape + squares / 2
    below = special.betainc(df / 2, shape, squares / 2 / within) if df else 0.5
    above = special.betainc(shape, df / 2, shape / within) if df else 0.5
    rate = update(regression).rate
    distance = special.betainc(shape + df / 2, terms / 2, min(1, within / rate))
    inflation = math.log(2 * rate / max(squares, 1e-300)) * math.sqrt(df / 2)
    sd = regression.unit * math.sqrt(squares / max(df, 1))
    return _Surprise(float(2 * min(below, above)), float(distance), sd, inflation)


def _regression_conflict(problem: Problem, node: str) -> HypothesisTest:
    parts = regressions(problem, node, problem.dag.parents(node))
    surprises = [_surprise(part) for part in parts]
    tails = np.array([surprise[:2] for surprise in surprises])
    deviates, gaussian = _deviate(tails.min(axis=0)), problem.prior.normal_wishart
    stated = not problem.prior.likelihood(node).kind and gaussian and gaussian.spec
    stated = stated if gaussian and node not in gaussian.uncovered else None
    # The default prior states no belief, and any strong arc surprises it. Only its harm counts.
    if default := not stated or (stated.uses_sample_mean and stated.uses_sample_scale):
        tails[[surprise.inflation < HARMFUL_INFLATION for surprise in surprises]] = 1
    worst, aspect = np.unravel_index(np.argmin(tails), tails.shape)
    part = parts[worst]
    where = f" for {', '.join(part.configuration)}" if part.configuration else ""
    seen = (
        f"The prior expects a residual standard deviation near {part.unit:.3g}; the data say "
        f"{surprises[worst].sd:.3g}{where}.",
        f"Its intercept or coefficients{where} are far from the prior's, which miss the data by "
        f"{part.unit * np.mean(part.scaled**2) ** 0.5:.3g} where the best miss by "
        f"{surprises[worst].sd:.3g}.",
    )[aspect]

    def missed(threshold: float) -> tuple[float, str]:
        size = float(_deviate(threshold / tails.size))
        harmless = f", or one that moves the variance under {HARMFUL_INFLATION} standard errors,"
        return size, (
            f"A conflict of under {size:.1f} prior standard deviations"
            f"{harmless if default else ''} could have been missed."
        )

    band = np.array([[0.0, 1.0], [0, 0], [2, 2]])
    ticks = ("variance", "coefficients")
    return HypothesisTest(
        assumption="prior_conflict",
        nodes=(node,),
        p_value=min(1.0, float(tails.min() * tails.size)),
        effect=float(deviates.max()),
        seen=seen,
        missed=missed,
        panel=Panel(
            "", "surprise (normal deviate)", np.arange(2.0), deviates, "bars", band, ticks=ticks
        ),
    )
