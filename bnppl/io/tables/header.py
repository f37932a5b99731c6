"""Find the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bnppl.core.errors import InputError, listing
from bnppl.io.tables.labels import MISSING, MISSING_NUMBER, clean
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.options import WHITESPACE, ReadOptions

SAMPLE_ROWS = 500
_MAX_TITLE_ROWS = 100
_SAMPLE_CELLS = 100_000
_RULE = re.compile(r":?--+:?|:-:?|-:|==+")  # under the names of a Markdown table
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_CENSORED = re.compile(r"[<>≤≥]=? ?-?[\d.,]+")


class Row(NamedTuple):
    number: int  # its line in a text file, or its row in a sheet
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


class Header(NamedTuple):
    names: list[str]  # one for each field of a data row; "" if it has none
    last_row: int  # the data are the rows with higher numbers
    notes: list[str]


def is_remark(text: str) -> bool:
    """A comment, or the fence around a table that was copied from Markdown."""
    return text.lstrip().startswith(("#", "```"))


def is_one_column(sample: Sequence[Row], delimiter: str) -> bool:
    """Whether the delimiter only cuts up the cells of one column, as in 1,5 or New York."""
    rows = [row.cells for row in sample if row.filled and not is_remark(row.cells[0])]
    if 3 * sum(len(cells) == 1 for cells in rows[1:]) > 2 * len(rows[1:]):
        return True
    if len(rows) < 2 or len(rows[0]) > 1:
        return False
    if delimiter == ",":
        firsts = [cells[0] for cells in rows[1:]]
        is_numbered = len(firsts) > 2 and firsts == [str(k + 1) for k in range(len(firsts))]
        are_numbers = all(is_number(",".join(cells)) for cells in rows[1:4])
        # A header under a title may recur too, where files were joined, but not often.
        return (are_numbers and not is_numbered) or rows.count(rows[1]) > max(2, len(rows) / 10)
    return delimiter == WHITESPACE and rows[1] in rows[2:]


def find_header(
    sample: Sequence[Row], options: ReadOptions, source: str, unit: str, delimiter: str = ""
) -> Header:
    """Titles above the header are skipped, and so are units under it."""
    first, last = options.header_row or 1, options.last_row or float("inf")
    rows = [row for row in sample if first <= row.number <= last and any(map(str.strip, row.cells))]
    if options.header_row and (not rows or rows[0].number != first):
        raise InputError(f"`header_row` is {first}, but that {unit} of {source} is empty.")
    if not rows:
        raise InputError(f"The table is empty: {source} has no header and no rows.")
    enough = min(SAMPLE_ROWS, max(20, _SAMPLE_CELLS // len(rows[-1].cells)))
    top = _Top([Row(row.number, list(map(clean, row.cells))) for row in rows[:enough]], unit)
    if options.names is not None and options.header_row is None:
        return _without_header(top, list(options.names), source)

    notes = []
    position = end = 0 if options.header_row else top.first_names()
    while top.is_heading(end + 1):
        end += 1
        if top.repeats_names(position) and not top.repeats_names(end):
            position = end  # the row above names groups of columns
        else:
            notes.append(
                f"Skipped {top.quoted(end)}, taken as units or descriptions. "
                "`header_row` makes it the header."
            )
    if position:
        notes.append(
            f"The header was found in {unit} {top.rows[position].number}, and what stands above "
            "it was skipped. `header_row` chooses another."
        )
    if options.header_row is None:
        notes += _doubts(top, position, end, source)
    names = _fitted(top.names(position), top.rows[end + 1 :], top.width, delimiter)
    if options.names is not None:
        names = _renamed(names, list(options.names), source)
    return Header(names, top.rows[end].number, notes)


class _Top:
    """The first rows that are not empty. A name is a cell that is unlike the cells below it."""

    def __init__(self, rows: list[Row], unit: str) -> None:
        self.rows, self.unit = rows, unit
        body = [row for row in rows[1:] if not is_remark(row.cells[0])] or rows
        body = [row for row in body if len(row.cells) > 1] or body
        lower_half = body[(len(body) - 1) // 2 :]
        self.width = Counter(len(row.cells) for row in lower_half).most_common(1)[0][0]
        # The columns that need a name. A lone cell beside the table is a remark.
        filled = Counter(index for row in rows for index, cell in enumerate(row.cells) if cell)
        below = {index for row in lower_half for index, cell in enumerate(row.cells) if cell}
        self.used = {index for index in below if index < self.width and filled[index] > 1}

    def first_names(self) -> int:
        """The position of the first row that could be the header."""
        count = min(len(self.rows), _MAX_TITLE_ROWS)
        full = [position for position in range(count) if self._is_full(position)]
        for position in filter(self.may_follow_a_preamble, full[1:10]):
            if sum(self._columns_below(position)) > 1:
                return position
        if not full:
            return max(range(count), key=lambda position: len(self.rows[position].filled))
        first = full[0]
        if self.is_wordy(first) and not self._is_units(first):
            return first
        # That row may be data, under a header that leaves a column unnamed or follows NumPy's #.
        above = [position for position in range(first) if self._is_partial_header(position, first)]
        return max(above, key=self._fit_as_header, default=first)

    def may_follow_a_preamble(self, position: int) -> bool:
        """A preamble may be as wide as the table, but an empty row then sets it apart."""
        if not 0 < position < len(self.rows) / 2:
            return False
        above, row, below = self.rows[position - 1 : position + 2]
        if row.number - above.number <= below.number - row.number:
            return False
        is_repeated = any(row.cells == earlier.cells for earlier in self.rows[:position])
        if is_repeated or any(all(self.like_data(earlier)) for earlier in range(position)):
            return False
        return self._is_alien(position) and not self._is_units(position)

    def _is_partial_header(self, position: int, first_full: int) -> bool:
        if is_remark(self.rows[position].cells[0]):
            is_last = not is_remark(self.rows[position + 1].cells[0])
            return is_last and len(self.names(position)) == self.width
        named = len(self.rows[position].filled)
        lacks_one = named == len(self.used) - 1 and all(self.like_data(first_full))
        return 2 * named > len(self.used) or lacks_one

    def _fit_as_header(self, position: int) -> tuple[bool, bool, int]:
        is_names = self.is_wordy(position) and not self._is_units(position)
        is_comment = is_remark(self.rows[position].cells[0])
        named = sum(map(bool, self.names(position)))
        return is_names, is_names and not is_comment, -abs(self.width - named)

    def _is_full(self, position: int) -> bool:
        """Whether a row could name every column, apart from a first one of row names."""
        cells = self.rows[position].cells
        is_named = all(index < len(cells) and cells[index] for index in self.used if index)
        return is_named and not any(cells[self.width :]) and not is_remark(cells[0])

    def names(self, position: int) -> list[str]:
        first, *rest = self.rows[position].cells
        if first == "#" and len(rest) == self.width:
            return rest
        return [first if first[2:] in rest else re.sub(r"^# (?!of )", "", first), *rest]

    def _below(self, position: int, index: int) -> list[str]:
        """A column's cells under a row, leaving out copies of that row."""
        copy = self.rows[position].cells
        rows = (row.cells for row in self.rows[position + 1 :] if row.cells != copy)
        return [cells[index] for cells in rows if index < len(cells) and cells[index]]

    def like_data(self, position: int) -> list[bool]:
        """For each filled cell of a row, whether it is a number or recurs below."""
        cells = enumerate(self.rows[position].cells)
        return [is_number(x) or x in self._below(position, index) for index, x in cells if x]

    def is_wordy(self, position: int) -> bool:
        if any(map(is_number, self.rows[position].filled)):
            return False
        like_data = self.like_data(position)
        return 4 * sum(like_data) <= len(like_data)

    def _is_alien(self, position: int) -> bool:
        """Whether no cell of a row could be an observation's."""
        cells = self.rows[position].cells
        if any(is_number(cell) or cell in MISSING for cell in cells):
            return False
        return len(cells) <= self.width and not any(self.like_data(position))

    def _columns_below(self, position: int, cells_per_label: int = 10) -> tuple[int, int]:
        """How many of a row's words stand above numbers, and how many above a few labels."""
        numeric = labelled = 0
        for index, cell in enumerate(self.rows[position].cells):
            if not cell or cell.lower() in MISSING_NUMBER or _CENSORED.fullmatch(cell):
                continue
            below = self._below(position, index)
            if len(below) > 1 and sum(map(is_number, below[:50])) >= 0.8 * len(below[:50]):
                numeric += 1
            elif len(below) >= cells_per_label * max(3, len(set(below))):
                labelled += 1
        return numeric, labelled

    def _is_units(self, position: int) -> bool:
        return all(map(_UNIT.fullmatch, self.rows[position].filled))

    def repeats_names(self, position: int) -> bool:
        names = self.rows[position].filled
        return len(set(names)) < len(names) or len(names) < len(self.used) - 1

    def heads_numbers(self, position: int) -> bool:
        return self._columns_below(position)[0] > 0

    def heads_labels(self, position: int) -> bool:
        """Whether a row is like no other, though it stands above several columns of few labels."""
        if position >= len(self.rows) or not self._is_alien(position):
            return False
        words = len(self.rows[position].filled)
        if self.may_follow_a_preamble(position):
            return sum(self._columns_below(position, cells_per_label=2)) == words > 1
        return sum(self._columns_below(position)) == words > 2

    def is_heading(self, position: int) -> bool:
        """Whether a row under the first names is surely no observation."""
        if position >= len(self.rows):
            return False
        words = self.rows[position].filled
        if len("".join(words)) > 2 and all(map(_RULE.fullmatch, words)):
            return True
        if not self._is_alien(position):
            return False
        if set(words) == {"-"} and len(words) > 1:  # units, where no column has one
            return True
        numeric = self._columns_below(position)[0]
        # A name that is merged over both rows stands in each.
        if numeric == len(set(words) - set(self.rows[position - 1].cells)) == 1 < self.width:
            return True
        is_marked = self._is_units(position) or self.repeats_names(position - 1)
        return numeric > 1 or (is_marked and (numeric > 0 or self.heads_labels(position)))

    def quoted(self, position: int) -> str:
        row = self.rows[position]
        return f"{self.unit} {row.number} ({listing((cell[:30] for cell in row.filled), 3)})"


def _doubts(top: _Top, position: int, end: int, source: str) -> list[str]:
    """Stop if the header, or the row under it, could be read two ways. A weak doubt is a note."""
    later = filter(top.may_follow_a_preamble, range(end + 2, end + 10))
    for second in filter(top.heads_labels, (end + 1, *later)):
        if all(row.cells != top.rows[second].cells for row in top.rows[second + 1 :]):
            raise InputError(
                f"In {source}, {top.quoted(second)} looks like a second header: none of its cells "
                "occurs again. Delete it, or pass `header_row` with the last row that is no data."
            )
    if not all(top.like_data(position)):
        return []
    row = top.rows[position]
    advice = (
        "If there is no header, name the columns with `names`; if this is the header, pass "
        f"`header_row={row.number}`."
    )
    is_numbered = row.filled == list(map(str, range(len(row.filled))))  # as pandas names columns
    if any(map(is_number, row.filled)) and not is_numbered:
        raise InputError(f"In {source}, {top.quoted(position)} looks like data. {advice}")
    return [f"The header, {top.quoted(position)}, looks like data. {advice}"]


def _without_header(top: _Top, names: list[str], source: str) -> Header:
    first = next((n for n, row in enumerate(top.rows) if not is_remark(row.cells[0])), 0)
    row = top.rows[first]
    if row.cells == names:
        return Header(names, row.number, [])
    if top.is_wordy(first) and (top.heads_numbers(first) or len(top.rows) > 30):
        raise InputError(
            f"`names` is for a table without a header, but {top.quoted(first)} looks like one. "
            f"To replace it, add `header_row={row.number}`."
        )
    return Header(_renamed(row.cells, names, source), row.number - 1, [])


def _renamed(header: list[str], names: list[str], source: str) -> list[str]:
    if len(names) > len(header) or any(header[len(names) :]):
        raise InputError(f"`names` has {len(names)} names, but {source} has {len(header)} columns.")
    return names + header[len(names) :]


def _fitted(names: list[str], below: list[Row], width: int, delimiter: str) -> list[str]:
    """Give the header one name for each field of a data row, where that is safe."""
    data = [row.cells for row in below if len(row.cells) == width]
    is_one_short = len(names) == width - 1 and any(cells[-1] for cells in data)
    if is_one_short and _could_name_rows([cells[0] for cells in data], delimiter):
        return ["", *names]  # as R's write.table saves it
    while len(names) > width and not names[-1]:
        names = names[:-1]
    spare = range(len(names), width)
    if data and not any(cells[index] for cells in data for index in spare):
        return names + [""] * len(spare)
    return names


def _could_name_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Row names are distinct words or row numbers. Any other column has only lost its name."""
    if len(set(cells)) < len(cells) or any(is_number(x) and not x.isdigit() for x in cells):
        return False
    # R separates with spaces or tabs. In other files, shuffled numbers are more likely data.
    numbers = [(len(cell), cell) for cell in cells if cell.isdigit()]
    return delimiter in (WHITESPACE, "\t") or numbers == sorted(numbers)
