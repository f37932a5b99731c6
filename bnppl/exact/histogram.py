"""Counts of counts: all that a uniform Dirichlet prior sees of a contingency table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.exact.counting import Codes, Margins, Occupied, count_cells
from bnppl.exact.pair_counting import PairCounter
from bnppl.exact.sets import Subsets, ranks

_SMALL_COUNT = 32
_FEW_SUBSETS = 32
_DENSE_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class CountHistogram:
    """Subset `owner[e]` has `repeats[e]` cells of the kind `kind[e]`.

    A cell of kind k holds `counts[k]` rows, in a table of exp(`log_cells[shape[k]]`) cells. There
    are far fewer kinds than cells, and a prior has to evaluate each kind only once.
    """

    subsets: int
    owner: Ints
    kind: Ints
    repeats: Floats
    counts: Floats
    shape: Ints
    log_cells: Floats
    all_rows: int  # the kind of the one cell of the empty set

    @classmethod
    def of(cls, codes: Codes, subsets: Subsets) -> "CountHistogram":
        """Count distinct subsets."""
        batches, log_cells = list(subsets.by_size()), np.zeros(len(subsets) + 1)
        for indices, variables in batches:
            # Summed in sorted order, so that tables of one shape get the very same number.
            log_cells[indices] = np.sort(codes.log_states[variables], axis=1).sum(axis=1)
        # One more empty set comes first, so that its kind exists, and is then dropped.
        empty = np.append(len(subsets), np.flatnonzero(subsets.sizes() == 0))
        parts = [(empty, np.full(len(empty), codes.total), np.ones(len(empty), int))]
        if codes.rows:
            parts += [_count_repeats(*found) for found in _occupied(codes, subsets, batches)]
        owner, counts, repeats = map(np.concatenate, zip(*parts, strict=True))
        shapes, shape = np.unique(log_cells, return_inverse=True)
        values, value = ranks(counts)
        kinds, kind = ranks(value * len(shapes) + shape[owner])
        return cls(
            len(subsets),
            owner[1:],
            kind[1:],
            repeats[1:].astype(float),
            values[kinds // len(shapes)].astype(float),
            kinds % len(shapes),
            shapes,
            int(kind[0]),
        )

    def totals(self, terms: Floats) -> Floats:
        """Each subset's sum over its occupied cells, for each row of terms of the kinds."""
        kinds = len(self.counts)
        if kinds * self.subsets < min(len(self.owner) * len(terms), _DENSE_ENTRIES):
            indices = self.kind * self.subsets + self.owner
            repeats = np.bincount(indices, self.repeats, kinds * self.subsets)
            return terms @ repeats.reshape(kinds, -1)
        weighted = (row.take(self.kind) * self.repeats for row in terms)
        return np.array([np.bincount(self.owner, row, self.subsets) for row in weighted])

    @property
    def nbytes(self) -> int:
        return 3 * self.owner.nbytes + 2 * self.counts.nbytes


def _occupied(
    codes: Codes, subsets: Subsets, batches: list[tuple[Ints, Ints]]
) -> Iterator[Occupied]:
    pairs = PairCounter(codes, subsets.used()) if len(subsets) > _FEW_SUBSETS else None
    margins: Margins = {}
    for indices, variables in reversed(batches):
        if pairs is not None and len(indices) > _FEW_SUBSETS:
            shared, left = pairs.plan(variables)
            for run in shared:
                yield from pairs.count(indices[run], variables[run])
            indices, variables = indices[left], variables[left]
        yield from count_cells(codes, indices, variables, margins)


def _count_repeats(owner: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
    """Drop empty cells. Where tables have many small counts, merge each one's equal ones."""
    occupied = counts > 0
    if not occupied.all():
        owner, counts = owner[occupied], counts[occupied]
    is_large = counts >= _SMALL_COUNT
    merging = len(owner) - np.count_nonzero(is_large)
    if not merging or merging < _SMALL_COUNT * (owner.max() - owner.min() + 1) // 8:
        return owner, counts, np.ones(len(owner), int)
    first, large = owner.min(), np.flatnonzero(is_large)
    keys = (owner - first) * _SMALL_COUNT + counts
    keys[large] = 0
    repeats = np.bincount(keys)
    small = np.flatnonzero(repeats[1:]) + 1
    return (
        np.concatenate([owner[large], first + small // _SMALL_COUNT]),
        np.concatenate([counts[large], small % _SMALL_COUNT]),
        np.concatenate([np.ones(len(large), int), repeats[small]]),
    )
