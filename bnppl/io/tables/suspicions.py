"""Doubts about a table once it is typed: codes for missing cells, IDs, and rows of summaries."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.text import counted
from bnppl.data.spill import pieces
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Categorical, Continuous, Table
from bnppl.io.tables.labels import MISSING_CODE

_NUMERIC_CODE = re.compile(r"-[1789]|-?(?:9+|9+[78]|77+|88+|99+\.99?|3276[78]|214748364[78])")
# A cell this large, and this many times the others, leaves their differences to rounding error.
_HUGE, _FAR = 1e13, 1e10
_COUNT_NAME = re.compile(r"counts?|freq|frequency|n|cases|(num[ _]?cases)", re.IGNORECASE)
_DAY = re.compile(r"(?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d")
_ROUNDING = 0.004  # of a sum, or of the standard deviation about a mean


def reviewed(table: Table, trusted: Collection[str] = ()) -> Table:
    """The table with a note for each doubt. The labels in `trusted` are known to be states."""
    columns, unreadable = dict(table.columns), dict(table.unreadable)
    far = {}
    for name, column in table.columns.items():
        if isinstance(column, Categorical):
            codes = [
                (f"{state!r} was read as a label", float(code))
                for code, state in _label_codes(column.states)
                if not column.listed and state not in trusted and code in column.values
            ]
        else:
            ends = _range(column.values)
            codes = list(_number_codes(column.values, *ends))
            if max(map(abs, ends)) >= _HUGE and len(rows := _far_rows(column.values)):
                far[name], value = rows, float(column.values[rows[0]])
                codes.append((f"{value!r} was read as a number", value))
            if column.guess and (what := _identifier(column.values[:1000])):
                advice = "Leave it out if it is no variable, or name it in `continuous`."
                guess = f"{name!r} {what}, but was read as numbers. {advice}"
                column = columns[name] = replace(column, guess=guess)
        for reading, value in codes:
            cells = counted(_cells(column.values, value), "cell")
            note = f"{name!r}: {reading} in {cells}. `na_values` marks it as missing."
            column = columns[name] = replace(column, notes=(*column.notes, note))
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
    notes = () if table.counts is not None or table.on_disk else _row_notes(table)
    return replace(table, columns=columns, unreadable=unreadable, notes=(*table.notes, *notes))


@lru_cache(maxsize=1024)
def _label_codes(states: tuple[str, ...]) -> list[tuple[int, str]]:
    whole = {int(state): state for state in states if re.fullmatch("-?[0-9]{1,9}", state)}
    scale = {n for n, state in whole.items() if not _NUMERIC_CODE.fullmatch(state)}
    scale -= {7, 8} if 9 in whole else set()
    for _ in range(3):  # a scale may run on into them
        scale |= {n for n in whole if n - 1 in scale or n + 1 in scale}
    are_words = 2 * sum(any(map(str.isalpha, state)) for state in states) > len(states)

    def is_code(state: str) -> bool:
        if not _NUMERIC_CODE.fullmatch(state) and not (state in ("7", "8") and 9 in whole):
            return bool(MISSING_CODE.fullmatch(state)) and not (state == "-" and "+" in states)
        is_apart = len(scale) > 1 and not min(scale) <= float(state) <= max(scale)
        return is_apart or len(state) > 2 - are_words

    return [(code, state) for code, state in enumerate(states) if is_code(state)]


def _range(values: Floats, above: float = -np.inf, below: float = np.inf) -> tuple[float, float]:
    """Of the numbers strictly between two limits. Both ends are NaN if there are none."""
    low = high = np.nan
    for piece in pieces(values):
        inside = (piece > above) & (piece < below) if min(-above, below) < np.inf else True
        low = np.fmin.reduce(piece, initial=low, where=inside)
        high = np.fmax.reduce(piece, initial=high, where=inside)
    return low, high


def _number_codes(values: Floats, low: float, high: float) -> Iterator[tuple[str, float]]:
    """The customary codes that stand apart from the other numbers, at either end."""
    codes = []
    while _NUMERIC_CODE.fullmatch(f"{low:.15g}"):
        codes.append(low)
        low = _range(values, above=low)[0]
    while _NUMERIC_CODE.fullmatch(f"{high:.15g}") and high > low:
        codes.append(high)
        high = _range(values, below=high)[1]
    for code in codes:
        if max(low - code, code - high) > max((high - low) / 3, 1) or code < 0 <= low:
            yield f"{code:.15g} was read as a number", code
    # Among wide-ranging numbers, such as incomes, a long code shows only by being frequent.
    for code in (10.0**digits - 1 for digits in range(3, 10) if 10**digits < high):
        if _cells(values, code) > max(2, len(values) / 100):
            yield f"{code:.15g} was read as a number", code


def _cells(values: np.ndarray, value: float) -> int:
    return sum(int((piece == value).sum()) for piece in pieces(values))


def _far_rows(values: Floats) -> Ints:
    far = np.flatnonzero(np.abs(values) >= _HUGE)
    usual = np.abs(_range(values, -_HUGE, _HUGE)).max()
    is_rare = 2 * len(far) <= len(values) or (values[far] == values[far[0]]).all()
    return far[(np.abs(values[far]) / _FAR > usual) & (is_rare and usual > 0)]


def _identifier(head: Floats) -> str | None:
    if all(_DAY.fullmatch(f"{x:.15g}") for x in head if x == x):
        return "looks like dates"
    if len(np.unique(head)) == len(head) > 20 and (
        np.ptp(head) < 1.2 * len(head) or (np.diff(head) > 0).all()
    ):
        return "counts the rows or the subjects"
    return None


def _row_notes(table: Table) -> Iterator[str]:
    for name in filter(_COUNT_NAME.fullmatch, table.names):
        others = [other for other in table.names if other != name]
        if name.lower().startswith("num") or (
            others
            and set(others) <= set(table.states)
            and len(distinct_rows(table.codes(others) + 1)[0]) == table.stored_rows
        ):
            yield (
                f"Each row was read as ONE observation. If {name!r} says how many it stands for, "
                "name it in `counts`."
            )
    columns = [c.values for c in table.columns.values() if isinstance(c, Continuous)]
    square = [values[: len(columns)] for values in columns]  # means and SDs may follow
    is_square = len(columns) > 2 and table.stored_rows - len(columns) in (0, 1, 2)
    if is_square and np.allclose(square, np.transpose(square)):
        yield (
            "The table is square and symmetric, but each row WAS COUNTED as an observation. If it "
            "is a covariance matrix, give its `sample_size`."
        )
    filled = [values for values in columns if len(values) > 5 and not np.isnan(values[-1])]
    # One column's last cell is near its mean too often to mean anything.
    for summary, fewest in (("sum", 1), ("mean", 2)):
        if len(filled) >= fewest and all(_ends_in(summary, values) for values in filled):
            yield (
                f"The last row holds the {summary} of the numbers above it, but WAS COUNTED as "
                "an observation. Delete it if it is none."
            )


@np.errstate(all="ignore")
def _ends_in(summary: str, values: Floats) -> bool:
    above, last = values[:-1][~np.isnan(values[:-1])], values[-1]
    if summary == "sum":
        return bool(abs(above.sum() - last) < _ROUNDING * abs(last))
    return len(above) > 1 and bool(abs(above.mean() - last) < _ROUNDING * above.std())
