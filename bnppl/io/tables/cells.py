"""A small table as rows of text, for arc lists and matrices, whose reader finds the header."""

import io
import re
import warnings
from typing import Any

from bnppl.core.errors import InputError
from bnppl.io.files import Opened, read_text
from bnppl.io.tables.dialect import split_rows

# The header is a row like any other. Rows may differ in length, and an empty cell is "".
Rows = list[list[str]]


def rows_of_text(text: str) -> Rows:
    return rows_from_text(text)


def rows_of_file(file: Opened) -> Rows:
    """Text, a workbook with one filled sheet, or any other format of a table."""
    if file.kind == "text":
        return rows_of_text(read_text(file))
    return rows_from_workbook(file.stream.read())


def rows_of_frame(frame: Any) -> Rows:
    """A pandas, Polars or Arrow table. Row names in a pandas index come first, under ""."""
    from bnppl.io.tables.covariance import with_row_names
    from bnppl.io.tables.frames import frame_source

    source = frame_source(with_row_names(frame), None)
    rows = [list(source.header)]
    for batch in source.batches:
        rows += ([c.text_at(k) for c in batch.columns] for k in range(len(batch.row_numbers)))
    return rows


def rows_from_text(text: str) -> Rows:
    """Split with the delimiter that cuts the most lines in two or more."""
    kept = "\n".join(
        line for line in text.split("\n") if not re.match(r"(?i:sep=).$|[|: ]*--[-|: ]*$", line)
    )
    best: Rows = []
    most = -1
    for delimiter in "\t;,| ":
        try:
            rows = [row.cells for row in split_rows(kept, delimiter, 1, "the table")]
        except InputError:  # a quote may be open with this delimiter alone
            continue
        split = sum(len(row) > 1 for row in rows)
        # Spaces also occur inside names and titles, so they must do far better to win.
        if split > (2 * most + 1 if delimiter == " " and most else most):
            best, most = rows, split
    return best


def rows_from_workbook(content: bytes) -> Rows:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets]
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"Cannot read the workbook: {error}. Save it as CSV.") from None
    filled = [rows for rows in sheets if any(cell is not None for row in rows for cell in row)]
    if len(filled) != 1:
        raise InputError("The workbook must have one filled sheet. Save that sheet as CSV.")
    return [["" if cell is None else str(cell) for cell in row] for row in filled[0]]
