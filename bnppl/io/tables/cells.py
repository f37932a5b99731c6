"""A small table as rows of text, for arc lists and matrices, whose header their own reader finds."""

from typing import Any

from bnppl.io.files import Opened, read_text

# The header is a row like any other. Rows may differ in length, and an empty cell is "".
Rows = list[list[str]]


def rows_of_text(text: str) -> Rows:
    from bnppl.io.graphs.tabular import rows_from_text

    return rows_from_text(text)


def rows_of_file(file: Opened) -> Rows:
    """Text, a workbook with one filled sheet, or any other format of a table."""
    from bnppl.io.graphs.tabular import rows_from_workbook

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
