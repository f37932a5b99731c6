"""Read rows to predict, with the column types and states of the table that was fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.declared_states import with_states
from bnppl.data.table import Categorical, Column, Continuous, Table
from bnppl.io.tables.read import read_table


def align(data: Any, fitted: Table) -> Table:
    return read_new_rows(data, fitted.names, fitted.states)


def read_new_rows(data: Any, names: Sequence[str], states: Mapping[str, tuple[str, ...]]) -> Table:
    if not isinstance(data, Table):
        continuous = [name for name in names if name not in states]
        data = read_table(data, categorical=list(states), continuous=continuous)
    table = data.matched(names).select(names)
    columns = {name: _as_kind(table, name, name in states) for name in table.names}
    table = with_states(replace(table, columns=columns), states, "the fitted table")
    if incomplete := table.incomplete:
        raise InputError(
            f"The rows to predict have missing cells in {listing(incomplete)}. Drop those rows."
        )
    return table


def _as_kind(table: Table, name: str, categorical: bool) -> Column:
    """A few rows of whole numbers may have been typed otherwise than the whole table was."""
    column = table.columns[name]
    if categorical or not isinstance(column, Categorical):
        return table.grouping(name) if categorical else column
    try:
        return Continuous(np.array([*map(float, column.states), np.nan])[column.values])
    except ValueError:
        raise InputError(
            f"{name!r} was fitted as continuous, but the rows to predict hold "
            f"{listing(column.states)}."
        ) from None
