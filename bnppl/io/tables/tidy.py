"""Remove the rows of a file that are no observations: empty ones, repeated headers, footers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.io.tables.labels import TOTAL
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.raw import Batch

_SUMMARY = re.compile(r"(?:mean|average|median|sd|std|min|max):?", re.I)
_MAX_FOOTER_ROWS = 20


def tidied(
    batches: Iterator[Batch],
    header: Sequence[str],
    notes: list[str],
    omissions: list[str],
    unit: str,
) -> Iterator[Batch]:
    earlier: Batch | None = None
    held: Batch | None = None  # only the last batch can have a footer
    for batch in batches:
        batch = _without(batch, _rows_equal_to(batch, [""] * len(header)))
        repeats = _repeated_headers(batch, header)
        if len(repeats):
            notes.append("Skipped the rows that repeat the header.")
        batch = _without(batch, repeats)
        if len(batch.row_numbers):
            if held is not None:
                yield held
            earlier, held = held, batch
    if held is not None:
        end = _footer_start(held, earlier)
        if end < len(held.row_numbers):
            shown = next(text for column in held.columns if (text := column.text_at(end)))
            omissions.append(
                f"Skipped the end of the table from {unit} {held.row_numbers[end]:,} "
                f"({shown[:40]!r}), taken as totals or a footer."
            )
        yield replace(held.take(slice(end)), is_last=True)


def _without(batch: Batch, rows: Ints) -> Batch:
    return batch.take(np.delete(np.arange(len(batch.row_numbers)), rows)) if len(rows) else batch


def _rows_equal_to(batch: Batch, cells: Sequence[str]) -> Ints:
    rows = np.arange(len(batch.row_numbers))
    for column, cell in zip(batch.columns, cells, strict=True):
        if len(rows):
            rows = rows[column.equals(cell, rows)]
    return rows


def _repeated_headers(batch: Batch, header: Sequence[str]) -> Ints:
    """The headers of files that were joined. A label may equal its column's name, too."""
    rows = _rows_equal_to(batch, header)
    if not len(rows):
        return rows
    everywhere = np.arange(len(batch.row_numbers))
    named = [(column, name) for column, name in zip(batch.columns, header, strict=True) if name]
    is_label = any(column.equals(name, everywhere).sum() > len(rows) for column, name in named)
    is_common = len(rows) > max(1, len(everywhere) // 5)
    return rows[:0] if is_label or is_common or len(named) < 2 else rows


def _footer_start(batch: Batch, earlier: Batch | None) -> int:
    end = len(batch.row_numbers)
    while end > max(len(batch.row_numbers) - _MAX_FOOTER_ROWS, 0 if earlier else 2):
        cells = [(index, column.text_at(end - 1)) for index, column in enumerate(batch.columns)]
        filled = [(index, text) for index, text in cells if text]
        if not filled or not _is_footer(filled, batch.take(slice(end - 1)), earlier):
            break
        end -= 1
    return end


def _is_footer(filled: list[tuple[int, str]], above: Batch, earlier: Batch | None) -> bool:
    (index, title), *rest = filled
    if is_number(title) or any(not is_number(x) and not TOTAL.fullmatch(x) for _, x in rest):
        return False
    columns = [batch.columns[index] for batch in (above, earlier) if batch is not None]
    if any(column.equals(title, np.arange(len(column))).any() for column in columns):
        return False
    if TOTAL.fullmatch(title):
        return True
    if not rest:
        return index == 0 and (len(above.columns) > 2 or len(title.split()) > 2 or ":" in title)
    # "average" may be a level in a short table, or in a frequency table with its one number.
    is_long = earlier is not None or len(above.row_numbers) >= 10
    return is_long and len(rest) > 1 and _SUMMARY.fullmatch(title) is not None
