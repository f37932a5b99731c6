"""Count all the subsets that differ in only two variables with one matrix product.

With a 0/1 column Z for every state, Z'Z holds the two-way table of every pair of variables.
Taken over the rows in each cell of a set C, it holds the table of C and any pair.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.exact.counting import Codes, Occupied, rows_by_cell
from bnppl.exact.sets import runs

_MAX_INDICATORS = 2**28  # bytes
_MAX_STATES = 2048
_ROWS_AT_ONCE = 2048


class PairCounter:
    def __init__(self, codes: Codes, used: Ints) -> None:
        self._codes = codes
        states = np.zeros_like(codes.states)
        states[used] = codes.states[used]
        self._ends = np.cumsum(states)
        self._variable = np.repeat(np.arange(len(states)), states)
        self._state = np.arange(self._ends[-1]) - (self._ends - states)[self._variable]
        # Single precision holds every whole number up to 2^24.
        self._float: Any = np.float32 if codes.total <= 2**24 else np.float64

    def plan(self, variables: Ints) -> tuple[list[slice], Flags]:
        """The runs of subsets that are cheaper to count here, and which subsets are left."""
        left, rows = np.ones(len(variables), bool), self._codes.rows
        states = int(self._ends[-1])
        if variables.shape[1] < 2 or states > _MAX_STATES or states * rows > _MAX_INDICATORS:
            return [], left
        starts = runs(np.zeros(len(variables), int), *variables.T[2:])
        sizes = np.diff(starts, append=len(variables))
        width = self._ends[np.maximum.reduceat(variables[:, 1], starts)]
        cells = np.exp(self._codes.log_states[variables[starts, 2:]].sum(1).clip(max=20))
        # Rough nanoseconds. Only the speed depends on them.
        here = 1e5 + np.minimum(cells, rows) * (2e4 + 2 * width**2) + rows * (10 + width**2 / 80)
        cheaper = here + rows * width / 2 < 3.0 * rows * sizes
        chosen = [slice(a, a + n) for a, n in zip(starts[cheaper], sizes[cheaper], strict=True)]
        return chosen, ~np.repeat(cheaper, sizes)

    def count(self, indices: Ints, variables: Ints) -> Iterator[Occupied]:
        """The occupied cells of distinct subsets that share all but their first two variables."""
        last = variables[:, 1].max()
        width = self._ends[last]
        owner = np.full((last + 1, last + 1), -1, np.int32)
        owner[variables[:, 0], variables[:, 1]] = indices
        owner = owner[self._variable[:width]][:, self._variable[:width]].ravel()
        wanted = np.flatnonzero(owner >= 0)
        owner = owner[wanted]
        # The fullest cell is what the others leave of the whole table, so its rows are not read.
        remainder = self._all_pairs[:width, :width].ravel()[wanted]
        for rows in sorted(rows_by_cell(self._codes, variables[0, 2:]), key=len)[:-1]:
            counts = self._product(rows, width).ravel()[wanted]
            remainder -= counts
            yield owner, counts.astype(np.int64)
        yield owner, remainder.astype(np.int64)

    @cached_property
    def _indicators(self) -> Flags:
        """Z, as (rows, states)."""
        values = self._codes.values
        state = self._state.astype(values.dtype)[:, None]
        indicators = np.empty((self._codes.rows, len(state)), bool)
        for start in range(0, self._codes.rows, _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            indicators[block] = (values[self._variable, block] == state).T
        return indicators

    @cached_property
    def _all_pairs(self) -> np.ndarray:
        return self._product(np.arange(self._codes.rows), self._ends[-1])

    def _product(self, rows: Ints, width: int) -> np.ndarray:
        product = np.zeros((width, width), self._float)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            z = self._indicators[block, :width].view(np.uint8).astype(self._float)
            if self._codes.weights is None:
                product += z.T @ z
            else:
                product += (z * self._codes.weights[block, None].astype(self._float)).T @ z
        return product
