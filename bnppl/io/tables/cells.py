"""A small table as rows of text, for arc lists and matrices, whose reader finds their header."""

from typing import Any

from bnppl.core.errors import InputError
from bnppl.io.files import Opened, read_text
from bnppl.io.tables.fields import Rows, rows_of_text
from bnppl.io.tables.labels import as_text
from bnppl.io.tables.options import ReadOptions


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
