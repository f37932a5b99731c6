"""Stream a large table into the sufficient statistics of a structure's families."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.progress import progress
from bnppl.data.statistics import Cells, Moments, cell_counts, grouped_moments, stand_in_rows
from bnppl.data.table import Categorical, Table, with_values

_WAS_SET = "\0set"  # a column of its own while a family is counted


def family_tables(table: Table, families: Sequence[tuple[str, Sequence[str]]]) -> list[Table]:
    """For each `(node, parents)`, a small table that gives it the score that `table` would.

    Rows with a missing cell are dropped. Each small table has all the columns, states and notes,
    the same count of each state, and the same means and covariances. Its rows are made up, so
    it serves only for that family. Memory does not grow with the rows of `table`.
    """
    states = table.states
    keys = [
        (tuple(n for n in states if n == node or n in parents), node * (node in table.intervened))
        for node, parents in families
    ]
    in_a_family = {name for given, _ in keys for name in given}
    alone = [((name,), "") for name in states if name not in in_a_family]
    tallies = {key: _Tally(table, *key) for key in dict.fromkeys([*keys, *alone])}
    incomplete: dict[str, None] = {}
    with progress("counting", table.stored_rows) as advance:
        for chunk in table.chunks():
            incomplete |= dict.fromkeys(missing := chunk.incomplete)
            complete = chunk.without_rows(missing) if missing else chunk
            for tally in tallies.values():
                tally.add(complete)
            advance(chunk.stored_rows)
    rows = {key: tally.rows() for key, tally in tallies.items()}
    margins: dict[str, np.ndarray] = {
        name: np.bincount(values[name], counts)
        for (given, _), (values, counts) in rows.items()
        for name in given
    }
    small = {key: _stand_in(table, key[1], *rows[key], margins) for key in dict.fromkeys(keys)}
    if incomplete:
        in_order = [name for name in table.names if name in incomplete]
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

    def rows(self) -> tuple[dict[str, np.ndarray], Floats]:
        """Columns and counts of a few rows that have these statistics."""
        codes, counts = self.cells.configurations, self.cells.counts
        numbers = np.zeros((0, len(self.table.continuous)))
        if self.moments:
            points, weights = zip(*map(stand_in_rows, self.moments.values()), strict=True)
            numbers, counts = np.vstack(points), np.concatenate(weights)
            groups = np.array(list(self.moments), np.int64)
            codes = np.repeat(groups, list(map(len, points)), axis=0)
        names = (*self.table.continuous, *self.given)
        return dict(zip(names, (*numbers.T, *codes.T), strict=True)), counts


def _stand_in(
    table: Table, node: str, own: dict[str, np.ndarray], counts: Floats, margins: dict[str, Floats]
) -> Table:
    """Fill in the other categorical columns so that each state has its true count."""
    own_ends = np.cumsum(counts)
    state_ends = {name: np.cumsum(margin) for name, margin in margins.items() if name not in own}
    ends = np.unique(np.concatenate([own_ends, *state_ends.values()]))
    ends = ends[ends > 0]
    rows = np.searchsorted(own_ends, ends)
    values = {name: cells[rows] for name, cells in own.items()}
    values |= {
        name: np.searchsorted(last, ends).astype(table.columns[name].values.dtype)
        for name, last in state_ends.items()
    }
    return replace(
        table,
        columns={name: with_values(c, values[name]) for name, c in table.columns.items()},
        counts=np.diff(ends, prepend=0).astype(np.int64),
        intervened={node: values[_WAS_SET] == 1} if node else {},
        identifiers={},
    )
