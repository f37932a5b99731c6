"""Count all the subsets that differ in only two variables with one matrix product.

With a 0/1 column Z for every state, Z'Z holds the two-way table of every pair of variables.
Taken over the rows in each cell of a set C, it holds the table of C and any pair.

Z leaves out each variable's state 0, which about halves the work. A first column of ones gives
the margins, from which the counts of those states follow.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnppl.core.arrays import Flags, Ints, zero_padded
from bnppl.exact.counting import Codes, Occupied, rows_by_cell
from bnppl.exact.sets import runs

_MAX_INDICATORS = 2**31  # bits
_MAX_COLUMNS = 2048
_ROWS_AT_ONCE = 4096
_BITWISE_COLUMNS = 96  # a wider product is faster in floating point
_BITS = (1 << np.arange(8)).astype(np.uint8)
# The entries of a lower triangle row by row, and the place among them of any entry or its mirror.
_ROW, _COLUMN = np.tril_indices(_BITWISE_COLUMNS)
_PLACE = np.zeros((_BITWISE_COLUMNS,) * 2, np.intp)
_PLACE[_ROW, _COLUMN] = _PLACE[_COLUMN, _ROW] = np.arange(len(_ROW))


class PairCounter:
    def __init__(self, codes: Codes, used: Ints) -> None:
        self._codes = codes
        kept = np.zeros_like(codes.states)
        kept[used] = np.maximum(codes.states[used] - 1, 0)
        self._ends = 1 + np.cumsum(kept)
        # The variable and the state of each column of Z after the first.
        self._variable = np.repeat(np.arange(len(kept)), kept)
        self._state = 1 + np.arange(1, self._ends[-1]) - (self._ends - kept)[self._variable]
        # Single precision holds every whole number up to 2^24.
        self._float: Any = np.float32 if codes.total <= 2**24 else np.float64

    def plan(self, variables: Ints) -> tuple[list[slice], Flags]:
        """The runs of subsets that are cheaper to count here, and which subsets are left."""
        left, rows = np.ones(len(variables), bool), self._codes.rows
        columns = max(int(self._ends[-1]), len(self._ends))
        if variables.shape[1] < 2 or columns > _MAX_COLUMNS or columns * rows > _MAX_INDICATORS:
            return [], left
        starts = runs(np.zeros(len(variables), int), *variables.T[2:])
        sizes = np.diff(starts, append=len(variables))
        width = self._ends[np.maximum.reduceat(variables[:, 1], starts)]
        cells = np.exp(self._codes.log_states[variables[starts, 2:]].sum(1).clip(max=20))
        # Rough nanoseconds. Only the speed depends on them.
        each_cell = 4e4 + width**2 * (4 + width / 20)
        here = 1e5 + np.minimum(cells, rows) * each_cell + rows * (10 + width**2 / 80)
        cheaper = here + rows * width / 2 < 3.0 * rows * sizes
        chosen = [slice(a, a + n) for a, n in zip(starts[cheaper], sizes[cheaper], strict=True)]
        return chosen, ~np.repeat(cheaper, sizes)

    def count(self, indices: Ints, variables: Ints) -> Iterator[Occupied]:
        """The occupied cells of distinct subsets that share all but their first two variables."""
        last = variables[:, 1].max()
        width = self._ends[last]
        owner = np.full((last + 1, last + 1), -1, np.int32)
        owner[variables[:, 0], variables[:, 1]] = indices
        variable = np.append(self._variable[: width - 1], np.arange(last + 1))
        owner = owner[variable][:, variable].ravel()
        wanted = np.flatnonzero(owner >= 0)
        owner = owner[wanted]
        # State 0 is the column of ones less the variable's other states.
        first_states = np.ones((last + 1, width), self._float)
        first_states[:, 1:] = np.where(np.arange(last + 1)[:, None] == variable[: width - 1], -1, 0)

        def counts(product: np.ndarray) -> Ints:
            for _ in range(2):  # put state 0 back in the rows, then in the columns
                product = np.concatenate([product[1:], first_states @ product]).T
            return product.T.take(wanted).astype(np.int64)

        # The fullest cell is what the others leave of the whole table, so its rows are not read.
        remainder = self._all_pairs[:width, :width].copy()
        for rows in sorted(rows_by_cell(self._codes, variables[0, 2:]), key=len)[:-1]:
            product = self._product(rows, width)
            remainder -= product
            yield owner, counts(product)
        yield owner, counts(remainder)

    @cached_property
    def _indicators(self) -> NDArray[np.uint8]:
        """Z', with eight columns to a byte so that rows are quick to gather."""
        octets = np.zeros((len(self._variable) // 8 + 1, self._codes.rows), np.uint8)
        octets[0] = 1
        for column, (variable, state) in enumerate(
            zip(self._variable, self._state, strict=True), 1
        ):
            flags = self._codes.values[variable] == int(state)
            octets[column // 8] |= flags.view(np.uint8) * _BITS[column % 8]
        return octets

    @cached_property
    def _all_pairs(self) -> np.ndarray:
        return self._product(np.arange(self._codes.rows), self._ends[-1])

    def _product(self, rows: Ints, width: int) -> np.ndarray:
        """Z'Z over these rows, for Z's first columns."""
        product, weights = np.zeros((width, width), self._float), self._codes.weights
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            octets = self._indicators[: (width + 7) // 8].take(block, axis=1)
            flags = (octets[:, None] & _BITS[:, None]).reshape(-1, len(block))[:width]
            if weights is None and width <= _BITWISE_COLUMNS:
                product += _bitwise_product(flags)
            else:
                z = (flags != 0).view(np.uint8).astype(self._float)
                product += (z if weights is None else z * weights[block].astype(z.dtype)) @ z.T
        return product


def _bitwise_product(flags: NDArray[np.uint8]) -> np.ndarray:
    """For each two rows, the number of places in which neither is zero, taken 64 to a word."""
    width, words = len(flags), (flags.shape[1] + 63) // 64
    bits = zero_padded(np.packbits(flags, axis=1), (width, 8 * words)).view(np.uint64)
    pairs = width * (width + 1) // 2
    both = bits.take(_ROW[:pairs], axis=0)
    both &= bits.take(_COLUMN[:pairs], axis=0)
    # A product with ones sums short rows faster than `sum` does.
    counts = np.bitwise_count(both).astype(np.float32) @ np.ones(words, np.float32)
    return counts.take(_PLACE[:width, :width])
