"""Read one sheet of an Excel workbook, through calamine."""

import re
import zipfile
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

from bnppl.core.errors import InputError, listing
from bnppl.io.files import Opened, reading
from bnppl.io.tables.header import SAMPLE_ROWS, Row, find_header
from bnppl.io.tables.labels import TOTAL, as_text
from bnppl.io.tables.options import ReadOptions, named_sheet
from bnppl.io.tables.source import Source, column_of, unreadable_column

_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*))?')
_RECALCULATE = (
    "holds formulas with no saved value but 0. Recalculate the workbook in a spreadsheet program "
    "and save it, or replace the formulas by their values."
)


class Sheet(NamedTuple):
    title: str
    number: int  # among the workbook's sheets, from 1
    rows: dict[int, list[Any]]  # the rows that have a cell, by their numbers, from column A
    wide_cells: list[tuple[int, range]]  # the row and the columns of cells merged sideways
    others: list[str]  # the filled sheets that were passed over unasked


def file_source(file: Opened, options: ReadOptions) -> Source:
    sheet = read_sheet(file, options.sheet)
    name = f"sheet {sheet.title!r} of {file.name}"
    sample = islice(sheet.rows.items(), SAMPLE_ROWS + (options.header_row or 0))
    text = [Row(number, list(map(as_text, cells))) for number, cells in sample]
    header = find_header(text, options, name, "row")
    last = options.last_row or max(sheet.rows)
    rows = {
        number: cells for number, cells in sheet.rows.items() if header.last_row < number <= last
    }

    _fill_wide_cells(sheet, rows, header.names, name)
    columns = [column_of([cells[k] for cells in rows.values()]) for k in range(len(header.names))]
    with reading(file.name, "an Excel workbook"):
        # A last row of totals is left out, and may well be formulas.
        has_totals = any(TOTAL.fullmatch(as_text(cell)) for cell in rows.get(last, ()))
        numbers = range(header.last_row + 1, last if has_totals else last + 1)
        for position in _uncomputed_columns(file, sheet, numbers):
            columns[position : position + 1] = [unreadable_column(len(rows), _RECALCULATE)]
    source = Source.of_columns(name, list(zip(header.names, columns, strict=False)))
    source.lines, source.notes = np.array(list(rows), int), header.notes
    if sheet.others:
        source.notes.append(
            f"Read the sheet {sheet.title!r}, and not {listing(sheet.others)}. "
            "`sheet` chooses another."
        )
    return source


def _fill_wide_cells(
    sheet: Sheet, rows: dict[int, list[Any]], header: list[str], name: str
) -> None:
    """Give the value of a cell that is merged sideways to each of its columns, in these rows."""
    named = {position for position, title in enumerate(header) if title}
    for number, columns in sheet.wide_cells:
        if number not in rows or (value := rows[number][columns.start]) is None:
            continue
        if len(named) > 1 and named <= set(columns):
            raise InputError(
                f"Row {number:,} of {name} is one merged cell, and no observation. Delete it. If "
                "it is a footer, give the last row of data as `last_row`."
            )
        for position in range(columns.start, min(columns.stop, len(header))):
            rows[number][position] = value


def read_sheet(file: Opened, wanted: str | int | None) -> Sheet:
    """A sheet by its name or number. By default, the first visible one that holds a table."""
    with reading(file.name, "an Excel workbook"):
        book = CalamineWorkbook.from_filelike(file.stream)
        worksheets = [x for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in worksheets]
        if wanted is None:
            visible = [x.name for x in worksheets if x.visible == SheetVisibleEnum.Visible]
            sheet, others = _first_table(book, visible, file.name)
        else:
            title = named_sheet(wanted, titles, file.name)
            sheet, others = book.get_sheet_by_name(title, load_merged_cells=True), []
        rows = _filled_rows(sheet)
        wide_cells = []
        # A merged cell keeps its value in its first row and column, but stands in all of them.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges:
            if left < len(rows.get(top + 1, ())):
                for number in filter(rows.__contains__, range(top + 1, bottom + 2)):
                    rows[number][left] = rows[top + 1][left]
                    wide_cells += [(number, range(left, right + 1))] * (right > left)
    return Sheet(sheet.name, titles.index(sheet.name) + 1, rows, wide_cells, others)


def _first_table(book: Any, titles: list[str], name: str) -> tuple[Any, list[str]]:
    """The sheet to read, and the titles of the other filled sheets."""
    filled: list[str] = []
    first_filled = first_table = None
    for title in titles:
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
        if not sheet.height:
            continue
        filled.append(title)
        first_filled = first_filled or sheet
        # A cover sheet has a few lines of text, each in one cell.
        if sum(len(row) - row.count("") > 1 for row in sheet.to_python(nrows=30)) > 1:
            first_table = first_table or sheet
    chosen = first_table or first_filled
    if chosen is None:
        raise InputError(f"The table is empty: no visible sheet of {name} has any cells.")
    return chosen, [title for title in filled if title != chosen.name]


def _filled_rows(sheet: Any) -> dict[int, list[Any]]:
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    return {
        number: [cell if cell is None or type(cell) is float else _value(cell) for cell in cells]
        for number, cells in enumerate(rows, 1)
        if cells.count(None) + cells.count("") < len(cells)
    }


def _value(cell: Any) -> Any:
    """What is no number is text, as the sheet would save it in CSV."""
    if isinstance(cell, CellError):
        return cell.value
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell if isinstance(cell, int) else str(cell) or None


def _uncomputed_columns(file: Opened, sheet: Sheet, rows: range) -> set[int]:
    """The columns with formulas, if none has a saved value but the 0 that xlsxwriter puts in.

    Calamine gives a formula's saved value, and does not tell that the cell is a formula.
    """
    member = f"xl/worksheets/sheet{sheet.number}.xml"  # as the programs that do this name it
    book = zipfile.ZipFile(file.stream) if zipfile.is_zipfile(file.stream) else None
    if book is None or member not in book.namelist():
        return set()
    columns = set()
    for letters, row, value in (match.groups() for match in _FORMULA.finditer(book.read(member))):
        if value not in (None, b"", b"0"):
            return set()
        if int(row) in rows:
            columns.add(sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])) - 1)
    return columns
