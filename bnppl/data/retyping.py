"""Read a typed column the other way, as a prior or a likelihood needs it."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.names import loose_match
from bnppl.data.spill import pieces
from bnppl.data.table import Categorical, Column, Continuous, Table

MAX_LEVELS = 50  # of numbers that become states without being named in `categorical`
_EITHER_MARK = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def as_numbers(column: Categorical) -> Continuous | None:
    """None unless every state plainly spells a number."""
    try:
        numbers = np.array(column.states, float)
    except ValueError:
        return None
    # Among whole numbers, 1.000 is 1 or 1000, and only the reader knew which.
    in_doubt = column.guess and any(map(_EITHER_MARK.fullmatch, column.states))
    if in_doubt or not np.isfinite(numbers).all():
        return None
    return Continuous(np.append(numbers, np.nan)[column.values], column.notes)


def numbers_in(column: Column) -> Floats:
    """The number in each cell, or NaN if it holds none."""
    if isinstance(column, Continuous):
        return column.values
    return np.array([*map(_number, column.states), np.nan])[column.values]


def _number(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        return np.nan


def are_counts(numbers: Floats) -> bool:
    """Whether every cell is a whole number of at least 0, and small enough to add exactly."""
    return all(((x >= 0) & (x < 2**40) & (x == np.floor(x))).all() for x in pieces(numbers))


def cells_equal(values: np.ndarray, value: float) -> int:
    return sum(int((piece == value).sum()) for piece in pieces(values))


def cells_holding(column: Column, number: float) -> int:
    """How many cells hold this number, whether as a value or as a label."""
    if isinstance(column, Continuous):
        return cells_equal(column.values, number)
    codes = [code for code, state in enumerate(column.states) if _number(state) == number]
    return sum(cells_equal(column.values, code) for code in codes)


def retyped_note(name: str, was: Column, column: Column, reason: str) -> Column:
    kind = "categorical" if isinstance(column, Categorical) else "numbers"
    return replace(column, notes=(*was.notes, f"{name!r}: read as {kind}, because {reason}."))


def settled(table: Table, categorical: Collection[str], continuous: Collection[str]) -> Table:
    """Give these columns the type that a prior states, where theirs was only guessed."""
    changed = {}
    for name, was in table.columns.items():
        others = continuous if isinstance(was, Categorical) else categorical
        if not was.guess or not (name in others or loose_match(name, others)):
            continue
        column = as_numbers(was) if isinstance(was, Categorical) else table.grouping(name)
        if column is not None and len(getattr(column, "states", ())) <= MAX_LEVELS:
            changed[name] = retyped_note(name, was, column, "the prior says so")
    return replace(table, columns={**table.columns, **changed}) if changed else table
