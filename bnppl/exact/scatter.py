"""Means and scatter matrices of groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.spill import release
from bnppl.data.statistics import moments
from bnppl.data.table import Table

_NUMBERS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Scatters:
    """One entry for each group. A mean is `origin + centre`, kept apart for its last digits."""

    names: tuple[str, ...]
    groups: Sequence[Ints | None]  # the stored rows; None is all of them
    rows: Floats
    origin: Floats
    centre: Floats
    scatter: Floats  # (groups, variables, variables)

    @classmethod
    def of(cls, table: Table, names: tuple[str, ...], groups: Sequence[Ints | None]) -> "Scatters":
        columns = [table.columns[name].values for name in names]
        with np.errstate(all="ignore"):  # a scatter that overflows is replaced by its root
            parts = [_scatter(columns, table.counts, rows) for rows in groups]
        release(columns)
        return cls(names, groups, *map(np.array, zip(*parts, strict=True)))

    def root(self, table: Table, group: int) -> Floats:
        """R with R'R = scatter, from the rows themselves: slower, but nothing is squared."""
        rows = self.groups[group]
        return moments(table if rows is None else table.take(rows), self.names).root

    @property
    def nbytes(self) -> int:
        listed = sum(rows.nbytes + 100 for rows in self.groups if rows is not None)
        return listed + self.scatter.nbytes + 2 * self.origin.nbytes


def _scatter(
    columns: Sequence[np.ndarray], counts: Ints | None, rows: Ints | None
) -> tuple[float, Floats, Floats, Floats]:
    """One pass in blocks, each centred on its own mean and then merged with those before it."""
    # Subtracting a data row first is exact for columns that sit on a large offset.
    origin = np.array([column[0 if rows is None else rows[0]] for column in columns], float)
    seen, centre, scatter = 0.0, np.zeros(len(columns)), np.zeros((len(columns),) * 2)
    step = max(1024, _NUMBERS_AT_ONCE // len(columns))
    for start in range(0, len(columns[0]) if rows is None else len(rows), step):
        block = slice(start, start + step) if rows is None else rows[start : start + step]
        values = np.array([column[block] for column in columns], float)
        weights = np.ones(values.shape[1]) if counts is None else counts[block].astype(float)
        if not (added := weights.sum()):
            continue
        values -= origin[:, None]
        mean = values @ weights / added
        values -= mean[:, None]
        if counts is not None:
            values *= np.sqrt(weights)
        shift, share = mean - centre, added / (seen + added)
        scatter += values @ values.T + seen * share * np.outer(shift, shift)
        seen, centre = seen + added, centre + share * shift
    return seen, origin, centre, scatter
