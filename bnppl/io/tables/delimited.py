"""Read CSV and its relatives block by block.

Python's csv module reads the first block, so that a small file needs no other library. Arrow
reads the later ones, and hands back any that is irregular.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.io.files import Opened, decode, reading
from bnppl.io.tables.dialect import DECLARED_DELIMITER, find_delimiter, split_rows
from bnppl.io.tables.labels import as_windows_text, is_undecoded
from bnppl.io.tables.layout import SAMPLE_ROWS, Row, find_layout, is_remark
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.options import WHITESPACE, ReadOptions
from bnppl.io.tables.raw import MAX_LINE_CHARACTERS, Batch, Hints, RawColumn, Source
from bnppl.io.tables.tidy import tidied

FIRST_BLOCK = 2**21
BLOCK = 2**23
_LINE_CHARACTERS, _MAX_BLOCK_FACTOR = 4096, 8
_LONGEST_CELL_LINES = 1000


def delimited_source(
    text: str, blocks: Iterator[str], name: str, options: ReadOptions, notes: list[str]
) -> Source:
    """`text` is the first of the `text_blocks`, and `blocks` are the others."""
    line, delimiter = 1, options.delimiter
    if declared := DECLARED_DELIMITER.match(text):
        text, line, delimiter = text[declared.end() :], 2, delimiter or declared[1]
    above_header = min(max(0, (options.header_row or 1) - line), len(text))
    delimiter = delimiter or find_delimiter(text.split("\n", above_header)[-1])
    rows = split_rows(text, delimiter, line, name)
    sample = list(islice(rows, SAMPLE_ROWS + above_header))
    layout = find_layout(sample, replace(options, delimiter=delimiter), name, "line")
    notes += layout.notes
    body = _Body(name, delimiter, layout.header, notes)
    first = (row for row in chain(sample, rows) if row.number > layout.after)
    batches = body.batches(first, blocks, line + text.count("\n"))
    omissions: list[str] = []
    tidy = tidied(batches, layout.header, notes, omissions, "line")
    return Source(name, layout.header, tidy, "line", delimiter, notes, omissions, body.hints)


def text_blocks(file: Opened, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """Runs of whole rows."""
    text, name = decode(file, encoding), file.name

    def rest_of_line() -> str:
        line = text.readline(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} has a line of more than {MAX_LINE_CHARACTERS:,} characters. "
                "A table has one line for each observation."
            )
        return line

    def block(size: int) -> str:
        parts = [text.read(size), rest_of_line()]
        quotes = sum(part.count('"') for part in parts)
        while quotes % 2 and parts[-1] and len(parts) < _LONGEST_CELL_LINES:
            parts.append(rest_of_line())
            quotes += parts[-1].count('"')
        return "".join(parts)

    size = FIRST_BLOCK
    while True:
        with reading(name):
            try:
                found = block(size)
            except UnicodeError as error:
                raise InputError(
                    f"{name} is not valid {text.encoding} text. "
                    "Name its encoding with `encoding`, or save it as UTF-8."
                ) from error
        if not found:
            return
        if is_undecoded(found):
            found = as_windows_text(found)
            notes.append(
                f"{name} is not UTF-8, and was read as Windows-1252. If its names or labels look "
                "garbled, name its encoding with `encoding`."
            )
        yield found
        # Each column costs a fixed time in each block, so long lines need larger blocks.
        line = found.find("\n", len(found) // 2) - found.rfind("\n", 0, len(found) // 2)
        size = BLOCK * min(max(1, line // _LINE_CHARACTERS), _MAX_BLOCK_FACTOR)


class _Body:
    """The rows under the header, each checked to have the header's number of fields."""

    def __init__(self, name: str, delimiter: str, header: list[str], notes: list[str]) -> None:
        self.name, self.delimiter, self.notes = name, delimiter, notes
        self.width = len(header)
        self.least = max((index + 1 for index, column in enumerate(header) if column), default=1)
        self.hints = Hints()
        self.footer: Row | None = None  # a lone line of text, which only the end may have

    def batches(self, first: Iterable[Row], blocks: Iterator[str], line: int) -> Iterator[Batch]:
        yield self._batch(first)
        if (second := next(blocks, None)) is not None:
            from bnppl.io.tables.arrow_csv import parse_block

            with progress("reading rows", None) as advance:
                for text in chain([second], blocks):
                    batch = None
                    if self.delimiter != WHITESPACE and self.footer is None:
                        batch = parse_block(text, self.delimiter, self.width, line, self.hints)
                    yield batch or self._batch(split_rows(text, self.delimiter, line, self.name))
                    lines = text.count("\n")
                    line += lines
                    advance(lines)
        if self.footer is not None:
            self.notes.append(
                f"Skipped the end of the file from line {self.footer.number:,} "
                f"({self.footer.cells[0][:40]!r}), taken as a footer."
            )

    def _batch(self, rows: Iterable[Row]) -> Batch:
        kept = [
            row
            for row in rows
            if (len(row.cells) == self.width and self.footer is None) or self._mend(row)
        ]
        indices = np.array([row.number for row in kept], np.int64)
        cells = zip(*(row.cells for row in kept), strict=True) if kept else [()] * self.width
        columns = [RawColumn.of_text(column) for column in cells]
        for column in columns:
            self._refuse_swallowed_rows(column, indices)
        return Batch(columns, indices)

    def _mend(self, row: Row) -> bool:
        """Fit a row of another length to the header. False if it is to be skipped."""
        cells = row.cells
        if not any(cell.strip(" \t\x1a\0") for cell in cells):
            return False
        if is_remark(cells[0]) and len(cells) != self.width:
            self.notes.append("Skipped the lines that begin with # or ``` and are no full rows.")
            return False
        if len(cells) == 1 < self.least and not is_number(cells[0].strip()):
            self.footer = self.footer or row
            return False
        if self.footer is not None:
            raise self._ragged(self.footer)
        if len(cells) < self.least or any(map(str.strip, cells[self.width :])):
            raise self._ragged(row)
        cells[:] = (cells + [""] * self.width)[: self.width]
        return True

    def _ragged(self, row: Row) -> InputError:
        found = len(row.cells)
        if found > self.least:
            remedy = "Put a cell that holds the delimiter in double quotes"
        elif self.delimiter == WHITESPACE:
            remedy = "Write NA for a missing cell"
        else:
            remedy = "Complete or delete the row"
        shown = self.delimiter.join(row.cells)[:60]
        return InputError(
            f"Line {row.number:,} of {self.name} ({shown!r}) has {found} "
            f"field{'s' * (found != 1)}, but the header has {self.least}. {remedy}, or set "
            f"`delimiter` (now {self.delimiter!r}) or `header_row`."
        )

    def _refuse_swallowed_rows(self, column: RawColumn, indices: np.ndarray) -> None:
        """Two stray quotes make one cell of all the rows between them."""
        if self.width == 1 or "\n" not in "".join(column.labels):
            return
        for code, label in enumerate(column.labels):
            lines = label.split("\n")
            fields = (line.count(self.delimiter) + 1 for line in lines[1:-1])
            spans = label.count(self.delimiter) == (len(lines) - 1) * (self.width - 1)
            if (
                len(lines) > 1
                and spans
                and all(count == self.width for count in fields)
                and (len(lines) > 2 or self.width > 3)
            ):
                line = indices[np.argmax(column.codes == code)]
                raise InputError(
                    f"A double quote in line {line:,} of {self.name} makes one cell of "
                    f"{len(lines):,} lines that look like rows. Close or remove it."
                )
