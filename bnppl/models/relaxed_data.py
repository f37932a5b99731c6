"""A family's rows, arranged for the relaxed models and for the checks that motivate them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.core.errors import InputError
from bnppl.data.table import Table
from bnppl.graph import Family
from bnppl.likelihoods import strata
from bnppl.likelihoods.hierarchical.arrays import Arrays, regression_arrays, table_arrays
from bnppl.likelihoods.strata import CountTable, RegressionData, expanded, repeated_rows
from bnppl.problem import Problem


def one_row_each(problem: Problem, *aligned: Ints | None) -> tuple[Problem, list[Ints | None]]:
    """Repeat a frequency table's rows if it has regressions, which need residuals."""
    table = problem.table
    if table.counts is None or not (table.continuous or problem.prior.likelihoods):
        return problem, list(aligned)
    rows = repeated_rows(table)
    repeated = replace(problem, table=expanded(table))
    return repeated, [None if values is None else values[rows] for values in aligned]


def regressions(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
) -> list[RegressionData]:
    return strata.regressions(problem.prior.standard(node), problem.table, node, parents, split)


def count_table(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
) -> CountTable:
    return strata.count_table(problem.prior.standard(node), problem.table, node, parents, split)


def hierarchical_arrays(problem: Problem, families: Sequence[Family], across_nodes: bool) -> Arrays:
    """The data of the hierarchical model of these families, which are all of one kind."""
    states = problem.table.states
    if families[0][0] in states:
        tables = [count_table(problem, *family) for family in families]
        return table_arrays(tables, [states[node] for node, _ in families])
    parts = [part for family in families for part in regressions(problem, *family)]
    return regression_arrays(parts, across_nodes)


def kept_rows(whole: Table, problem: Problem) -> Ints:
    """The stored rows of the table `whole` that `problem` uses: the complete ones."""
    columns = whole.matched(problem.dag.nodes).columns
    return np.flatnonzero(~np.any([columns[name].missing for name in problem.dag.nodes], axis=0))


def group_labels(whole: Table, problem: Problem, group: str) -> tuple[Ints, tuple[str, ...]]:
    """The group of each row that `problem` kept of the table `whole`, and the groups' names.

    Rows with no group form one of their own.
    """
    if not isinstance(group, str):
        raise InputError(f"`group` must be the name of one column; got {group!r}.")
    column = whole.grouping(group)
    values, codes = np.unique(column.values[kept_rows(whole, problem)], return_inverse=True)
    if len(values) < 2:
        raise InputError(
            "`group` needs a column with at least 2 different values in the rows used; "
            f"{group!r} has {len(values):,}."
        )
    return codes, tuple(column.states[value] if value >= 0 else "(missing)" for value in values)
