"""Gather one column batch by batch, without deciding its type before the last cell is seen."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.spill import Spill
from bnppl.io.tables.labels import clean
from bnppl.io.tables.numerals import NumberReader, is_number
from bnppl.io.tables.raw import MAX_STATES, RawColumn, spell

# Whole numbers with at most this many values are categorical unless the user says otherwise.
FEW_VALUES = 10
# Room for the most states, and for the ways of writing a missing cell.
_MAX_LABELS = MAX_STATES + 100


def narrow(states: int) -> type[np.signedinteger]:
    return np.int8 if states <= 127 else np.int16 if states <= 32_767 else np.int32


class Survey:
    """A column's distinct labels with their tallies, and its cells as codes into them.

    Once the column can only be continuous it is `numeric`: numbers are then stored as they come,
    and only the words among them join the labels. If it has too many labels of other kinds it is
    `overflowed`, and nothing more is stored.
    """

    def __init__(
        self,
        reader: NumberReader,
        spill: Spill,
        *,
        kind: str | None,
        missing_numbers: Sequence[float],
    ) -> None:
        self.reader = reader
        self.labels: list[str] = []
        self.tallies: list[int] = []
        self.first_rows: list[int] = []  # where each label first occurs
        self.known_values: dict[str, float] = {}  # of labels that came as numbers
        self.declared = self.ordered = self.coded = self.numeric = self.overflowed = False
        self.stored_numbers = 0
        self.all_whole = True
        self._kind = kind
        self._missing_numbers = missing_numbers
        self._spill = spill
        self._code: dict[str, int] = {}
        self._pieces: list[Callable[[], np.ndarray]] = []

    def add(self, raw: RawColumn, indices: Ints) -> None:
        if self.overflowed:
            return
        self.known_values.update(zip(raw.labels, raw.values, strict=False))
        self.ordered |= raw.ordered
        self.coded |= bool(raw.values)
        self.declared |= raw.declared and self._kind != "continuous"
        if not self.numeric and not self.declared and self._kind != "categorical":
            self.numeric = self._has_many_numbers(raw)
        if self.numeric:
            piece: np.ndarray = self._numbers(raw, indices)
        else:
            piece = self._codes(self._as_labels(raw), indices)
        self._pieces.append(self._spill.keep(piece))
        # A numeric column keeps the labels that it had before, and as many words again.
        if len(self.labels) > _MAX_LABELS * (1 + self.numeric):
            self.overflowed, self._pieces = True, []

    def _has_many_numbers(self, raw: RawColumn) -> bool:
        if raw.numbers is not None and raw.codes is None:
            sample = raw.numbers[:: max(1, len(raw) // 256)]
            distinct = len(np.unique(sample[np.isfinite(sample)]))
            if distinct > FEW_VALUES + len(self._missing_numbers):
                return True
            if raw.numbers.dtype.kind == "i" and _span(raw.numbers) <= FEW_VALUES:
                return False  # a later batch decides, if there is one
        if raw.numbers is None and len(self.labels) + len(raw.labels) <= _MAX_LABELS:
            return False
        numbers = () if raw.numbers is None else np.unique(raw.numbers)[: _MAX_LABELS + 1]
        labels = {*self.labels, *map(str.strip, raw.labels), *map(spell, numbers)}
        if len(labels) <= _MAX_LABELS:
            return False
        sample_labels = [*self.labels[:100], *raw.labels[:500], *map(spell, numbers[:500])]
        return 2 * sum(is_number(clean(label)) for label in sample_labels) > len(sample_labels)

    def _as_labels(self, raw: RawColumn) -> RawColumn:
        if raw.numbers is None:
            return raw
        values, codes = _distinct(raw.numbers)
        labels = list(map(spell, values))
        self.known_values.update(zip(labels, values.tolist(), strict=True))
        if raw.codes is not None:
            codes = np.where(raw.codes >= 0, raw.codes.astype(np.intp) + len(labels), codes)
        return RawColumn(codes, [*labels, *raw.labels])

    def _codes(self, raw: RawColumn, indices: Ints) -> Ints:
        assert raw.codes is not None
        tallies, firsts = _occurrences(raw.codes, len(raw.labels))
        lookup = [
            self._enter(clean(label), tally, index) if tally or self.declared else -1
            for label, tally, index in zip(
                raw.labels, tallies, indices[firsts].tolist(), strict=True
            )
        ]
        return _recoded(raw.codes, np.array([*lookup, -1], narrow(len(self.labels))))

    def _enter(self, label: str, tally: int, index: int) -> int:
        if not label:
            return -1
        code = self._code.setdefault(label, len(self.labels))
        if code == len(self.labels):
            self.labels.append(label)
            self.tallies.append(0)
            self.first_rows.append(index)
        if tally:
            earlier = self.first_rows[code] if self.tallies[code] else index
            self.first_rows[code] = min(index, earlier)
            self.tallies[code] += tally
        return code

    def _numbers(self, raw: RawColumn, indices: Ints) -> Floats:
        values = np.full(len(raw), np.nan) if raw.numbers is None else raw.numbers.astype(float)
        words = []
        if raw.codes is not None:
            used = np.flatnonzero(_occurrences(raw.codes, len(raw.labels))[0])
            lookup = np.full(len(raw.labels) + 1, np.nan)
            lookup[used] = self.reader.read([clean(raw.labels[code]) for code in used.tolist()])
            values = np.where(raw.codes >= 0, lookup[raw.codes], values)
            rows = np.flatnonzero((raw.codes >= 0) & np.isnan(values))
            words.append((RawColumn(raw.codes[rows], raw.labels), rows))
        odd = np.isinf(values)
        if self._missing_numbers:
            odd |= np.isin(values, self._missing_numbers)
        if odd.any():
            rows = np.flatnonzero(odd)
            words.append((self._as_labels(RawColumn(numbers=values[rows])), rows))
            values[rows] = np.nan
        for column, rows in words:
            if len(rows):
                self._codes(column, indices[rows])
        self.stored_numbers += len(values) - int(np.isnan(values).sum())
        self.all_whole = self.all_whole and not (np.floor(values) < values).any()
        return values

    def numbers(self, reader: NumberReader) -> Iterator[Floats]:
        """The cells so far in pieces, with NaN for any that is no number."""
        if self._pieces:
            yield from self.cells(np.array([*reader.read(self.labels), np.nan]))

    def cells(self, lookup: np.ndarray) -> Iterator[np.ndarray]:
        """The column in pieces, with `lookup[code]` for each label; its last entry is for -1."""
        for fetch in self._pieces:
            piece = fetch()
            yield piece if piece.dtype.kind == "f" else _recoded(piece, lookup)


def _occurrences(codes: Ints, labels: int) -> tuple[list[int], Ints]:
    """How often each code occurs, and in which row first."""
    if labels <= FEW_VALUES:
        matches = [codes == code for code in range(labels)]
        firsts = np.array([match.argmax() for match in matches], np.intp)
        return [int(np.count_nonzero(match)) for match in matches], firsts
    shifted, rows = codes.astype(np.intp) + 1, np.arange(len(codes))
    firsts = np.full(labels + 1, len(codes) - 1)
    np.minimum.at(firsts, shifted, rows)
    return np.bincount(shifted, minlength=labels + 1)[1:].tolist(), firsts[1:]


def _recoded(codes: Ints, lookup: np.ndarray) -> np.ndarray:
    if lookup.dtype.kind == "i" and lookup.tolist() == [*range(len(lookup) - 1), -1]:
        return codes.astype(lookup.dtype)
    return lookup.take(codes)


def _distinct(numbers: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Like `np.unique` with its inverse, but without a sort for integers in a short range."""
    if numbers.dtype.kind == "i" and (span := _span(numbers)) <= FEW_VALUES:
        low = numbers.min()
        return low + np.arange(span + 1), (numbers - low).astype(np.int8)
    return np.unique(numbers, return_inverse=True)


def _span(integers: Ints) -> int:
    return int(integers.max()) - int(integers.min())
