"""The evidence under a hierarchical prior: the closed form, integrated over its hyperparameters."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.laplace import Differenced
from bnppl.exact.special import log_rising
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.hierarchical.arrays import LOG_SCALE_SD, LOG_STRENGTH_SD, SHIFT_SD, TILT_SD
from bnppl.likelihoods.hierarchical.prior import Hierarchical
from bnppl.likelihoods.per_family import estimate_each
from bnppl.likelihoods.strata import CountTable, RegressionData, count_table, regressions, splitting

_CELLS_AT_ONCE = 2**21
# The curvature at a mode evaluates every cell for each pair of hyperparameters.
_MAX_CURVATURE_TERMS = 50_000_000


def estimates(prior: Hierarchical, data: Statistics, families: Families) -> Floats:
    return estimate_each(partial(integrals, prior), data, families)


def integrals(
    prior: Hierarchical, table: Table, node: str, parents: Sequence[str]
) -> list[Differenced | float]:
    """The coordinates are the hyperparameters, in prior standard deviations."""
    if not table.observed_for(node).rows:
        return []
    evidence: Callable[[Floats], Floats]
    if node in table.states:
        counted = count_table(prior.spec, table, node, parents)
        evidence, size = partial(_table_evidence, counted), 1 + counted.counts.shape[1]
        if parents and size**2 * counted.counts.size > _MAX_CURVATURE_TERMS:
            raise InputError(
                f"A hierarchical prior for {node!r} would share {size - 1:,} states among "
                f"{len(counted.counts):,} parent configurations. The configurations times the cube "
                f"of the states may be about {_MAX_CURVATURE_TERMS:,}. Merge rare states, or leave "
                "that node conjugate."
            )
    else:
        shared = SharedRegressions(regressions(prior.spec, table, node, parents))
        evidence, size = shared.evidence, 2 + shared.means.shape[1]
    if not splitting(prior.spec, table, parents):
        return [float(evidence(np.zeros((1, size)))[0])]

    def log_density(points: Floats) -> Floats:
        return evidence(points) - (np.square(points).sum(1) + size * math.log(math.tau)) / 2

    return [Differenced(log_density, np.zeros(size), np.eye(size) / 10)]


@np.errstate(divide="ignore")
def log_concentrations(table: CountTable, points: Floats) -> Floats:
    """(points, configurations, states). The tilt leaves each row's total as it was."""
    tilted = np.log(table.concentration) + TILT_SD * points[:, None, 1:]
    totals = np.log(table.concentration.sum(1)) + LOG_STRENGTH_SD * points[:, :1]
    return tilted + (totals - np.logaddexp.reduce(tilted, axis=2))[..., None]


def _table_evidence(table: CountTable, points: Floats) -> Floats:
    values, step = np.empty(len(points)), max(1, _CELLS_AT_ONCE // table.counts.size)
    for start in range(0, len(points), step):
        log_alpha = log_concentrations(table, points[start : start + step])
        rows = log_rising(np.logaddexp.reduce(log_alpha, axis=2), table.counts.sum(1)).sum(1)
        values[start : start + step] = log_rising(log_alpha, table.counts).sum((1, 2)) - rows
    return values


class SharedRegressions:
    """β | v ~ Normal(shift, v / strength) and v ~ InverseGamma(shape, shape · scale) in each.

    A regression is held along the principal `axes` of its design, which are independent given v.
    """

    def __init__(self, parts: Sequence[RegressionData]) -> None:
        self.shape, self.unit = parts[0].prior.shape, parts[0].unit
        self.rows = np.array([len(part.rows) for part in parts])
        fits = [np.linalg.lstsq(part.design, part.scaled)[0] for part in parts]
        residuals = (p.scaled - p.design @ fit for p, fit in zip(parts, fits, strict=True))
        self.squares = np.array([own @ own for own in residuals])
        information, self.axes = np.linalg.eigh([part.design.T @ part.design for part in parts])
        self.information, self.means = information.clip(0), np.array(fits)

    def given(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The strength, each fit less the shift along its axes, and v's prior and new rates."""
        strength = np.exp(LOG_STRENGTH_SD * points[:, :1, None])
        gaps = np.einsum("pjk,jka->pja", self.means - SHIFT_SD * points[:, None, 2:], self.axes)
        misfit = gaps**2 * self.information / (1 + self.information / strength)
        rate = self.shape * np.exp(LOG_SCALE_SD * points[:, 1:2])
        return strength, gaps, rate, rate + (self.squares + misfit.sum(2)) / 2

    def evidence(self, points: Floats) -> Floats:
        strength, _, before, after = self.given(points)
        terms = self.shape * np.log(before) - (self.shape + self.rows / 2) * np.log(after)
        terms += log_rising(math.log(self.shape), self.rows / 2)
        terms -= self.rows * math.log(math.sqrt(math.tau) * self.unit)
        return terms.sum(1) - np.log1p(self.information / strength).sum((1, 2)) / 2

    def draw(self, points: Floats, rng: np.random.Generator) -> Floats:
        """β as (points, regressions, terms)."""
        strength, gaps, _, rate = self.given(points)
        variance = rate / rng.standard_gamma(self.shape + self.rows / 2, rate.shape)
        precision = strength + self.information
        noise = np.sqrt(variance[..., None] / precision) * rng.standard_normal(gaps.shape)
        moves = noise - gaps * strength / precision
        return self.means + np.einsum("jka,pja->pjk", self.axes, moves)
