"""The fit of a logistic, ordinal or count regression, and tests of what else explains its node."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import ChiSquare, cox_snell
from bnppl.criticism.findings import Panel, bin_means, plot_bins
from bnppl.criticism.residuals import indicators
from bnppl.exact.laplace import Modes, find_modes
from bnppl.likelihoods.regression.design import Design, terms_added_to
from bnppl.likelihoods.regression.integrands import INTEGRANDS
from bnppl.likelihoods.regression.prior import MAX_PARAMETERS, Regression
from bnppl.likelihoods.strata import strata
from bnppl.likelihoods.terms import CURVE_SD, linear_basis, new_directions
from bnppl.problem import Problem

MIN_ROWS = 20
ROWS_FOR_A_COEFFICIENT = 4
# The standard deviation of a prior that barely moves the fit, and keeps it finite.
WIDE = 10.0


class GeneralisedFit:
    """Nearly the maximum likelihood fit, so that the tests do not depend on the prior."""

    aspects = ("level", "regression")

    def __init__(
        self, problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
    ) -> None:
        table, prior = problem.table, problem.prior.standard(node)
        assert isinstance(prior, Regression)
        self.node, self.prior, self.likelihood = node, prior, prior.likelihoods[node]
        self.states, self.rows = table.states.get(node, ()), strata(table, node, ())[0]
        self.response = table.numbers([node])[self.rows, 0]
        self.why_empty = f"It is constant, or has under {MIN_ROWS} rows."
        if self:
            self.design = Design.of(prior, table.take(self.rows), parents)
            self.terms, self.parents = self.design.terms, self.design.columns
            blocks = [] if split is None else [indicators(split[self.rows])]
            added = terms_added_to(self.parents, self.terms, self.likelihood.relaxations)
            self.basis = linear_basis(np.column_stack([self.design.basis, added, *blocks]))
            self.columns = WIDE * math.sqrt(len(self.rows)) * self.basis[:, 1:].T

    def __bool__(self) -> bool:
        return len(self.rows) >= MIN_ROWS and bool(np.ptp(self.response))

    def fitted(self, designs: Floats, kind: str = "") -> tuple[Any, Modes]:
        build = INTEGRANDS[kind or self.likelihood.kind]
        integrand = build(designs, self.response, np.ones(len(self.rows)), len(self.states))
        return integrand, find_modes(integrand)

    @cached_property
    def _fit(self) -> tuple[Any, Floats]:
        integrand, modes = self.fitted(self.columns[None])
        return integrand, modes.points

    @cached_property
    def predictors(self) -> Floats:
        """The linear predictors without their intercepts, as (rows, predictors)."""
        return (self.prior.slopes(self.node, self._fit[1], len(self.columns))[0] @ self.columns).T

    @cached_property
    def cumulative(self) -> Floats:
        """For an ordinal node, P(y ≤ c) as (cuts, rows)."""
        integrand, mode = self._fit
        return expit(integrand.natural(mode)[0][0, : integrand.cuts, None] - self.predictors.T)

    @cached_property
    def size(self) -> float:
        """The negative binomial's r, which is infinite for a Poisson node."""
        integrand, mode = self._fit
        poisson = self.likelihood.kind == "poisson"
        return math.inf if poisson else math.exp(integrand.log_size(mode).item())

    @cached_property
    def moments(self) -> tuple[Sequence[str], Floats, Floats, Floats]:
        """Summaries of the node, and their values, means and variances as (summaries, rows)."""
        (integrand, mode), y = self._fit, self.response[None]
        if not self.states:
            mean = np.exp(integrand.log_means(mode[:, None])[0])
            return ["count"], y, mean, mean + mean**2 / self.size
        if self.likelihood.kind == "ordinal":
            above, odd = 1 - self.cumulative, 2 * np.arange(len(self.cumulative)) + 1
            mean = above.sum(0, keepdims=True)
            return ["level"], y, mean, odd @ above - mean**2
        chances = integrand.probabilities(mode)[0]
        seen = (y == np.arange(1, len(self.states))[:, None]).astype(float)
        return [f"share of {s}" for s in self.states[1:]], seen, chances, chances * (1 - chances)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom."""
        _, seen, mean, variance = self.moments
        df = max(len(self.rows) - self.basis.shape[1], 1)
        return float(np.sum((seen - mean) ** 2 / variance.clip(1e-12))) / df

    def explained_by(self, columns: Floats) -> ChiSquare:
        """The smaller of the likelihood ratio and the score statistic for added columns.

        The first is too large for many small groups, and the second for far-out values. Both are
        divided by a count's dispersion, so that its variance is not blamed on its mean.
        """
        rows, added = len(self.rows), new_directions(self.basis, columns).T
        each = self.prior.predictors(self.node)
        most = min(MAX_PARAMETERS, rows / ROWS_FOR_A_COEFFICIENT)
        if not len(added) or each * (len(added) + self.basis.shape[1]) > most:
            return ChiSquare()
        scales = (0, CURVE_SD * math.sqrt(rows))
        integrand, modes = self.fitted(np.array([[*self.columns, *s * added] for s in scales]))
        gradient, curvature = (values[1] for values in integrand.derivatives(modes.points[[0, 0]]))
        score = abs(float(gradient @ np.linalg.lstsq(curvature, gradient)[0]))
        ratio, df = 2 * float(modes.heights[1] - modes.heights[0]), each * len(added)
        if self.states:
            return ChiSquare(min(ratio, score), df, rows, rows * cox_snell(ratio - df, rows), rows)
        # A count's score statistic is the sum of squares that the columns take from its Pearson
        # residuals.
        explained = score - df * self.dispersion
        variation = (rows - self.basis.shape[1] - df) * self.dispersion
        return ChiSquare(
            min(ratio, score) / max(1, self.dispersion), df, rows, explained, variation
        )

    def adding(self, relaxation: str, among: Sequence[int] | None = None) -> ChiSquare:
        return self.explained_by(terms_added_to(self.parents, self.terms, {relaxation}, among))

    def depends_on(self, values: Floats) -> ChiSquare:
        return self.explained_by((values[self.rows] - values[self.rows[0]])[:, None])

    def shifts_with(self, labels: Ints) -> ChiSquare:
        return self.explained_by(indicators(labels[self.rows]))

    def differences(self, labels: Ints) -> list[ChiSquare]:
        """Tests of whether each of `aspects` differs between the labelled parts."""
        parts, slopes = indicators(labels[self.rows]), ChiSquare()
        if len(self.columns) and parts.shape[1] * self.basis.shape[1] <= MAX_PARAMETERS:
            products = parts[..., None] * self.basis[:, None]
            slopes = self.explained_by(products.reshape(len(parts), -1))
        return [self.shifts_with(labels), slopes]

    def deviations(self) -> Iterator[tuple[Floats, Floats]]:
        """For each summary, its residuals and fitted values. A count's are Pearson residuals."""
        _, seen, mean, variance = self.moments
        scale = 1 if self.states else np.sqrt(variance.clip(1e-12))
        for summary in np.argsort(-variance.sum(axis=1)):
            yield ((seen - mean) / scale)[summary], mean[summary]

    def binned(self, bins: Ints) -> tuple[str, Floats, Floats, Floats]:
        """For the summary that fits worst, each bin's mean, fitted mean and standard error."""
        names, *moments = self.moments
        sizes = np.bincount(bins).clip(1)
        seen, mean, variance = (np.array([np.bincount(bins, v) for v in own]) for own in moments)
        worst = int(np.argmax(((seen - mean) ** 2 / variance.clip(1)).sum(1)))
        error = np.sqrt(variance[worst].clip(0))
        return names[worst], seen[worst] / sizes, mean[worst] / sizes, error / sizes

    def profile(self, labels: Ints, x_label: str, ticks: Sequence[str]) -> Panel:
        name, seen, mean, error = self.binned(labels[self.rows])
        x, shown = np.arange(len(seen), dtype=float), tuple(ticks[: len(seen)])
        band = np.array([x, -2 * error, 2 * error])
        sizes = np.bincount(labels[self.rows])
        return Panel(
            x_label, f"excess {name}", x, seen - mean, "bars", band, ticks=shown, sizes=sizes
        )

    def along(self, values: Floats, x_label: str) -> Panel:
        """`values` has a number for each of `rows`."""
        bins = plot_bins(values)
        name, seen, mean, error = self.binned(bins)
        (x,) = bin_means(bins, values)
        band = np.array([x, -2 * error, 2 * error])
        return Panel(x_label, f"excess {name}", x, seen - mean, band=band, sizes=np.bincount(bins))
