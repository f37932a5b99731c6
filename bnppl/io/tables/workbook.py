"""Read one sheet of an xlsx workbook."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import numpy as np
import openpyxl

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.io.files import Opened, reading
from bnppl.io.tables.layout import SAMPLE_ROWS, Row, find_layout
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import Batch, RawColumn, Source, as_text
from bnppl.io.tables.tidy import tidied

_BATCH_CELLS = 500_000
_SHEET_ROWS = 2**20
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*))?')
_RECALCULATE = (
    "holds formulas with no saved value but 0. Recalculate the workbook in a spreadsheet program "
    "and save it, or replace the formulas by their values."
)

SheetRow = tuple[int, list[Any]]


def file_source(file: Opened, options: ReadOptions) -> Source:
    with _parsing(file.name):
        book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True, keep_links=False)
        sheet, notes = _choose_sheet(book, options.sheet, file.name)
        rows = _rows(sheet)
        sample = list(islice(rows, SAMPLE_ROWS + min(options.header_row or 0, _SHEET_ROWS)))
    name = f"sheet {sheet.title!r} of {file.name}"
    width = max((len(cells) for _, cells in sample), default=0)
    text = [Row(number, list(map(as_text, _padded(cells, width)))) for number, cells in sample]
    layout = find_layout(text, options, name, "row")
    notes += layout.notes
    data = (row for row in chain(sample, rows) if row[0] > layout.after)

    def batches() -> Iterator[Batch]:
        while True:
            with _parsing(file.name):
                run = list(islice(data, max(1, _BATCH_CELLS // width)))
            if not run:
                return
            if any(len(cells) > width for _, cells in run):
                notes.append("Cells to the right of the last named column were left out.")
            columns = zip(*(_padded(cells, width) for _, cells in run), strict=True)
            yield Batch(list(map(RawColumn.of_objects, columns)), np.array([n for n, _ in run]))

    def kept() -> Iterator[Batch]:
        end = 0  # a row of totals is skipped, and may well be formulas
        for batch in tidied(batches(), layout.header, notes, omissions, "row"):
            end = batch.row_numbers.max(initial=end)
            yield batch
        with _parsing(file.name):
            found = _uncomputed(sheet, range(layout.after + 1, end + 1))
        faults.update({name: _RECALCULATE for k, name in enumerate(layout.header) if k in found})

    faults: dict[str, str] = {}
    omissions: list[str] = []
    return Source(name, layout.header, kept(), notes=notes, omissions=omissions, faults=faults)


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    # Its warnings are about styles and other trimmings.
    with reading(name, "an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        yield


def _uncomputed(sheet: Any, rows: range) -> set[int]:
    """The columns with formulas, if none has a saved value but the 0 that xlsxwriter puts in."""
    letters = set()
    with sheet._get_source() as xml:  # openpyxl gives a cell's formula or its value, never both
        while part := xml.read(2**22):
            for column, row, value in _FORMULA.findall(part):
                if value not in (b"", b"0"):
                    return set()
                letters |= {column.decode()} if int(row) in rows else set()
    return {openpyxl.utils.column_index_from_string(column) - 1 for column in letters}


def _choose_sheet(book: Any, wanted: str | int | None, name: str) -> tuple[Any, list[str]]:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        sheet = (by_number | sheets if isinstance(wanted, str) else by_number).get(str(wanted))
        if sheet is None:
            raise InputError(
                f"There is no sheet {wanted!r} in {name}.{suggestion(str(wanted), sheets)} "
                f"Give a number from 1, or one of {listing(sheets, 20)}."
            )
        return sheet, []
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    starts = {sheet.title: list(islice(_rows(sheet), 20)) for sheet in visible}
    filled = [title for title, rows in starts.items() if rows]
    if not filled:
        raise InputError(f"The table is empty: no visible sheet of {name} has any cells.")
    # A cover sheet has a few lines of text, each in one cell.
    tables = [title for title in filled if sum(len(cells) > 1 for _, cells in starts[title]) > 1]
    title = (tables or filled)[0]
    others = listing(other for other in filled if other != title)
    note = f"Read the sheet {title!r}, and not {others}. `sheet` chooses another."
    return sheets[title], [note] if others else []


def _rows(sheet: Any) -> Iterator[SheetRow]:
    """The rows that have a cell, without their empty ends."""
    sheet.reset_dimensions()  # some writers declare a size that cuts the sheet short
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _SHEET_ROWS), 1):
        cells = [_cell(value) for value in values]
        while cells and cells[-1] in (None, ""):
            cells.pop()
        if cells:
            yield number, cells


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).upper()  # as the sheet shows it, and as it would be saved in CSV
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    return value


def _padded(cells: list[Any], width: int) -> list[Any]:
    return cells[:width] + [None] * (width - len(cells))
