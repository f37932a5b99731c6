"""Read CSV and its relatives with Arrow, which is strict: every row has the header's width."""

import io
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bnppl.core.arrays import Ints
from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.core.text import counted
from bnppl.io.files import reading
from bnppl.io.tables.fields import NO_DELIMITER, find_delimiter, regular, split_rows
from bnppl.io.tables.header import SAMPLE_ROWS, find_header, is_one_column, is_remark
from bnppl.io.tables.options import WHITESPACE, ReadOptions
from bnppl.io.tables.source import Source, collected, require_width

BLOCK_CHARACTERS = 2**23
MAX_LINE_CHARACTERS = 2**24
_LONGEST_CELL_LINES = 1000
_SMALL_CHARACTERS = 2**18  # Python reads the numbers of such a file before Arrow's kernels load
_LABELS = pa.dictionary(pa.int32(), pa.string())


def text_blocks(text: io.TextIOWrapper, name: str) -> Iterator[str]:
    """Runs of whole rows."""

    def rest_of_line() -> str:
        line = text.readline(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} has a line of more than {MAX_LINE_CHARACTERS:,} characters. "
                "A table has one line for each observation."
            )
        return line

    with reading(name):
        while block := text.read(BLOCK_CHARACTERS):
            block += rest_of_line()
            # After an odd number of quotes, the block would end inside a cell.
            quotes = block.count('"') if '"' in block else 0  # looking is faster than counting
            more: list[str] = []
            while quotes % 2 and len(more) < _LONGEST_CELL_LINES and (line := rest_of_line()):
                more.append(line)
                quotes += line.count('"')
            yield "".join([block, *more])


def delimited_source(first: str, others: Iterator[str], name: str, options: ReadOptions) -> Source:
    """`first` is the first of the `text_blocks`."""
    above = (options.header_row or 1) - 1
    delimiter = options.delimiter or find_delimiter(first, above)
    sample = list(islice(split_rows(first, delimiter, name), above + SAMPLE_ROWS))
    if not options.delimiter and not options.names and is_one_column(sample[above:], delimiter):
        delimiter = NO_DELIMITER
        sample = list(islice(split_rows(first, delimiter, name), above + SAMPLE_ROWS))
    require_width(max((len(row.cells) for row in sample), default=0), name)
    header = find_header(sample, options, name, "line", delimiter)

    # A column of many different cells is cheaper as plain text than with a dictionary.
    types = [_LABELS] * len(header.names)
    if len(first) > _SMALL_CHARACTERS:
        body = [row.cells for row in sample if len(row.cells) == len(types)]
        for position, cells in enumerate(zip(*body, strict=True)):
            types[position] = pa.string() if 2 * len(set(cells)) > len(cells) else _LABELS

    parser = _Parser(name, delimiter, types, header.last_row + 1, options.last_row)
    body_text = "".join(first.split("\n", header.last_row)[header.last_row :])
    with progress("reading rows", None) as advance:
        table, mapping = collected(parser.tables(chain([body_text], others), advance))
    return Source(
        name,
        table.rename_columns(header.names),
        notes=[*header.notes, *parser.notes],
        mapping=mapping,
        lines=np.concatenate(parser.lines),
        unit="line",
        delimiter=delimiter,
    )


class _Parser:
    """Parses the blocks under the header, and keeps track of the line that each row came from."""

    def __init__(
        self, name: str, delimiter: str, types: list[Any], first_line: int, last_line: int | None
    ) -> None:
        self.name, self.delimiter, self.width = name, delimiter, len(types)
        self.types = {str(position): kind for position, kind in enumerate(types)}
        self.next_line, self.last_line = first_line, last_line
        self.lines: list[Ints] = []
        self.notes: dict[str, None] = {}

    def tables(self, blocks: Iterator[str], advance: Any) -> Iterator[pa.Table]:
        for block in blocks:
            if self.last_line is not None:
                wanted = max(0, self.last_line + 1 - self.next_line)
                block = "\n".join(block.split("\n", wanted)[:wanted])
            text = regular(block, self.delimiter)
            content = text.encode() if text.endswith("\n") else text.encode() + b"\n"
            line_count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
            yield self._table(content, line_count)
            self.next_line += line_count
            advance(line_count)
            if self.last_line is not None and self.next_line > self.last_line:
                return

    def _table(self, content: bytes, line_count: int) -> pa.Table:
        table, misfits = self._parsed(content, line_count)
        # Each row takes one line, and one more for every line break in its cells.
        spans = np.ones(len(table) + len(misfits), np.int32)
        fits = np.ones(len(spans), bool)
        for row in misfits:
            fits[row.number - 1] = False
            spans[row.number - 1] += row.text.count("\n")
        breaks = _line_breaks(table) if spans.sum() < line_count else {}
        for counts in breaks.values():
            spans[fits] += counts
        lines = self.next_line + np.cumsum(spans, dtype=np.int32) - spans
        self.lines.append(lines[fits])
        for position, counts in breaks.items():
            rows = np.flatnonzero(counts)
            for row in rows:
                if self._has_swallowed_rows(table[position][row].as_py(), position, len(rows) < 3):
                    raise self._open_quote(self.lines[-1][row])
        for row in misfits:
            self._skip_or_refuse(row.text, row.actual_columns, int(lines[row.number - 1]))
        return table

    def _parsed(self, content: bytes, line_count: int) -> tuple[pa.Table, list[Any]]:
        """The rows that have the right number of fields, and the others."""
        misfits = []
        # Arrow is fastest on pieces that fit in the processor's cache, but no row may be longer.
        piece = max(2**20, min(len(content), 200 * len(content) // line_count))

        def set_aside(row: Any) -> str:
            misfits.append(row)
            return "skip"

        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    column_names=list(self.types), use_threads=False, block_size=piece
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=b'"' in content,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                pyarrow.csv.ConvertOptions(column_types=self.types, check_utf8=False),
            )
        except pa.ArrowInvalid as error:
            raise InputError(
                f"After line {self.next_line - 1:,}, {self.name} has a row of over {piece:,} "
                "bytes. Is a double quote left open?"
            ) from error
        return table.combine_chunks(), misfits

    def _has_swallowed_rows(self, cell: str, position: int, is_unusual: bool) -> bool:
        """A quote that is left open makes one cell of the rows that follow it.

        `is_unusual` says that the column has hardly another cell of several lines.
        """
        counts = [line.count(self.delimiter) for line in cell.split("\n") if line.strip()]
        if len(counts) < 2:
            return False
        whole_rows = counts[1:].count(self.width - 1)
        ends_fit = (counts[0], counts[-1]) == (self.width - 1 - position, position)
        if ends_fit and (is_unusual or len(counts) > 2) and whole_rows >= len(counts) - 2:
            return True
        return whole_rows >= max(4, 0.75 * len(counts))

    def _skip_or_refuse(self, text: str, fields: int, line: int) -> None:
        if "\n" in text.strip():
            raise self._open_quote(line)
        if not text.strip(f' \t\n"\x1a\0{self.delimiter}'):
            return
        if is_remark(text):
            self.notes["Skipped the lines that begin with # or ``` and are no full rows."] = None
        else:
            raise self._ragged(text, fields, line)

    def _open_quote(self, line: int) -> InputError:
        return InputError(
            f"A double quote in line {line:,} of {self.name} is not closed there, which makes one "
            "cell of the rows that follow. Close or remove it."
        )

    def _ragged(self, text: str, fields: int, line: int) -> InputError:
        if fields > self.width:
            remedy = "Put a cell that holds the delimiter in double quotes"
        elif self.delimiter == WHITESPACE:
            remedy = "Write NA for a missing cell"
        else:
            remedy = "Complete or delete the row"
        return InputError(
            f"Line {line:,} of {self.name} ({text[:60]!r}) has {counted(fields, 'field')}, but "
            f"the header has {self.width}. {remedy}, or set `delimiter` (now {self.delimiter!r}) "
            "or `header_row`. If it is a footer, give the last line of data as `last_row`."
        )


def _line_breaks(table: pa.Table) -> dict[int, Ints]:
    """For each column, by position, the number of line breaks in each cell."""
    import pyarrow.compute as pc

    return {
        position: pc.count_substring(column.cast(pa.string()), "\n").to_numpy()
        for position, column in enumerate(table.columns)
    }
