"""Stream a large table into the sufficient statistics of a structure's families."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.arrays import Floats
from bnppl.data.statistics import Cells, Moments, cell_counts, grouped_moments
from bnppl.data.table import Categorical, Column, Table
from bnppl.progress import progress

_WAS_SET = "\0set"  # a column of its own while a family is counted


def family_tables(table: Table, families: Sequence[tuple[str, Sequence[str]]]) -> list[Table]:
    """For each `(node, parents)`, a small table that gives it the score that `table` would.

    Rows with a missing cell are dropped. Each small table has all the columns, states and notes,
    the same number of observations, and the same means and covariances. Its other rows are
    made up, so it serves only for that family. Memory does not grow with the rows of `table`.
    """
    states = table.states
    keys = [
        (tuple(n for n in states if n == node or n in parents), node * (node in table.intervened))
        for node, parents in families
    ]
    tallies = {key: _Tally(table, *key) for key in dict.fromkeys(keys)}
    holed: dict[str, None] = {}
    with progress("counting", table.stored_rows) as advance:
        for chunk in table.chunks():
            holed |= dict.fromkeys(holes := chunk.holed)
            complete = chunk.without_rows(holes) if holes else chunk
            for tally in tallies.values():
                tally.add(complete)
            advance(chunk.stored_rows)
    small = {key: tally.stand_in() for key, tally in tallies.items()}
    if holed:
        in_order = [name for name in table.names if name in holed]
        small = {key: each.noting_drop(table.rows, in_order) for key, each in small.items()}
    return [small[key] for key in keys]


class _Tally:
    """Counts, or moments of all the continuous columns, by the states of some others."""

    def __init__(self, table: Table, given: tuple[str, ...], experimented_on: str) -> None:
        self.table, self.node = table, experimented_on
        self.given = (*given, _WAS_SET) if experimented_on else given
        self.cells = Cells(np.zeros((0, len(self.given)), np.int64), np.zeros(0))
        self.moments: dict[tuple[int, ...], Moments] = {}

    def add(self, chunk: Table) -> None:
        if not chunk.stored_rows:
            return
        if self.node:
            was_set = Categorical(chunk.intervened[self.node].astype(np.int8), ("no", "yes"))
            chunk = replace(chunk, columns={**chunk.columns, _WAS_SET: was_set})
        if not chunk.continuous:
            self.cells = self.cells.merge(cell_counts(chunk, self.given))
            return
        for configuration, new in grouped_moments(chunk, chunk.continuous, self.given):
            key = tuple(configuration.tolist())
            self.moments[key] = self.moments[key].merge(new) if key in self.moments else new

    def stand_in(self) -> Table:
        codes, counts = self.cells.configurations, self.cells.counts
        numbers = np.zeros((0, len(self.table.continuous)))
        if self.moments:
            points, weights = zip(*map(_points, self.moments.values()), strict=True)
            numbers, counts = np.vstack(points), np.concatenate(weights)
            codes = np.repeat(
                np.array(list(self.moments), np.int64), list(map(len, points)), axis=0
            )
        values = dict(zip(self.table.continuous, numbers.T, strict=True))
        values |= dict(zip(self.given, codes.T, strict=True))
        columns: dict[str, Column] = {
            name: replace(column, values=values.get(name, np.zeros(len(counts), np.int8)))
            for name, column in self.table.columns.items()
        }
        intervened = {self.node: values[_WAS_SET] == 1} if self.node else {}
        return replace(
            self.table,
            columns=columns,
            counts=counts.astype(np.int64),
            intervened=intervened,
            identifiers={},
        )


def _points(moments: Moments) -> tuple[Floats, Floats]:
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
