"""Review a typed table, and record the doubts that `bnppl.data.screening` will settle."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.text import counted
from bnppl.data.doubts import Doubts
from bnppl.data.retyping import cells_equal, cells_holding, numbers_in
from bnppl.data.subjects import repeated_subjects
from bnppl.data.table import Categorical, Table
from bnppl.io.tables.frequencies import weight_column
from bnppl.io.tables.labels import MISSING
from bnppl.io.tables.missing_codes import Code, label_codes, number_codes, value_range
from bnppl.io.tables.options import ReadOptions

# A cell this large, and this many times the others, leaves their differences to rounding error.
_HUGE, _FAR = 1e13, 1e10


def reviewed(table: Table, options: ReadOptions, missing_words: Collection[str] = ()) -> Table:
    """The table with its `doubts`, less those that `options` settle.

    `missing_words` are those that marked a missing cell in the file.
    """
    table, codes = _with_codes_noted(table, options)
    doubts: Doubts = table.doubts
    if codes and options.na_values is None:
        na_values = (*missing_words, *_as_na_values(table, codes))
        doubts = replace(doubts, missing_codes=codes, na_values=na_values)
    if options.counts is None and doubts.weights is None:
        weights, is_clear = weight_column(table)
        doubts = replace(doubts, weights=weights, is_frequency_table=is_clear)
    if table.counts is None:
        is_covariance = not options.continuous and _looks_like_covariances(table)
        doubts = replace(doubts, subjects=repeated_subjects(table), is_covariance=is_covariance)
    return replace(table, doubts=doubts)


def _with_codes_noted(
    table: Table, options: ReadOptions
) -> tuple[Table, dict[str, tuple[float, ...]]]:
    """The table with a note on each possible code for a missing cell, and the likely ones."""
    columns, unreadable = dict(table.columns), dict(table.unreadable)
    far, likely = {}, {}
    for name, column in table.columns.items():
        if isinstance(column, Categorical):
            # With an empty `na_values`, the user has said that NA and its like are labels.
            codes = label_codes(column, trusted=MISSING if options.na_values == () else ())
        else:
            ends = value_range(column.values)
            codes = list(number_codes(column, *ends))
            if max(map(abs, ends)) >= _HUGE and len(rows := _far_rows(column.values)):
                far[name] = rows
                codes.append(Code(repr(float(column.values[rows[0]])), True))
        for label, _ in codes:
            if isinstance(column, Categorical):
                reading, value = f"{label!r} was read as a label", float(column.states.index(label))
            else:
                reading, value = f"{label} was read as a number", float(label)
            cells = counted(cells_equal(column.values, value), "cell")
            note = f"{name!r}: {reading} in {cells}. `na_values` marks it as missing."
            column = columns[name] = replace(column, notes=(*column.notes, note))
        if any(code.is_likely for code in codes) and name not in table.doubts.declared:
            # Beside a likely 9, the 7 and 8 that stand apart with it are codes too.
            companions = ("7", "8", "-1") if len(codes) > 1 else ()
            likely[name] = tuple(float(x) for x, is_likely in codes if is_likely or x in companions)
    # Two columns with such a cell in one row are collinear, to the precision of floating point.
    far_cells = Counter(row for rows in far.values() for row in rows.tolist())
    for name, rows in far.items():
        if (row := next((row for row in rows if far_cells[row] > 1), None)) is not None:
            unreadable[name] = (
                f"In column {name!r}, {float(columns.pop(name).values[row])!r} (data row "
                f"{row + 1:,}) is so far from the other numbers that rounding would lose them. If "
                "it is a fill value, mark it as missing with `na_values`."
            )
    if not columns:
        reason = next(iter(unreadable.values()), "")
        raise InputError(f"No column of {table.source} can be a variable. {reason}".strip())
    return replace(table, columns=columns, unreadable=unreadable), likely


def _as_na_values(table: Table, codes: Mapping[str, tuple[float, ...]]) -> list[str]:
    """Each code, for all columns at once unless it is an ordinary value in one of them."""
    items = []
    for code in sorted({code for listed in codes.values() for code in listed}):
        coded = [name for name in codes if code in codes[name]]
        others = (c for n, c in table.all_columns.items() if n not in coded)
        is_count = table.counts is not None and code in table.counts
        text = repr(code).removesuffix(".0")
        if is_count or any(cells_holding(column, code) for column in others):
            items += [f"{name}={text}" for name in coded]
        else:
            items.append(text)
    return items


def _far_rows(values: Floats) -> Ints:
    far = np.flatnonzero(np.abs(values) >= _HUGE)
    usual = np.abs(value_range(values, -_HUGE, _HUGE)).max()
    is_rare = 2 * len(far) <= len(values) or (values[far] == values[far[0]]).all()
    return far[(np.abs(values[far]) / _FAR > usual) & (is_rare and usual > 0)]


def _looks_like_covariances(table: Table) -> bool:
    """Whether the numbers are a symmetric square or a triangle. Means and SDs may follow."""
    if not -1 <= table.stored_rows - len(table.names) <= 2 or not table.continuous:
        return False
    columns = [x for x in map(numbers_in, table.columns.values()) if not np.isnan(x).all()]
    size = len(columns)
    if not 2 < size <= table.stored_rows:
        return False
    square = np.array(columns)[:, :size]
    square = np.where(np.isnan(square), square.T, square)
    return bool((square.diagonal() > 0).all()) and np.allclose(square, square.T)
