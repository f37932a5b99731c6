"""Count the cells of many contingency tables, a batch of tables at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Categorical, Table
from bnppl.exact.sets import runs

# For each occupied cell, and perhaps some empty ones: the subset it belongs to, and its count.
Occupied = tuple[Ints, Ints]
# For a subset: the counted table of one with a variable more, and that variable's axis.
Margins = dict[tuple[int, ...], tuple[np.ndarray, int]]

_KEYS_AT_ONCE = 2**16  # so that a batch stays in the processor's cache
_DENSE_CELLS_PER_ROW = 2
_CELLS_WITHOUT_SORTING = 8
_BITWISE_CELLS, _BITWISE_AXES, _BITWISE_ROWS = 128, 16, range(4000, 2**22)


@dataclass(frozen=True, eq=False)
class Codes:
    """A table's state numbers, packed. A continuous column has a single state."""

    values: Ints  # (variables, rows)
    states: Ints  # (variables,)
    weights: Floats | None
    _row_bits: dict[int, NDArray[np.uint64]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> "Codes":
        columns = table.columns.values()
        states = np.array([len(c.states) if isinstance(c, Categorical) else 1 for c in columns])
        values = np.zeros((len(states), table.stored_rows), np.min_scalar_type(states.max()))
        for row, column in zip(values, columns, strict=True):
            if isinstance(column, Categorical):
                row[:] = column.values
        return cls(values, states, None if table.counts is None else table.weights)

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    @cached_property
    def total(self) -> int:
        return self.rows if self.weights is None else int(self.weights.sum())

    @property
    def nbytes(self) -> int:
        """The row bits count before they are made."""
        if self.weights is not None:
            return self.values.nbytes + self.weights.nbytes
        few_states = int(self.states[self.states <= _BITWISE_CELLS].sum())
        return self.values.nbytes + few_states * self.rows // 8

    @cached_property
    def log_states(self) -> Floats:
        return np.log(np.maximum(self.states, 1))

    def row_bits(self, variable: int) -> NDArray[np.uint64]:
        """(states, words): a bit for each row, which is set where the variable has that state."""
        if (bits := self._row_bits.get(variable)) is None:
            states = np.arange(self.states[variable], dtype=self.values.dtype)[:, None]
            flags = np.zeros((len(states), -(-self.rows // 64) * 64), bool)
            np.equal(self.values[variable], states, out=flags[:, : self.rows])
            bits = np.packbits(flags, bitorder="little").view(np.uint64).reshape(len(states), -1)
            self._row_bits[variable] = bits
        return bits

    def merged(self) -> "Codes":
        """Equal rows as one weighted row, if that saves enough to pay for the weights."""
        distinct, index = distinct_rows(self.values.T)
        if len(distinct) > 0.6 * self.rows:
            return self
        values = np.ascontiguousarray(distinct.T, self.values.dtype)
        return Codes(values, self.states, np.bincount(index, self.weights).astype(float))

    def keys(self, variables: Ints, span: float) -> Ints:
        """(subsets, rows): the number of each row's cell, in a type that holds `span`."""
        kind = np.uint16 if span < 2**16 - 1 else np.int32 if span < 2**31 - 1 else np.int64
        keys: Ints = self.values[variables[:, 0]].astype(kind)
        for variable in variables.T[1:]:
            keys *= self.states[variable, None].astype(kind)
            np.add(keys, self.values[variable], out=keys, casting="unsafe")
        return keys


def count_cells(
    codes: Codes, indices: Ints, variables: Ints, margins: Margins
) -> Iterator[Occupied]:
    """The cells of the subsets in the rows of `variables`, which are known as `indices`.

    Larger subsets should come first, since they leave `margins` for the smaller ones.
    """
    if codes.weights is None and codes.rows in _BITWISE_ROWS:
        # Constant variables add no cells, but each adds an axis.
        log_cells = codes.log_states[variables].sum(axis=1)
        small = (log_cells <= math.log(_BITWISE_CELLS)) & (variables.shape[1] <= _BITWISE_AXES)
        if small.any():
            yield _bitwise(codes, indices[small], variables[small], margins)
        indices, variables = indices[~small], variables[~small]
    for batch, cells in counted_batches(codes, variables):
        yield indices[batch][cells.owner], cells.counts.astype(np.int64, copy=False)


class CountedCells(NamedTuple):
    """The occupied cells of a batch of subsets."""

    owner: Ints  # the subset's place in the batch
    counts: np.ndarray
    # For some of the cells, a (variables, cells) array of their states. Only some priors ask.
    states: Callable[[Ints], Ints]


def counted_batches(codes: Codes, variables: Ints) -> Iterator[tuple[Ints, CountedCells]]:
    """Batches of rows of `variables`, each counted in the way that suits its tables' size."""
    log_cells = codes.log_states[variables].sum(axis=1)
    dense = log_cells <= math.log(_DENSE_CELLS_PER_ROW * codes.rows)
    vast = log_cells + math.log(2 * codes.rows) > 62 * math.log(2)
    step = max(1, _KEYS_AT_ONCE // codes.rows)
    for chosen, count in ((dense, _dense), (~(dense | vast), _sorted), (vast, _vast)):
        subsets = np.flatnonzero(chosen)
        for start in range(0, len(subsets), step):
            batch = subsets[start : start + step]
            yield batch, count(codes, variables[batch])


def _digits(keys: Ints, sizes: Ints) -> Ints:
    """The states of the cells with these keys, in tables whose (cells, variables) are `sizes`."""
    keys, states = keys.astype(sizes.dtype), np.empty(sizes.T.shape, sizes.dtype)
    for axis in reversed(range(len(states))):
        keys, states[axis] = np.divmod(keys, sizes[:, axis])
    return states


def _bitwise(codes: Codes, indices: Ints, variables: Ints, margins: Margins) -> Occupied:
    """A cell's rows are the intersection of its states' rows, taken 64 rows to a word."""
    counts, total = [], np.min_scalar_type(codes.rows)
    for subset in map(tuple, variables.tolist()):
        if subset in margins:
            table = np.add.reduce(*margins[subset], total)
        else:
            cells = codes.row_bits(subset[0])
            for variable in subset[1:]:
                cells = cells[..., None, :] & codes.row_bits(variable)
            table = np.add.reduce(np.bitwise_count(cells), -1, total)
        for axis in range(len(subset)):
            margins[subset[:axis] + subset[axis + 1 :]] = table, axis
        counts.append(table.ravel())
    return np.repeat(indices, list(map(len, counts))), np.concatenate(counts, dtype=np.int64)


def _dense(codes: Codes, variables: Ints) -> CountedCells:
    """Lay the tables end to end, and count them all with one histogram."""
    cells = codes.states[variables].prod(axis=1)
    ends = np.cumsum(cells)
    keys = codes.keys(variables, ends[-1])
    keys += (ends - cells)[:, None].astype(keys.dtype)
    weights = None if codes.weights is None else np.tile(codes.weights, len(variables))
    counts = np.bincount(keys.ravel(), weights, ends[-1])
    occupied = np.flatnonzero(counts > 0)
    owner = np.repeat(np.arange(len(cells)), cells)[occupied]

    def states(which: Ints) -> Ints:
        subset = owner[which]
        return _digits(occupied[which] - (ends - cells)[subset], codes.states[variables][subset])

    return CountedCells(owner, counts[occupied], states)


def _sorted(codes: Codes, variables: Ints) -> CountedCells:
    """With more cells than rows, sort each table's keys and measure the runs."""
    # A row's number rides in the low bits of its key, which is faster than an indirect sort.
    shift = 0 if codes.weights is None else (codes.rows - 1).bit_length()
    span = int(codes.states[variables].prod(axis=1).max()) << shift
    keys = codes.keys(variables, max(span, 2**16))
    if codes.weights is not None:
        keys <<= shift
        keys |= np.arange(codes.rows, dtype=keys.dtype)
    keys.sort(axis=1)
    cell = keys >> shift
    first = np.ones(keys.shape, bool)
    np.not_equal(cell[:, 1:], cell[:, :-1], out=first[:, 1:])
    starts = np.flatnonzero(first)
    owner = starts // codes.rows
    if codes.weights is None:
        counts = np.diff(starts, append=keys.size)
    else:
        counts = np.add.reduceat(codes.weights.take(keys.ravel() & ((1 << shift) - 1)), starts)

    def states(which: Ints) -> Ints:
        return _digits(cell.ravel()[starts[which]], codes.states[variables][owner[which]])

    return CountedCells(owner, counts, states)


def _vast(codes: Codes, variables: Ints) -> CountedCells:
    """No integer can number these tables' cells."""
    cells, indices = zip(*(distinct_rows(codes.values[v].T) for v in variables), strict=True)
    owner = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    counts = np.concatenate([np.bincount(index, codes.weights) for index in indices])
    return CountedCells(owner, counts, lambda which: np.concatenate(cells)[which].T)


def rows_by_cell(codes: Codes, variables: Ints) -> list[Ints]:
    """The rows in each occupied cell of one subset."""
    if not len(variables):
        return [np.arange(codes.rows)]
    log_cells = codes.log_states[variables].sum()
    if log_cells < 10:
        cell = codes.keys(variables[None], math.exp(log_cells))[0]
        if (cells := codes.states[variables].prod()) <= _CELLS_WITHOUT_SORTING:
            found = (np.flatnonzero(cell == number) for number in range(cells))
            return [rows for rows in found if len(rows)]
    else:
        cell = distinct_rows(codes.values[variables].T)[1]
    order = np.argsort(cell, kind="stable")
    return np.split(order, runs(cell[order])[1:])
