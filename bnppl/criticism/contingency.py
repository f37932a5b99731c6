"""Tests of what else explains a categorical node, given its parents."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import ChiSquare, cox_snell
from bnppl.criticism.findings import Panel, quantile_bins
from bnppl.data.statistics import distinct_rows, require_dense_fits
from bnppl.likelihoods.strata import strata
from bnppl.problem import Problem

MAX_CELLS = 5_000_000
# Counts with a smaller variance than this have their expectation summed exactly.
SMALL_VARIANCE, REACH = 9.0, 18


def expected_n_log_n(total: Floats, row: Floats, column: Floats) -> Floats:
    """E[n log n] of cells whose counts are hypergeometric, given their margins."""
    mean = row * column / total
    variance = mean * (total - row) * (total - column) / (total * (total - 1))
    small = variance < SMALL_VARIANCE
    expected = xlogy(mean, mean) + variance / (2 * mean) * (1 + 1 / (6 * mean))
    total, row, column = (margin[small, None] for margin in (total, row, column))
    n = np.round(mean[small, None]) + np.arange(-REACH, REACH + 1)
    cells = np.array([n, row - n, column - n, total - row - column + n])
    possible = cells.min(axis=0) >= 0
    log_mass = np.full(n.shape, -np.inf)
    log_mass[possible] = -gammaln(cells[:, possible] + 1).sum(axis=0)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    expected[small] = (mass * xlogy(n.clip(0), n.clip(0))).sum(axis=1) / mass.sum(axis=1)
    return expected


def g_test(counts: Floats) -> ChiSquare:
    """The G test of independence of the last two axes within each stratum.

    G is divided by its exact permutation mean over df when that is above 1 (Bartlett's
    correction), since thin tables would otherwise raise false alarms.
    """
    rows, columns = counts.sum(axis=2), counts.sum(axis=1)
    df = ((rows > 0).sum(axis=1) - 1).clip(0) * ((columns > 0).sum(axis=1) - 1).clip(0)
    if not df.any():
        return ChiSquare()
    everything = float(counts.sum())
    counts, rows, columns = counts[df > 0], rows[df > 0], columns[df > 0]
    totals = rows.sum(axis=1)
    margins = xlogy(rows, rows).sum() + xlogy(columns, columns).sum() - xlogy(totals, totals).sum()
    g = 2 * float(xlogy(counts, counts).sum() - margins)
    j, k, m = np.nonzero(rows[:, :, None] * columns[:, None, :])
    # Cells with the same margins have the same expectation, and most cells of a thin table do.
    margins_of_cells = np.column_stack([totals[j], rows[j, k], columns[j, m]])
    distinct, index = distinct_rows(margins_of_cells.astype(np.int64))
    expected = expected_n_log_n(*distinct.T.astype(float)) @ np.bincount(index)
    mean = 2 * float(expected - margins)
    freedom = int(df.sum())
    statistic, share = g / max(1.0, mean / freedom), cox_snell(g - mean, everything)
    return ChiSquare(
        statistic, freedom, everything, share * everything, everything, max(0.0, freedom - mean)
    )


class CountFit:
    """A categorical node's rows, stratified by its parents."""

    aspects = ("distribution",)
    why_empty = "It takes one value in each configuration of its parents, or has no rows."

    def __init__(
        self, problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
    ) -> None:
        table = problem.table
        self.node, self.states = node, table.states[node]
        self.rows, configurations, index = strata(table, node, parents, split)
        require_dense_fits(table, node, len(configurations))
        self.shape = (len(configurations), len(self.states))
        self._cells = index * len(self.states) + table.codes([node])[self.rows, 0]
        self._weights = table.weights[self.rows]

    def __bool__(self) -> bool:
        return len(np.unique(self._cells)) > self.shape[0]

    def _counts(self, labels: Ints) -> Floats:
        parts = int(labels.max(initial=0)) + 1
        size = self.shape[0] * self.shape[1] * parts
        if size > MAX_CELLS:
            return np.zeros((0, self.shape[1], parts))
        counts = np.bincount(self._cells * parts + labels[self.rows], self._weights, size)
        return counts.reshape(*self.shape, parts).astype(float)

    def shifts_with(self, labels: Ints) -> ChiSquare:
        return g_test(self._counts(labels))

    def depends_on(self, values: Floats) -> ChiSquare:
        return self.shifts_with(quantile_bins(values, 4))

    def differences(self, labels: Ints) -> list[ChiSquare]:
        return [self.shifts_with(labels)]

    def deviations(self) -> Iterator[tuple[Floats, Floats]]:
        """For each state, the commonest first, its indicator's residuals and fitted values."""
        counts = np.bincount(self._cells, self._weights, self.shape[0] * self.shape[1])
        counts = counts.reshape(self.shape)
        configuration, state = np.divmod(self._cells, self.shape[1])
        shares = counts / counts.sum(axis=1, keepdims=True)
        for common in np.argsort(-counts.sum(axis=0))[: 1 if self.shape[1] == 2 else None]:
            fitted = shares[configuration, common]
            yield (state == common) - fitted, fitted

    def profile(self, labels: Ints, x_label: str, ticks: Sequence[str]) -> Panel:
        """For the state that varies most: its share in each part, less what the parents predict."""
        counts = self._counts(labels)
        shares = counts.sum(axis=2) / counts.sum(axis=(1, 2))[:, None]
        sizes = counts.sum(axis=1)
        gaps = counts.sum(axis=0) - shares.T @ sizes
        variance = (shares * (1 - shares)).T @ sizes
        state = int(np.argmax((gaps**2 / variance.clip(1)).sum(axis=1)))
        size, indices = sizes.sum(axis=0).clip(1), np.arange(counts.shape[2], dtype=float)
        reach = 2 * np.sqrt(variance[state]) / size
        label, band = f"excess share of {self.states[state]}", np.array([indices, -reach, reach])
        shown = tuple(ticks[: len(indices)])
        return Panel(
            x_label, label, indices, gaps[state] / size, "bars", band, ticks=shown, sizes=size
        )
