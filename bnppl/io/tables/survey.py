"""Take stock of one Arrow column, so that later work is done for each label and not each cell."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
import pyarrow as pa

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.data.spill import pieces
from bnppl.io.tables.labels import FEW_VALUES, MAX_STATES, as_text, clean, spell
from bnppl.io.tables.numerals import PLAIN, NumberReader, evident_mark, is_number
from bnppl.io.tables.source import Facts, dictionary_codes

# Room for the most states, and for the ways of writing a missing cell.
_MAX_LABELS = MAX_STATES + 100
# With more numbers than this in its first cells, a column is read as numbers from the start.
_MANY_NUMBERS, _FIRST_CELLS = 10 * FEW_VALUES, 1000
_CELLS_IN_CACHE = 2**16
# The numbers that Arrow may read at face value, for each decimal mark.
_PLAIN_NUMBERS = {".": PLAIN.pattern, ",": PLAIN.pattern.replace(r"\.", ","), None: "[+-]?[0-9]+"}


class Survey:
    """A column's distinct labels, with their tallies, and its cells as codes into them.

    A column of many numbers has them in `numbers`, and only the words among them are labels.
    One with too many labels of other kinds is `overflowed`, and its cells are not kept.
    """

    def __init__(
        self,
        column: pa.ChunkedArray,
        facts: Facts,
        kept: Flags | None,
        reader: NumberReader,
        *,
        kind: str | None = None,
        missing_numbers: Sequence[float] = (),
    ) -> None:
        self.reader, self.facts = reader, facts
        self.declared = facts.declared and kind != "continuous"
        self.is_time = pa.types.is_temporal(column.type)
        self.known_values = dict(facts.values)  # of labels that came as numbers
        self.numbers: Floats | None = None  # NaN where a cell is a label, or empty
        self.overflowed = False
        self._may_be_numbers = not self.declared and kind != "categorical"
        self._missing_numbers = missing_numbers

        codes, labels = self._encoded(_simplified(column))
        if kept is not None and not self.overflowed:
            # A declared state counts if it never occurs, but not if only a row of totals had it.
            for code in np.setdiff1d(codes[~kept], [-1]).tolist() if self.declared else ():
                labels[code] = labels[code] if code in codes[kept] else ""
            codes = codes[kept]
            self.numbers = None if self.numbers is None else self.numbers[kept]
        counts = _tallies(codes, len(labels))
        self.tally: dict[str, int] = {}
        labels = list(map(clean, labels))
        for label, count in zip(labels, counts, strict=True):
            if label and (count or self.declared):
                self.tally[label] = self.tally.get(label, 0) + count
        self._codes, self._labels = codes, labels
        self.value = dict(zip(self.tally, self._values(list(self.tally)), strict=True))
        if self.declared and not pa.types.is_dictionary(column.type):  # as Parquet saves numbers
            in_order = sorted(self.tally, key=lambda x: (np.nan_to_num(self.value[x]), x))
            self.tally = {label: self.tally[label] for label in in_order}

    def cells(self, meaning: dict[str, int] | dict[str, float], empty: np.generic) -> np.ndarray:
        """The column, with a state number or a value for each label. Any other is `empty`."""
        lookup = np.array([*(meaning.get(x, empty) for x in self._labels), empty], empty.dtype)
        if self.numbers is None:
            cells = np.empty(len(self._codes), lookup.dtype)
            for codes, part in zip(
                pieces(self._codes, _CELLS_IN_CACHE), pieces(cells, _CELLS_IN_CACHE), strict=True
            ):
                lookup.take(codes, out=part, mode="wrap")
            return cells
        if np.isnan(lookup).all():
            return self.numbers
        return np.where(self._codes < 0, self.numbers, lookup[self._codes])

    def first_row(self, label: str) -> int:
        codes = [code for code, other in enumerate(self._labels) if other == label]
        return int(np.isin(self._codes, codes).argmax())

    @property
    def last_label(self) -> str:
        """The last cell, or "" if it is empty or one of the `numbers`."""
        return self._labels[self._codes[-1]] if self._codes[-1] >= 0 else ""

    def _values(self, labels: Sequence[str]) -> list[float]:
        """The number that each label stands for, and NaN for a word."""
        text = [label for label in labels if label not in self.known_values]
        values = dict(zip(text, self.reader.read(text), strict=True)) | self.known_values
        return [values[label] for label in labels]

    def _encoded(self, column: pa.ChunkedArray) -> tuple[Ints, list[str]]:
        """Each cell as a position among some labels, or as -1. The labels may repeat."""
        if pa.types.is_dictionary(column.type):
            seen = max((chunk.dictionary for chunk in column.chunks), key=len)
        else:
            seen = column.slice(0, _FIRST_CELLS).unique()
            if len(seen) > _MANY_NUMBERS and self._are_numbers(seen):
                return self._as_numbers(column, seen)
            if 2 * len(seen) > _FIRST_CELLS:  # it would be costly to encode a long column of IDs
                seen = column.slice(0, 2 * _MAX_LABELS).unique()
        if len(seen) <= _MAX_LABELS:
            encoded = _one_dictionary(column)
            seen = encoded.dictionary
        if len(seen) <= _MAX_LABELS:
            return dictionary_codes(encoded), self._spelled(seen)
        if self._are_numbers(seen):
            return self._as_numbers(column.cast(seen.type), seen)
        self.overflowed = True
        return np.full(1, -1), []

    def _spelled(self, labels: pa.Array) -> list[str]:
        if not pa.types.is_floating(labels.type):
            return list(map(as_text, labels.to_pylist()))
        numbers = labels.to_numpy(zero_copy_only=False)
        spelled = list(map(spell, numbers))
        self.known_values.update(zip(spelled, numbers.tolist(), strict=True))
        return spelled

    def _are_numbers(self, labels: pa.Array) -> bool:
        if not self._may_be_numbers or _is_numeric(labels):
            return self._may_be_numbers
        sample = _cleaned(labels[:500])
        return 2 * sum(map(is_number, sample)) > len(sample)

    def _as_numbers(self, column: pa.ChunkedArray, seen: pa.Array) -> tuple[Ints, list[str]]:
        if _is_numeric(column):
            numbers = np.array(column.to_numpy(), float)
        else:
            numbers = self._plain_numbers(column, seen)
        self.numbers = numbers
        if np.isfinite(numbers).all() and not self._missing_numbers:
            return np.broadcast_to(-1, len(numbers)), []
        codes = np.full(len(column), -1, np.int32)
        words: list[str] = []
        if not _is_numeric(column):
            rest = np.isnan(numbers)
            numbers[rest], codes[rest], words = self._numbers_and_words(column.filter(rest))
        # Infinities, and numbers that mark a missing cell, are judged as labels are.
        odd = np.isinf(numbers) | np.isin(numbers, self._missing_numbers)
        distinct, positions = np.unique(numbers[odd], return_inverse=True)
        codes[odd], numbers[odd] = len(words) + positions, np.nan
        return codes, words + self._spelled(pa.array(distinct))

    def _plain_numbers(self, text: pa.ChunkedArray, seen: pa.Array) -> Floats:
        """The cells that Arrow can read, which is many times faster. The others are NaN."""
        numbers, start = np.full(len(text), np.nan), 0
        if self.known_values:
            return numbers
        # If the first cells leave the decimal mark open, it is settled on all the others.
        sample = _cleaned(seen[:500])
        if mark := self.reader.mark or evident_mark(sample):
            self.reader.read(sample)
        for chunk in text.chunks:
            numbers[start : start + len(chunk)] = plain = _read_plain(chunk, mark)
            start += len(chunk)
            if "bare" not in self.reader.styles and len(examples := plain[np.abs(plain) > 0]):
                self.reader.styles["bare"] = spell(examples[0])
        return numbers

    def _numbers_and_words(self, text: pa.ChunkedArray) -> tuple[Floats, Ints, list[str]]:
        """Each cell as a number or NaN, its position among the words or -1, and those words."""
        if not len(text):
            return np.zeros(0), np.zeros(0, int), []
        encoded = _one_dictionary(text)
        labels = _cleaned(encoded.dictionary)
        values = np.array(self._values(labels))
        is_word = np.isnan(values)
        word_codes = np.where(is_word, is_word.cumsum() - 1, -1)
        cells = dictionary_codes(encoded)  # a null is -1, and so takes the entry that is appended
        words = list(compress(labels, is_word))
        return np.append(values, np.nan)[cells], np.append(word_codes, -1)[cells], words


def _cleaned(labels: pa.Array) -> list[str]:
    return [clean(as_text(label)) for label in labels.to_pylist()]


def _tallies(codes: Ints, labels: int) -> list[int]:
    if labels <= FEW_VALUES:  # comparing bytes is several times faster than a histogram
        small = codes.astype(np.int8) if labels else codes
        return [int(np.count_nonzero(small == code)) for code in range(labels)]
    return np.bincount(codes + np.intp(1), minlength=labels + 1)[1:].tolist()


def _read_plain(text: pa.Array, mark: str | None) -> Floats:
    import pyarrow.compute as pc

    if mark == "." or pc.all(pc.ascii_is_decimal(text)).as_py():
        with suppress(pa.ArrowInvalid):
            numbers = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
            if np.isfinite(numbers).all():  # "inf" and "nan" are words
                return numbers
    text = pc.ascii_trim_whitespace(text)
    is_plain = pc.match_substring_regex(text, f"^(?:{_PLAIN_NUMBERS[mark]})$")
    plain = pc.if_else(is_plain, text, None)
    if mark == ",":
        plain = pc.replace_substring(plain, ",", ".")
    return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _is_numeric(array: pa.Array | pa.ChunkedArray) -> bool:
    return pa.types.is_floating(array.type) or pa.types.is_integer(array.type)


def _simplified(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column as numbers, text, truth values or a dictionary."""
    kind = column.type
    if pa.types.is_dictionary(kind) or pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind):
        return pa.chunked_array([np.array(column.to_pylist(), float)])
    if _is_numeric(column) or pa.types.is_boolean(kind):
        return column
    if pa.types.is_timestamp(kind):  # in UTC, since Arrow may not know the time zone
        return column.cast(pa.timestamp(kind.unit)).cast(pa.string())
    if pa.types.is_date(kind) or pa.types.is_time(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    try:
        return column.dictionary_encode()
    except pa.ArrowNotImplementedError:  # as for lists
        return pa.chunked_array([list(map(as_text, column.to_pylist()))], pa.string())


def _one_dictionary(column: pa.ChunkedArray) -> pa.DictionaryArray:
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    if column.num_chunks == 1:
        return column.chunk(0)
    return column.unify_dictionaries().combine_chunks()
