"""The rows under the header of a text file or a sheet that are no observations."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pyarrow as pa

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError
from bnppl.data.spill import release_pages
from bnppl.io.tables.labels import DATE, MISSING, TOTAL, clean
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.source import Source, dictionary_codes

_MAX_FOOTER_ROWS = 20
_ROWS_COMPARED, _COLUMNS_COMPARED = 200, 30
_STATISTIC = re.compile(r"(?:mean|average|median|sd|std|min|max):?", re.IGNORECASE)
_CAPTION = re.compile(r"\w[\w ]{0,20}:(?:\s.*)?", re.DOTALL)  # such as "Source: the archive"


def cells_with_text(column: pa.ChunkedArray, text: str) -> Flags:
    """Whether each cell is this text, apart from what cannot be seen."""
    if pa.types.is_dictionary(column.type):
        return np.concatenate([np.zeros(0, bool), *(_holding(x, text) for x in column.chunks)])
    import pyarrow.compute as pc

    if not pa.types.is_string(column.type):
        return column.is_null(nan_is_null=True).to_numpy() & (text == "")
    return pc.equal(pc.utf8_trim(column.fill_null(""), " \t\xa0\ufeff"), text).to_numpy()


def _holding(array: pa.DictionaryArray, text: str) -> Flags:
    labels = array.dictionary.to_pylist()
    spellings = (text, f"# {text}")  # the first name may have lost NumPy's mark
    matches = [isinstance(label, str) and clean(label) in spellings for label in labels]
    return np.array([*matches, text == ""])[dictionary_codes(array)]


def _rows_holding(source: Source, cells: Sequence[str]) -> Flags:
    same = np.ones(len(source.table), bool)
    for position, text in enumerate(cells):
        if same.any():
            same &= cells_with_text(source.table[position], text)
            release_pages(source.mapping)
    return same


def skip_empty_rows_and_headers(source: Source) -> None:
    header = source.header
    if (empty := _rows_holding(source, [""] * len(header))).any():
        source.leave_out(empty)
    copies = _rows_holding(source, header)
    named = {position: name for position, name in enumerate(header) if name}
    # Files that were joined repeat their header. But a label may equal its column's name, too.
    if 0 < copies.sum() <= max(1, len(copies) // 5) and len(named) > 1:
        occurrences = (cells_with_text(source.table[k], name).sum() for k, name in named.items())
        if all(count == copies.sum() for count in occurrences):
            source.leave_out(copies)
            source.notes.append("Skipped the rows that repeat the header.")


def settle_the_end(source: Source, is_stated: bool) -> None:
    """Leave out a last row named Total, and stop at other rows that may be a footer.

    With `is_stated`, the user has said where the table ends.
    """
    assert source.lines is not None
    positions = source.rows[-_ROWS_COMPARED:]
    text = source.text_rows(positions[0], _COLUMNS_COMPARED)
    end = _End([text[k - positions[0]] for k in positions], source.lines[positions].tolist())
    suspects = end.footer_rows()
    if not suspects:
        return
    line = end.lines[suspects[0]]
    shown = f"{source.unit} {line:,} ({next(filter(None, end.rows[suspects[0]]))[:60]!r})"
    if suspects == [len(positions) - 1] and end.is_surely_totals(-1):
        source.leave_out(positions[-1])
        source.omissions.append(f"Left out {shown}, taken as a row of totals.")
    elif not is_stated:
        raise InputError(
            f"In {source.name}, {shown} looks like a footer. If it is one, pass "
            f"`last_row={end.lines[suspects[0] - 1]}`. If it is an observation, pass "
            f"`last_row={end.lines[-1]}`."
        )


class _End:
    """The last rows of a table, as text."""

    def __init__(self, rows: list[list[str]], lines: list[int]) -> None:
        self.rows, self.lines = rows, lines
        self.words = [
            Counter({cell: count for cell, count in Counter(column).items() if _is_word(cell)})
            for column in zip(*rows, strict=True)
        ]

    def footer_rows(self) -> list[int]:
        """Those below the last ordinary row that are not shaped like observations."""
        suspects = []
        for row in reversed(range(max(2, len(self.rows) - _MAX_FOOTER_ROWS), len(self.rows))):
            words = self._words_of(row)
            is_familiar = any(self.words[column][word] > 1 for column, word in words.items())
            if is_familiar or (not words and self._is_complete(row)):
                break
            if words and self._is_footer(row, words):
                suspects.append(row)
        return suspects[::-1]

    def is_surely_totals(self, row: int) -> bool:
        """In a column of labels, "total" may also be a state, as of an operation."""
        words = self._words_of(row)
        is_named_so = all(map(TOTAL.fullmatch, words.values()))
        return is_named_so and not self._could_be_a_state(row, next(iter(words)))

    def _could_be_a_state(self, row: int, column: int) -> bool:
        has_states = self._repeats_labels(column) or 1 < len(self.words[column]) < 10
        return has_states and self._is_complete(row)

    def _is_complete(self, row: int) -> bool:
        """Whether it fills every column that the rows well above it all fill."""
        upper_half = self.rows[: max(2, len(self.rows) // 2)]
        return "" not in compress(self.rows[row], map(all, zip(*upper_half, strict=True)))

    def _words_of(self, row: int) -> dict[int, str]:
        return {k: cell for k, cell in enumerate(self.rows[row]) if cell in self.words[k]}

    def _repeats_labels(self, column: int) -> bool:
        return max(self.words[column].values()) > 1

    def _is_footer(self, row: int, words: dict[int, str]) -> bool:
        cells = self.rows[row]
        numbers = sum(map(is_number, cells))
        (column, first), *_ = words.items()
        if all(map(TOTAL.fullmatch, words.values())):
            return True
        captions = sum(_CAPTION.fullmatch(word) is not None for word in self.words[column])
        if _CAPTION.fullmatch(first) and not any(cells[:column]) and captions < 4:
            return True
        # A frequency table has one number in a row, and "average" may be a rating.
        is_rating = first.lower() == "average" and self._could_be_a_state(row, column)
        if _STATISTIC.fullmatch(first) and numbers > 1 and len(self.rows) > 10 and not is_rating:
            return True
        step = self.lines[row] - self.lines[row - 1] - "".join(self.rows[row - 1]).count("\n")
        follows_a_gap = step > np.median(np.diff(self.lines))
        is_sparse = "" in cells and not numbers
        return (follows_a_gap or is_sparse) and self._is_out_of_place(column, first)

    def _is_out_of_place(self, column: int, word: str) -> bool:
        """A new label is, unless its column has a new one in every row, as names and IDs do."""
        others = [other for other in self.words[column] if other != word]
        if self._repeats_labels(column) or 2 * len(others) < len(self.rows) - _MAX_FOOTER_ROWS:
            return True
        return all(len(word.split()) > len(other.split()) for other in others)


def _is_word(cell: str) -> bool:
    return bool(cell) and not (cell in MISSING or is_number(cell) or DATE.fullmatch(cell))
