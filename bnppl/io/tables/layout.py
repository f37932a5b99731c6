"""Find the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bnppl.core.errors import InputError, listing
from bnppl.io.tables.labels import MISSING, clean
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.options import WHITESPACE, ReadOptions

SAMPLE_ROWS = 500
_MAX_TITLE_ROWS = 100
_SAMPLE_CELLS = 100_000
_UNIT = re.compile(r"\(.*\)|\[.*\]|:?-+:?|=+")


class Row(NamedTuple):
    number: int  # its line in a text file, or its row in a sheet
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


class Layout(NamedTuple):
    header: list[str]  # one name for each field of a data row; "" if it has none
    after: int  # the data are the rows with higher numbers
    notes: list[str]


def is_remark(first_cell: str) -> bool:
    """A comment, or the fence around a table that was copied from Markdown."""
    return first_cell.lstrip().startswith(("#", "```"))


def find_layout(sample: Sequence[Row], options: ReadOptions, source: str, unit: str) -> Layout:
    start = options.header_row or 1
    rows = [row for row in sample if row.number >= start and any(map(str.strip, row.cells))]
    if options.header_row and (not rows or rows[0].number != start):
        raise InputError(f"`header_row` is {start}, but that {unit} of {source} is empty.")
    if not rows:
        raise InputError(f"The table is empty: {source} has no header and no rows.")
    enough = max(20, _SAMPLE_CELLS // len(rows[-1].cells))
    rows = [
        Row(row.number, list(map(clean, row.cells))) for row in rows[: min(SAMPLE_ROWS, enough)]
    ]
    return _Search(rows, options, source, unit).layout()


class _Search:
    def __init__(self, rows: list[Row], options: ReadOptions, source: str, unit: str) -> None:
        self.rows, self.options, self.source, self.unit = rows, options, source, unit
        body = [row for row in rows[1:] if not is_remark(row.cells[0])] or rows
        body = [row for row in body if len(row.cells) > 1] or body
        lengths = Counter(len(row.cells) for row in reversed(body[-len(body) // 2 - 1 :]))
        self.width = lengths.most_common(1)[0][0]
        self.used = {
            index
            for row in body[len(body) // 2 :]
            for index, cell in enumerate(row.cells[: self.width])
            if cell
        }
        self.notes: list[str] = []

    def layout(self) -> Layout:
        if self.options.names is not None and self.options.header_row is None:
            return self._without_header(list(self.options.names))
        top = 0 if self.options.header_row else self._header_position()
        last = top
        while last + 1 < len(self.rows) and self._is_second_header(last + 1):
            last += 1
            if self._repeats_names(top) and not self._repeats_names(last):
                top = last  # the row above names groups of columns
            else:
                self.notes.append(
                    f"Skipped {self._quoted(last)}, taken as units or descriptions. "
                    "`header_row` makes it the header."
                )
        if top:
            self.notes.append(
                f"The header was found in {self.unit} {self.rows[top].number}, and what stands "
                "above it was skipped. `header_row` chooses another."
            )
        if self.options.header_row is None:
            self._require_names(top)
        header = self._fitted(self._names(top), last + 1)
        if self.options.names is not None:
            header = self._renamed(header, list(self.options.names))
        return Layout(header, self.rows[last].number, self.notes)

    def _header_position(self) -> int:
        rows = self.rows
        start = next((n for n, row in enumerate(rows) if not is_remark(row.cells[0])), len(rows))
        if start == len(rows):
            return 0
        if start and len(self._names(start - 1)) == self.width and not self._is_wordy(start):
            return start - 1  # a header behind a #, as NumPy writes it
        start = next(filter(self._follows_a_preamble, range(start + 1, start + 11)), start)
        candidates = range(start, min(len(rows), start + _MAX_TITLE_ROWS))
        full = next((n for n in candidates if self._is_full(rows[n])), None)
        if full is not None and (full == start or self._is_wordy(full)):
            return full
        # The first full row is data, so the header leaves some column unnamed.
        above = candidates if full is None else range(start, full)
        best = max(above, key=lambda n: (self._is_wordy(n), len(rows[n].filled)))
        names = len(rows[best].filled)
        is_title = 2 * names <= len(self.used) and names < len(self.used) - 1
        return full if full is not None and is_title else best

    def _follows_a_preamble(self, position: int) -> bool:
        """Whether this is a header under a few other lines and an empty one."""
        rows = self.rows
        if 2 * position >= len(rows) or rows[position].number == rows[position - 1].number + 1:
            return False
        if not self._is_full(rows[position]) or any(map(_UNIT.fullmatch, rows[position].filled)):
            return False
        is_alien = not any(self._looks_like_data(position)) and not MISSING & {
            *rows[position].cells
        }
        return is_alien and (self._numeric_columns(position) > 1 or self._heads_labels(position))

    def _heads_labels(self, position: int) -> bool:
        """Whether a row stands above several long columns that each repeat a few values."""
        cells = self.rows[position].cells
        columns = [self._below(position, index) for index, cell in enumerate(cells) if cell]
        return len(columns) > 2 and all(len(c) >= max(30, 10 * len(set(c))) for c in columns)

    def _is_full(self, row: Row) -> bool:
        """Whether a row could name every column, apart from a first one of row names."""
        cells = row.cells
        named = all(index < len(cells) and cells[index] for index in self.used if index)
        return named and (len(cells) <= self.width or not self._is_prose(row))

    def _is_prose(self, row: Row) -> bool:
        position = self.rows.index(row) + 1
        return position < len(self.rows) and self._is_wordy(position)

    def _below(self, position: int, index: int) -> list[str]:
        """A column's cells under a row, leaving out copies of that row."""
        own = self.rows[position].cells
        rows = (row.cells for row in self.rows[position + 1 :] if row.cells != own)
        return [cells[index] for cells in rows if index < len(cells) and cells[index]]

    def _looks_like_data(self, position: int) -> list[bool]:
        return [
            is_number(cell) or cell in self._below(position, index)
            for index, cell in enumerate(self.rows[position].cells)
            if cell
        ]

    def _is_wordy(self, position: int) -> bool:
        like_data = self._looks_like_data(position)
        return 4 * sum(like_data) <= len(like_data) and not self._has_number(position)

    def _has_number(self, position: int) -> bool:
        return any(map(is_number, self.rows[position].filled))

    def _repeats_names(self, position: int) -> bool:
        names = self.rows[position].filled
        return len(set(names)) < len(names) or len(names) < len(self.used) - 1

    def _is_second_header(self, position: int) -> bool:
        row = self.rows[position]
        if self._has_number(position) or MISSING & set(row.cells) or len(row.cells) > self.width:
            return False
        if len(row.filled) > 1 and all(re.fullmatch(":?-+:?|=+", cell) for cell in row.filled):
            below = (self._below(position, index) for index in self.used)
            if len(row.filled[0]) > 1 or all(row.filled[0] not in cells for cells in below):
                return len(row.filled[0]) > 1 or self._numeric_columns(position) > 0
        if any(self._looks_like_data(position)):
            return False
        numeric = self._numeric_columns(position)
        if numeric > 1 or (numeric and all(map(_UNIT.fullmatch, row.filled))):
            return True
        if not self._heads_labels(position):
            return False
        if all(map(_UNIT.fullmatch, row.filled)) or self._repeats_names(position - 1):
            return True
        recurs = any(other.cells == row.cells for other in self.rows[position + 1 :])
        if self.options.header_row is None and not recurs:
            raise InputError(
                f"In {self.source}, {self._quoted(position)} looks like a second header: none of "
                "its cells occurs again. Delete it, or pass `header_row` with the last row that "
                "is no data."
            )
        return False

    def _numeric_columns(self, position: int) -> int:
        """How many of a row's filled cells stand above numbers."""
        cells = self.rows[position].cells
        columns = [self._below(position, index)[:50] for index, cell in enumerate(cells) if cell]
        return sum(len(c) > 1 and sum(map(is_number, c)) >= 0.8 * len(c) for c in columns)

    def _require_names(self, position: int) -> None:
        names = self.rows[position].filled
        if not all(self._looks_like_data(position)):
            return
        advice = (
            "If there is no header, name the columns with `names`; if this is the header, pass "
            f"`header_row={self.rows[position].number}`."
        )
        counting = [str(number) for number in range(len(names) + 1)]
        if self._has_number(position) and names != counting[:-1]:
            raise InputError(
                f"In {self.source}, {self._quoted(position)} looks like data. {advice}"
            )
        self.notes.append(f"The header, {self._quoted(position)}, looks like data. {advice}")

    def _names(self, position: int) -> list[str]:
        first, *rest = self.rows[position].cells
        if first == "#" and len(rest) == self.width:
            return rest
        return [first if first[2:] in rest else re.sub(r"^# (?!of )", "", first), *rest]

    def _fitted(self, names: list[str], data_start: int) -> list[str]:
        """Give the header one name for each field of a data row."""
        data = [row.cells for row in self.rows[data_start:] if len(row.cells) == self.width]
        if len(names) == self.width - 1 and any(cells[-1] for cells in data):
            row_names = [cells[0] for cells in data]
            if _could_name_rows(row_names, self.options.delimiter):
                return ["", *names]  # as R's write.table saves it
        while len(names) > self.width and not names[-1]:
            names = names[:-1]
        spare = range(len(names), self.width)
        if data and not any(cells[index] for cells in data for index in spare):
            return names + [""] * len(spare)
        return names

    def _without_header(self, names: list[str]) -> Layout:
        first = next((n for n, row in enumerate(self.rows) if not is_remark(row.cells[0])), 0)
        row = self.rows[first]
        if row.cells == names:
            return Layout(names, row.number, [])
        if self._is_wordy(first) and (self._numeric_columns(first) or len(self.rows) > 30):
            raise InputError(
                f"`names` is for a table without a header, but {self._quoted(first)} looks like "
                f"one. To replace it, add `header_row={row.number}`."
            )
        return Layout(self._renamed(row.cells, names), row.number - 1, [])

    def _renamed(self, header: list[str], names: list[str]) -> list[str]:
        if len(names) > len(header) or any(header[len(names) :]):
            raise InputError(
                f"`names` has {len(names)} names, but {self.source} has {len(header)} columns."
            )
        return names + header[len(names) :]

    def _quoted(self, position: int) -> str:
        row = self.rows[position]
        return f"{self.unit} {row.number} ({listing((cell[:30] for cell in row.filled), 3)})"


def _could_name_rows(cells: Sequence[str], delimiter: str | None) -> bool:
    """Row names are distinct words or row numbers. Any other column has only lost its name."""
    if len(set(cells)) < len(cells) or any(is_number(x) and not x.isdigit() for x in cells):
        return False
    # R separates with spaces or tabs. In other files, shuffled numbers are more likely data.
    numbers = [(len(cell), cell) for cell in cells if cell.isdigit()]
    return delimiter in (WHITESPACE, "\t") or numbers == sorted(numbers)
