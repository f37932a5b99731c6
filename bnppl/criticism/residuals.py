"""Least-squares residuals of a continuous node, and tests of what else explains them.

Given the parents, the residuals' direction is uniform whatever the parameters are. So these tests
do not depend on the prior, and their posterior predictive distribution is their sampling one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import ChiSquare
from bnppl.criticism.findings import Panel, scatter
from bnppl.likelihoods.regression.design import Term
from bnppl.likelihoods.strata import RegressionData
from bnppl.likelihoods.terms import SPREAD_SD, linear_basis, new_directions, normal_scores
from bnppl.models.relaxed_data import regressions
from bnppl.problem import Problem

MIN_DF = 4
_SCORING_STEPS = 20
_EXACT_FIT = 1e-20  # a smaller share of the sum of squares is rounding error
MAX_ADDED_TERMS, MAX_ADDED_CELLS = 200, 20_000_000


@dataclass(frozen=True, eq=False)
class Stratum:
    """The least-squares fit of one regression."""

    regression: RegressionData
    basis: Floats  # orthonormal
    residuals: Floats  # in units of `scale`
    scale: float  # their standard deviation in the node's units
    weights: Floats | float = 1.0  # a column of 1/σ, by which the two above were multiplied

    def reweighted(self) -> "Stratum":
        """With the variance that varies, at its posterior mode by Fisher scoring."""
        terms = np.column_stack([np.ones(len(self.rows)), self.regression.spreads()])
        penalty = np.diag([0, *[SPREAD_SD**-2] * (terms.shape[1] - 1)])
        spread, fit = np.zeros(terms.shape[1]), self
        for _ in range(_SCORING_STEPS):
            score = terms.T @ (fit.residuals**2 - 1) - penalty @ spread
            step = np.linalg.solve(2 * terms.T @ terms + penalty, score)
            spread += step / max(1, np.abs(terms @ step).max())
            weights = np.exp(-terms @ spread)[:, None]
            basis, scaled = np.linalg.qr(self.basis * weights)[0], self.residuals * weights[:, 0]
            residuals = scaled - basis @ (basis.T @ scaled)
            fit = replace(self, basis=basis, residuals=residuals, weights=weights)
        return replace(fit, residuals=fit.residuals / fit.residuals.std())

    @property
    def rows(self) -> Ints:
        return self.regression.rows

    @property
    def df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @cached_property
    def leverage(self) -> Floats:
        return (self.basis**2).sum(axis=1)

    @cached_property
    def studentised(self) -> Floats:
        """Each residual over its standard error from the other rows: Student's t with df − 1."""
        room, total = np.maximum(1 - self.leverage, 1e-10), self.residuals @ self.residuals
        others = np.maximum(total - self.residuals**2 / room, 1e-14 * total)
        return self.residuals / np.sqrt(room * others / (self.df - 1))

    @cached_property
    def spread_scores(self) -> Floats:
        return normal_scores(np.abs(self.studentised))

    def explained_by(self, columns: Floats) -> ChiSquare:
        """The exact F test of added columns, as the χ² with the same tail.

        A sandwich (HC3) test must agree, so that uneven or heavy-tailed noise is not blamed on
        the mean.
        """
        added = new_directions(self.basis, columns * self.weights)
        terms, df = added.shape[1], self.df - added.shape[1]
        rows, squares = len(self.rows), self.scale**2 * float(self.residuals @ self.residuals)
        if terms == 0 or df < 2:
            return ChiSquare(variation=squares)
        effects = added.T @ self.residuals
        rest = self.residuals - added @ effects
        left = min(float(rest @ rest / (self.residuals @ self.residuals)), 1)
        explained = squares * (1 - left * self.df / df)
        if left < _EXACT_FIT:
            # A few tied values can fit exactly by chance, and F is then infinite. The score
            # statistic is bounded by the number of rows.
            return ChiSquare(self.df, terms, rows, explained, squares)
        ratio = -(df + terms / 2 - 1) * math.log(left)
        tail = special.betainc(df / 2, terms / 2, left)
        exact = special.chdtri(terms, tail) if tail > 1e-250 else ratio
        room = np.maximum(1 - self.leverage - (added**2).sum(axis=1), 1e-6)
        weighted = added * (rest / room)[:, None]
        sandwich = weighted.T @ weighted + 1e-12 * (effects @ effects + 1e-30) * np.eye(terms)
        robust = effects @ np.linalg.solve(sandwich, effects)
        return ChiSquare(float(min(exact, robust)), terms, rows, explained, squares)

    def spread_explained_by(self, columns: Floats) -> ChiSquare:
        """A rank test of whether the residuals' size follows the columns. Heavy tails pass it."""
        scores = self.spread_scores - self.spread_scores.mean()
        added = new_directions(linear_basis(columns[:, :0]), columns)
        if not added.size or not scores.any():
            return ChiSquare()
        statistic = float((len(scores) - 1) * np.sum((added.T @ scores) ** 2) / (scores @ scores))
        return ChiSquare.of_score(statistic, added.shape[1], len(scores))


class ResidualFit:
    """A continuous node's strata, leaving out those too small or too exact to have residuals."""

    aspects = ("mean", "regression", "variance")

    def __init__(
        self, problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
    ) -> None:
        self.node, self.table, self.strata = node, problem.table, []
        self.why_empty = "Too few rows for each configuration of its parents."
        self.likelihood = problem.prior.likelihood(node)
        relaxations = self.likelihood.relaxations
        for regression in regressions(problem, node, parents, split):
            added = regression.added(relaxations)
            basis = linear_basis(np.column_stack([regression.parents, added]))
            if len(basis) - basis.shape[1] < MIN_DF:
                continue
            centred = regression.response - regression.response[0]
            residuals = centred - basis @ (basis.T @ centred)
            if residuals.std() <= 1e-10 * centred.std():
                self.why_empty = "It is constant, or an exact linear function of its parents."
                continue
            own = Stratum(regression, basis, residuals / residuals.std(), float(residuals.std()))
            self.strata.append(own.reweighted() if "varying-variance" in relaxations else own)

    def __bool__(self) -> bool:
        return bool(self.strata)

    def gather(self, values: Callable[[Stratum], np.ndarray]) -> np.ndarray:
        return np.concatenate([values(stratum) for stratum in self.strata])

    def total(self, test: Callable[[Stratum], ChiSquare]) -> ChiSquare:
        return sum(map(test, self.strata), ChiSquare())

    @cached_property
    def rows(self) -> Ints:
        return self.gather(lambda stratum: stratum.rows)

    @cached_property
    def residuals(self) -> Floats:
        return self.gather(lambda stratum: stratum.residuals)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.strata[0].regression.terms

    @cached_property
    def parents(self) -> Floats:
        return self.gather(lambda stratum: stratum.regression.parents)

    def adding(self, relaxation: str, among: Sequence[int] | None = None) -> ChiSquare:
        return self.total(lambda s: s.explained_by(s.regression.added({relaxation}, among)))

    def along(self, values: Floats, x_label: str) -> Panel:
        """`values` has a number for each of `rows`."""
        return scatter(x_label, "residual", values, self.residuals)

    def depends_on(self, values: Floats) -> ChiSquare:
        return self.total(lambda s: s.explained_by((values[s.rows] - values[s.rows[0]])[:, None]))

    def shifts_with(self, labels: Ints) -> ChiSquare:
        return self.total(lambda s: s.explained_by(indicators(labels[s.rows])))

    def differences(self, labels: Ints) -> list[ChiSquare]:
        """Tests of whether each of `aspects` differs between the labelled parts."""

        def slopes(stratum: Stratum) -> ChiSquare:
            parts, basis = indicators(labels[stratum.rows]), stratum.basis / stratum.weights
            if basis.shape[1] == 1 or parts.shape[1] * basis.shape[1] > _max_terms(len(basis)):
                return ChiSquare()
            return stratum.explained_by((parts[..., None] * basis[:, None]).reshape(len(basis), -1))

        spread = self.total(lambda s: s.spread_explained_by(indicators(labels[s.rows])))
        return [self.shifts_with(labels), self.total(slopes), spread]

    def deviations(self) -> Iterator[tuple[Floats, Floats]]:
        """The residuals and the fitted values."""

        def fitted(stratum: Stratum) -> Floats:
            weights = np.ravel(stratum.weights)
            response = stratum.regression.response * weights
            return stratum.basis @ (stratum.basis.T @ response) / weights

        yield self.residuals, self.gather(fitted)

    def profile(self, labels: Ints, x_label: str, ticks: Sequence[str]) -> Panel:
        """The mean residual of each labelled part."""
        sizes = np.bincount(labels[self.rows], minlength=len(ticks)).clip(1)
        means = np.bincount(labels[self.rows], self.residuals, len(ticks)) / sizes
        indices, reach = np.arange(len(ticks), dtype=float), 2 / np.sqrt(sizes)
        band = np.array([indices, -reach, reach])
        return Panel(
            x_label, "mean residual", indices, means, "bars", band, ticks=tuple(ticks), sizes=sizes
        )


def _max_terms(rows: int) -> int:
    return int(np.clip(MAX_ADDED_CELLS // rows, 8, MAX_ADDED_TERMS))


def indicators(labels: Ints) -> Floats:
    """A column for each label but the first. If there are too many, the rarest are pooled."""
    values, counts = np.unique(labels, return_counts=True)
    commonest = values[np.argsort(-counts, kind="stable")]
    return (labels[:, None] == commonest[1 : _max_terms(len(labels)) + 1]).astype(float)
