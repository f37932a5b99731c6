"""New rows, and their predictive density under the posterior of one family."""

import io
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.declared_states import with_states
from bnppl.data.names import loose_match
from bnppl.data.retyping import as_numbers
from bnppl.data.table import Categorical, Column, Table
from bnppl.io.tables.read import read_table
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.posterior import ContinuousPosterior

FamilyPosterior = CategoricalPosterior | ContinuousPosterior


def fit_family(prior: ResolvedPrior, node: str, parents: Sequence[str]) -> FamilyPosterior:
    part = prior.of(node)
    return part.routine("posterior", "fit")(part, prior.table, node, parents)


def row_terms(family: FamilyPosterior, dirichlet: Dirichlet | None, new: Table) -> Floats:
    """log p(x_i | pa_i, D) for each stored row of `new`; 0 where an experiment set the node."""
    if isinstance(family, ContinuousPosterior):
        terms = family.log_predictive(new)
    else:
        assert dirichlet is not None
        terms = family.log_predictive(dirichlet, new)
    return np.where(new.intervened.get(family.node, False), 0.0, terms)


def require_means(has_means: bool) -> None:
    if not has_means:
        raise InputError(
            "Prediction needs the means of the data, and the covariance matrix had none. Add a row "
            "named mean to it."
        )


def read_new_rows(
    data: Any, names: Sequence[str], states: Mapping[str, tuple[str, ...]], *, gaps: bool = False
) -> Table:
    """The columns `names` of the rows to predict, with the types and states that were fitted.

    With `gaps`, a categorical column may have missing cells, or be absent and so all missing.
    """
    given = (data if isinstance(data, Table) else _read_as_fitted(data, names, states)).matched(
        names
    )
    given.require_rows("Prediction")
    absent = _absent(given, names)
    _require_may_be_absent(given, names, absent, states if gaps else ())
    table = given.select(name for name in names if name not in absent)
    columns = {name: _as_kind(table, name, name in states) for name in table.names}
    table = with_states(replace(table, columns=columns), states, "the fitted table")
    if needed := [name for name in table.incomplete if not (gaps and name in states)]:
        raise InputError(
            f"The rows to predict have missing cells in {listing(needed)}. Drop those rows."
        )
    for name in table.incomplete:
        _require_unknown(table, name, is_typed=isinstance(data, Table))
    unknown = {name: Categorical(np.full(table.stored_rows, -1), states[name]) for name in absent}
    return replace(table, columns={**table.columns, **unknown})


def _read_as_fitted(data: Any, names: Sequence[str], states: Collection[str]) -> Table:
    """Read the rows with the fitted types, for those of the columns that they have."""
    stream = sys.stdin.buffer if isinstance(data, str) and data == "-" else data
    content = stream.read() if isinstance(stream, io.IOBase) else None  # a stream is read only once

    def read(columns: Sequence[str]) -> Table:
        source = data
        if content is not None:
            source = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
        categorical = [name for name in columns if name in states]
        continuous = [name for name in columns if name not in states]
        return read_table(source, categorical=categorical, continuous=continuous)

    try:
        return read(names)
    except InputError:
        # A type cannot be stated for an absent column. Any other error is raised again.
        absent = _absent(read([]), names)
        return read([name for name in names if name not in absent])


def _absent(table: Table, names: Sequence[str]) -> list[str]:
    present = [*table.all_columns, *table.unreadable]
    return [name for name in names if name not in present and not loose_match(name, present)]


def _require_may_be_absent(
    table: Table, names: Sequence[str], absent: Sequence[str], optional: Collection[str]
) -> None:
    """An absent column is summed over, so a slip in the header must not pass for one."""
    unused = [name for name in (*table.all_columns, *table.unreadable) if name not in names]
    for name in absent:
        misspelt = suggestion(name, unused)
        if misspelt:
            remedy = f"{misspelt} Rename that column, or remove it."
        elif name not in optional or len(absent) == len(names):
            remedy = " Add it, or fit without it."
        else:
            continue
        raise InputError(
            f"The rows to predict have no column {name!r}.{remedy} Their columns are "
            f"{listing([*table.all_columns, *table.unreadable], 12)}."
        )


def _require_unknown(table: Table, name: str, is_typed: bool) -> None:
    """Refuse missing cells that may not stand for unknown values."""
    if (table.columns[name].missing & table.intervened.get(name, False)).any():
        raise InputError(
            f"An experiment set {name!r} in rows to predict that do not give its value. Fill "
            "those cells in."
        )
    if not is_typed and _has_label_for_missing(table.states[name]):
        raise InputError(
            f"The rows to predict have missing cells in {name!r}, which cannot be told from one of "
            f"its states: {listing(table.states[name])}. Read them with bnppl.read_table and the "
            "options of the fitted table, or rename that state."
        )


def _has_label_for_missing(labels: Sequence[str]) -> bool:
    """Whether a file that held these labels would have a missing cell, as with the label NA."""
    table = read_table({"number": range(len(labels)), "label": labels}, categorical="label")
    return "label" not in table.columns or table.columns["label"].has_missing


def _as_kind(table: Table, name: str, categorical: bool) -> Column:
    """A few rows of whole numbers may have been typed otherwise than the whole table was."""
    column = table.columns[name]
    if categorical or not isinstance(column, Categorical):
        return table.grouping(name) if categorical else column
    if (numbers := as_numbers(column)) is None:
        raise InputError(
            f"{name!r} was fitted as continuous, but the rows to predict hold "
            f"{listing(column.states)}."
        )
    return numbers
