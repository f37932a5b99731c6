"""Columns that a search leaves out: constants, row numbers, and dates written as numbers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bnppl.data.names import mention, name_words
from bnppl.data.subjects import has_measure_name, has_subject_name
from bnppl.data.table import Categorical, Column, Table

_HEAD = 10_000  # rows, which suffice to recognise a numbering
_DAY = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
_ROW_NAME = re.compile(r"obs|observation|no|nr|case|record|serial|seq|rownum|.*id")


def set_aside(table: Table, reasons: Mapping[str, str]) -> Table:
    """Make these columns no variables. They can still group the rows."""
    if not reasons:
        return table
    moved = {name: column for name, column in table.columns.items() if name in reasons}
    return replace(
        table,
        columns={name: column for name, column in table.columns.items() if name not in moved},
        intervened={name: rows for name, rows in table.intervened.items() if name not in moved},
        identifiers={**table.identifiers, **moved},
        unreadable={**table.unreadable, **reasons},
    )


def without_non_variables(table: Table, named: Collection[str] | None) -> Table:
    """Set aside the constants, and the numberings that the user neither named nor declared."""
    if table.from_covariance:
        return table
    if named is None:
        undeclared = (name for name in table.names if name not in table.doubts.declared)
        numberings = {name: _numbering(name, table.columns[name]) for name in undeclared}
        table = set_aside(table, {name: reason for name, reason in numberings.items() if reason})
    # An incomplete constant must go first, or it would count among the reasons to drop a row.
    for complete_only in (False, True):
        used = [name for name in table.names if named is None or name in named]
        rows = "complete row" if complete_only else "row"
        reasons = {
            name: f"Column {name!r} has the same value in every {rows}, so it shows no dependence."
            for name in _constants(table.select(used), complete_only)
        }
        table = set_aside(table, reasons)
    return table


def _constants(table: Table, complete_only: bool) -> list[str]:
    incomplete = table.incomplete if complete_only else []
    if complete_only and not (incomplete and table.can_spare_incomplete_rows):
        return []
    ends: dict[str, set[float]] = {name: set() for name in table.names}
    for whole_chunk in table.chunks():
        chunk = whole_chunk.without_rows(incomplete) if incomplete else whole_chunk
        for name, column in chunk.columns.items():
            if len(ends[name]) < 2 and len(values := column.values[~column.missing]):
                ends[name] |= {values.min(), values.max()}
    return [name for name in table.names if len(ends[name]) == 1]


def _numbering(name: str, column: Column) -> str | None:
    """Why the column only labels the rows, if it does."""
    head = column.values[:_HEAD]
    if isinstance(column, Categorical):
        kind, head = "categorical", head[head >= 0]
        are_dates = all(map(_DAY.fullmatch, column.states))
        counts_rows = has_subject_name(name) and _are_distinct(head)
    else:
        kind, head = "continuous", head[~np.isnan(head)]
        if not len(head) or (head % 1).any():
            return None
        are_dates = all(_DAY.fullmatch(f"{value:.0f}") for value in head)
        counts_rows = _are_distinct(head) and _counts_rows(name, head)
    if not are_dates and not counts_rows:
        return None
    holds = "holds dates as YYYYMMDD" if are_dates else "numbers the rows or the subjects"
    return f"Column {name!r} {holds}. To use it as a variable, pass {mention(kind, [name])}."


def _are_distinct(values: np.ndarray) -> bool:
    return len(np.unique(values)) > max(4, 0.9 * len(values))


def _counts_rows(name: str, values: np.ndarray) -> bool:
    is_dense = np.ptp(values) < 1.25 * len(values)
    steps = np.diff(values)
    is_sorted = bool((steps > 0).all() or (steps < 0).all())
    if has_subject_name(name) or (_ROW_NAME.fullmatch(name_words(name)) and is_dense):
        return True
    # A sorted measurement can be dense too, but it seldom starts at 0, 1, 101 or 1001.
    starts_a_count = re.fullmatch("[01]|10+[01]", f"{values.min():.0f}")
    return bool(is_dense and is_sorted and starts_a_count) and not has_measure_name(name)
