"""New rows, and their predictive density under the posterior of one family."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.data.declared_states import with_states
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


def read_new_rows(data: Any, names: Sequence[str], states: Mapping[str, tuple[str, ...]]) -> Table:
    if not isinstance(data, Table):
        continuous = [name for name in names if name not in states]
        data = read_table(data, categorical=list(states), continuous=continuous)
    data.require_rows("Prediction")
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
    if (numbers := as_numbers(column)) is None:
        raise InputError(
            f"{name!r} was fitted as continuous, but the rows to predict hold "
            f"{listing(column.states)}."
        )
    return numbers
