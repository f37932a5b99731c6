"""Many sets of variables at once, as bit masks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnppl.core.arrays import Flags, Ints

_WORD = np.dtype("<u8")


def ranks(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct values of non-negative `keys` in order, and each key's index among them."""
    span = int(keys.max(initial=0)) + 1
    if span > 32 * len(keys):
        return np.unique(keys, return_inverse=True)
    keys = keys.astype(np.intp, copy=False)
    seen = np.zeros(span, bool)
    seen[keys] = True
    values, index = np.flatnonzero(seen), np.empty(span, np.intp)
    index[values] = np.arange(len(values))
    return values, index[keys]


def runs(*columns: Ints) -> Ints:
    """Where each run of equal rows starts."""
    new = np.zeros(len(columns[0]), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def _unpack(bits: NDArray[np.uint64], variables: int) -> Flags:
    octets = np.ascontiguousarray(bits).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=variables, bitorder="little").view(bool)


def _bit(variable: Ints) -> NDArray[np.uint64]:
    return np.uint64(1) << (variable & 63).astype(_WORD)


def _no_bits(sets: int, names: Sequence[str]) -> NDArray[np.uint64]:
    return np.zeros((sets, len(names) // 64 + 1), _WORD)


@dataclass(frozen=True, eq=False)
class Subsets(Sequence[frozenset[str]]):
    """A sequence of sets of `names`. Bit i of a row of `bits` stands for `names[i]`."""

    names: tuple[str, ...]
    bits: NDArray[np.uint64]  # (sets, words)

    @classmethod
    def from_members(cls, names: tuple[str, ...], members: Flags) -> "Subsets":
        bits, packed = _no_bits(len(members), names), np.packbits(members, 1, bitorder="little")
        bits.view(np.uint8)[:, : packed.shape[1]] = packed
        return cls(names, bits)

    @classmethod
    def from_pairs(
        cls, names: tuple[str, ...], sets: int, owner: Ints, variable: Ints
    ) -> "Subsets":
        """Put each `variable` in the set numbered `owner`."""
        bits = _no_bits(sets, names)
        np.bitwise_or.at(bits.reshape(-1), owner * bits.shape[1] + (variable >> 6), _bit(variable))
        return cls(names, bits)

    @classmethod
    def singletons(cls, names: tuple[str, ...], variable: Ints) -> "Subsets":
        bits = _no_bits(len(variable), names)
        bits.reshape(-1)[np.arange(0, bits.size, bits.shape[1]) + (variable >> 6)] = _bit(variable)
        return cls(names, bits)

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.take(index)
        (members,) = _unpack(self.bits[index][None], len(self.names))
        return frozenset(self.names[variable] for variable in np.flatnonzero(members))

    def __or__(self, other: "Subsets") -> "Subsets":
        return Subsets(self.names, self.bits | other.bits)

    def __and__(self, other: "Subsets") -> "Subsets":
        return Subsets(self.names, self.bits & other.bits)

    def take(self, indices: Ints | Flags | slice) -> "Subsets":
        if isinstance(indices, slice) or indices.dtype == bool:
            return Subsets(self.names, self.bits[indices])
        return Subsets(self.names, self.bits.take(indices, axis=0))

    def within(self, kept: Flags) -> "Subsets":
        """Each set without the variables that `kept` does not mark."""
        return self & Subsets.from_members(self.names, kept[None])

    def sizes(self) -> Ints:
        return np.bitwise_count(self.bits).sum(axis=1, dtype=np.intp)

    def used(self) -> Ints:
        """The variables that occur in any of the sets."""
        return np.flatnonzero(_unpack(np.bitwise_or.reduce(self.bits)[None], len(self.names)))

    def distinct(self, *others: "Subsets") -> "tuple[Subsets, Ints]":
        """The distinct sets in order of their masks, and where each given set went."""
        bits = np.concatenate([self.bits, *(other.bits for other in others)])
        index = ranks(bits[:, -1])[1]
        for word in bits.T[-2::-1]:
            index = ranks(index * len(bits) + ranks(word)[1])[1]
        kept = _no_bits(int(index.max(initial=-1)) + 1, self.names)
        for column, word in zip(kept.T, bits.T, strict=True):
            column[index] = word
        return Subsets(self.names, kept), index

    def by_size(self) -> Iterator[tuple[Ints, Ints]]:
        """For each size but zero: the sets' indices, and their variables in rising order."""
        sizes = self.sizes()
        for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
            indices = np.flatnonzero(sizes == size)
            bits = self.bits.take(indices, axis=0)
            if bits.shape[1] == 1:
                members = np.flatnonzero(_unpack(bits, 64)) & 63
            else:  # among many variables, most words are empty
                row, word = np.nonzero(bits)
                found = np.flatnonzero(_unpack(bits[row, word, None], 64))
                members = 64 * word[found >> 6] + (found & 63)
            yield indices, members.reshape(-1, size)
