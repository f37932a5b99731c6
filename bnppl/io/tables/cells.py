"""A small table as rows of text, for arc lists and matrices, whose reader finds their header."""

import re
from typing import Any

from bnppl.core.errors import InputError
from bnppl.io.files import Opened, read_text
from bnppl.io.tables.fields import find_delimiter, split_rows
from bnppl.io.tables.labels import as_text
from bnppl.io.tables.options import ReadOptions

# The header is a row like any other. Rows may differ in length, and an empty cell is "".
Rows = list[list[str]]

_MARKDOWN = re.compile(r"(?m)^(?:[|: ]*--[-|: ]*|```\w*)$")  # a table's rule, or a fence


def rows_of_text(text: str, delimiter: str | None = None, name: str = "the text") -> Rows:
    text = _MARKDOWN.sub("", text)
    rows = split_rows(text, delimiter or find_delimiter(text), name)
    return [row.cells for row in rows if any(map(str.strip, row.cells))]


def rows_of_file(file: Opened) -> Rows:
    """Text, a workbook with one filled sheet, or any other format of a table."""
    if file.kind == "text":
        return rows_of_text(read_text(file), name=file.name)
    if file.kind == "Excel":
        from bnppl.io.tables.workbook import read_sheet

        sheet = read_sheet(file, None)
        if sheet.others:
            raise InputError(f"{file.name} must have one filled sheet. Save that one as CSV.")
        return [list(map(as_text, cells)) for cells in sheet.rows.values()]
    from bnppl.io.tables.read import binary_source

    source = binary_source(file, ReadOptions())
    return [source.header, *source.text_rows()]


def rows_of_frame(frame: Any) -> Rows:
    """A pandas, Polars or Arrow table. Row names in a pandas index come first, under ""."""
    from bnppl.io.tables.frames import frame_source, with_row_names

    source = frame_source(with_row_names(frame), None)
    return [source.header, *source.text_rows()]
