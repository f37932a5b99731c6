"""Sufficient statistics: sparse cell counts and Gaussian moments. Both can be merged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.core.errors import InputError
from bnppl.data.table import Table

# A dense table has a cell for every state of a node in each parent configuration that occurs.
MAX_DENSE_CELLS = 5_000_000
DENSE_CELLS_FOR_A_ROW = 4  # within this, it is about as large as the data, and needs no limit


@dataclass(frozen=True, eq=False)
class Cells:
    """The occupied cells of a contingency table, in lexicographic order."""

    configurations: Ints  # (cells, variables)
    counts: Floats  # (cells,)

    def merge(self, other: "Cells") -> "Cells":
        both = np.concatenate([self.configurations, other.configurations])
        return _tally(both, np.concatenate([self.counts, other.counts]))

    def without_last(self) -> "Cells":
        """The margin over the last variable."""
        return _tally(self.configurations[:, :-1], self.counts)


@dataclass(frozen=True, eq=False)
class Moments:
    """Row count, mean and a square root of the centred scatter: S = root' root.

    S itself is never stored, because squaring loses the residual of nearly collinear columns.
    """

    rows: int
    mean: Floats
    root: Floats

    def merge(self, other: "Moments") -> "Moments":
        if not self.rows or not other.rows:
            return self if self.rows else other
        rows = self.rows + other.rows
        shift = other.mean - self.mean
        between = np.sqrt(self.rows * other.rows / rows) * shift
        root = _triangle(np.vstack([self.root, other.root, between]))
        return Moments(rows, self.mean + shift * other.rows / rows, root)


def stand_in_rows(moments: Moments) -> tuple[Floats, Floats]:
    """A few rows, with whole-number counts, that have these moments."""
    root = moments.root
    if len(root) >= moments.rows:
        # The scatter of n rows has rank n − 1 at most, so it has a root with that many rows.
        scale = np.where((sizes := np.linalg.norm(root, axis=0)) > 0, sizes, 1)
        directions = np.linalg.svd(root / scale, full_matrices=False)[0]
        root = directions[:, : moments.rows - 1].T @ root
    # Helmert's contrasts: orthonormal columns that each sum to zero.
    size = len(root)
    steps = np.arange(1, size + 1)
    contrasts = np.triu(np.ones((size + 1, size)))
    contrasts[steps, steps - 1] = -steps
    spread = contrasts / np.sqrt(steps * (steps + 1)) @ root
    points = moments.mean + np.vstack([spread, np.zeros_like(moments.mean)])
    counts = np.append(np.ones(size + 1), moments.rows - size - 1)
    return points[counts > 0], counts[counts > 0]


def merged_rows(table: Table) -> Table:
    """Complete categorical observations as a frequency table. Any other table is left as it is."""
    if table.continuous or table.intervened:
        return table
    index = distinct_rows(table.codes(table.names))[1]
    counts = np.bincount(index, table.weights).astype(np.int64)
    return replace(table.take(np.unique(index, return_index=True)[1]), counts=counts)


def distinct_rows(codes: Ints) -> tuple[Ints, Ints]:
    """The distinct rows of `codes` in lexicographic order, and each row's index among them."""
    key, size = np.zeros(len(codes), np.int64), 1
    for column in codes.T:
        states = int(column.max(initial=0)) + 1
        if size * states >= 2**62:  # renumber before the key overflows
            key, size = np.unique(key, return_inverse=True)[1], len(codes)
        key, size = key * states + column, size * states
    if size <= 4 * len(codes):  # a dense lookup needs no sort
        example = np.full(size, -1)
        example[key] = np.arange(len(codes))
        return codes[example[example >= 0]], (np.cumsum(example >= 0) - 1)[key]
    _, first, index = np.unique(key, return_index=True, return_inverse=True)
    return codes[first], index


def _tally(codes: Ints, weights: Floats) -> Cells:
    configurations, index = distinct_rows(codes)
    counts = np.bincount(index, weights, len(configurations)).astype(float)
    return Cells(configurations[counts > 0], counts[counts > 0])


def cell_counts(table: Table, names: Sequence[str]) -> Cells:
    return _tally(table.codes(names), table.weights)


def require_dense_fits(table: Table, node: str, configurations: int) -> None:
    """Refuse a dense table that is too large, before it is allocated."""
    states = len(table.states[node])
    if configurations * states > max(MAX_DENSE_CELLS, DENSE_CELLS_FOR_A_ROW * table.stored_rows):
        raise InputError(
            f"This needs the whole probability table of {node!r}, which has {states:,} states in "
            f"each of {configurations:,} parent configurations. The limit is {MAX_DENSE_CELLS:,} "
            "cells. Merge rare states, or give it fewer parents. A score of complete rows under "
            "the conjugate models has no such limit."
        )


def family_counts(table: Table, node: str, parents: Sequence[str]) -> tuple[Ints, Floats]:
    """The occupied parent configurations j, and the counts N_jk of the node's states in each."""
    cells = cell_counts(table, [*parents, node])
    configurations, row = distinct_rows(cells.configurations[:, :-1])
    require_dense_fits(table, node, len(configurations))
    counts = np.zeros((len(configurations), len(table.states[node])))
    counts[row, cells.configurations[:, -1]] = cells.counts
    return configurations, counts


def moments(table: Table, names: Sequence[str]) -> Moments:
    return _moments(table.numbers(names), table.weights)


def grouped_moments(
    table: Table, names: Sequence[str], given: Sequence[str]
) -> Iterator[tuple[Ints, Moments]]:
    """Each occupied configuration of the categorical columns `given`, with its rows' moments."""
    values, weights = table.numbers(names), table.weights
    configurations, index = distinct_rows(table.codes(given))
    for configuration, rows in zip(configurations, rows_by_label(index), strict=True):
        if weights[rows].any():
            yield configuration, _moments(values[rows], weights[rows])


def _triangle(rows: Floats) -> Floats:
    """The upper-triangular R with R'R = rows' rows."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _moments(values: Floats, weights: Floats) -> Moments:
    rows, width = int(weights.sum()), values.shape[1]
    if rows == 0:
        return Moments(0, np.zeros(width), np.zeros((0, width)))
    # Subtracting a data row first is exact for columns that sit on a large offset.
    shifted = values - values[0]
    centre = weights @ shifted / rows
    root = _triangle((shifted - centre) * np.sqrt(weights)[:, None])
    return Moments(rows, values[0] + centre, root)


def positions_among(known: Ints, wanted: Ints) -> Ints:
    """The index of each row of `wanted` among the rows of `known`, or -1."""
    distinct, index = distinct_rows(np.concatenate([known, wanted]).astype(np.int64))
    position = np.full(len(distinct), -1)
    position[index[: len(known)]] = np.arange(len(known))
    return position[index[len(known) :]]
