"""Counts of counts: all that a uniform Dirichlet prior sees of a contingency table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bnppl.arrays import Floats, Ints
from bnppl.exact.counting import Codes, Occupied, count_cells
from bnppl.exact.pair_counting import PairCounter
from bnppl.exact.sets import Subsets, ranks

_SMALL_COUNT = 32
_FEW_SUBSETS = 8


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Subset `owner[e]` has `repeats[e]` cells of the kind `kind[e]`.

    A cell of kind k holds `counts[k]` rows, in a table of exp(`log_cells[k]`) cells. There are
    far fewer kinds than cells, and a prior has to evaluate each kind only once.
    """

    subsets: int
    owner: Ints
    kind: Ints
    repeats: Floats
    counts: Floats
    log_cells: Floats

    @classmethod
    def of(cls, codes: Codes, subsets: Subsets) -> Spectrum:
        """Count distinct subsets. The empty one is left without cells."""
        log_cells, parts = np.zeros(len(subsets)), [(np.zeros(0, int),) * 3]
        for places, variables in subsets.by_size():
            # Summed in sorted order, so that tables of one shape get the very same number.
            log_cells[places] = np.sort(codes.log_states[variables], axis=1).sum(axis=1)
        if codes.rows:
            parts += [_count_repeats(*batch) for batch in _occupied(codes, subsets)]
        owner, counts, repeats = map(np.concatenate, zip(*parts, strict=True))
        sizes, size = np.unique(log_cells, return_inverse=True)
        values, value = ranks(counts)
        kinds, kind = ranks(value * len(sizes) + size[owner])
        return cls(
            len(subsets),
            owner,
            kind,
            repeats.astype(float),
            values[kinds // len(sizes)].astype(float),
            sizes[kinds % len(sizes)],
        )

    def total(self, terms: Floats) -> Floats:
        """Each subset's sum over its occupied cells, given the term of each kind of cell."""
        return np.bincount(self.owner, terms[self.kind] * self.repeats, self.subsets).astype(float)

    @property
    def nbytes(self) -> int:
        return 3 * self.owner.nbytes + 2 * self.counts.nbytes


def _occupied(codes: Codes, subsets: Subsets) -> Iterator[Occupied]:
    pairs = PairCounter(codes, subsets.used()) if len(subsets) > _FEW_SUBSETS else None
    for places, variables in subsets.by_size():
        if pairs is not None:
            shared, left = pairs.plan(variables)
            for run in shared:
                yield from pairs.count(places[run], variables[run])
            places, variables = places[left], variables[left]
        yield from count_cells(codes, places, variables)


def _count_repeats(owner: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
    """Drop empty cells. Where tables are large, merge each one's equal small counts."""
    occupied = counts > 0
    if not occupied.all():
        owner, counts = owner[occupied], counts[occupied]
    if not len(owner) or len(owner) < _SMALL_COUNT * (np.ptp(owner) + 1) // 8:
        return owner, counts, np.ones(len(owner), int)
    first, large = owner.min(), np.flatnonzero(counts >= _SMALL_COUNT)
    keys = (owner - first) * _SMALL_COUNT + counts
    keys[large] = 0
    repeats = np.bincount(keys)
    small = np.flatnonzero(repeats[1:]) + 1
    return (
        np.concatenate([owner[large], first + small // _SMALL_COUNT]),
        np.concatenate([counts[large], small % _SMALL_COUNT]),
        np.concatenate([np.ones(len(large), int), repeats[small]]),
    )
