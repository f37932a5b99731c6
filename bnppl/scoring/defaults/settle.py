"""The one function that settles what a user left unsaid. Every command calls it first."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from bnppl.core.errors import ResultWarning, require_choice
from bnppl.core.result import TableResult
from bnppl.data.hidden import Hidden, require_in_dag, state_choices, with_hidden
from bnppl.data.screening import screened
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.io.graphs.arrows import Names
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import MixedPrior, as_prior, with_both_types, with_likelihood
from bnppl.likelihoods.by_node import AUTO
from bnppl.likelihoods.choices import CONJUGATE, EVERY_NODE, Likelihoods, as_option, read_terms
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import (
    Missing,
    chosen_columns,
    incomplete_rows_rule,
    read_own_dag,
    require_columns,
)

SPARSE = "sparse"
AnyResult = TypeVar("AnyResult", bound=TableResult)


@dataclass(frozen=True, eq=False)
class Settled:
    """A command's input, with nothing left unsaid."""

    table: Table  # the whole table, with each column in the type that the prior needs
    prior: Prior
    dag: DAG | None  # the first of those given
    missing: Missing
    structure_prior: Any
    tests_groups: bool = False
    options: tuple[str, ...] = ()  # that state the same choices
    omissions: tuple[str, ...] = ()  # the notes on rows and columns that are not used

    def finish(self, result: AnyResult) -> AnyResult:
        """Record the choices, and raise as Python warnings what a script must not overlook."""
        if self.table.settled:  # the command that called this one does both
            return result
        for text in dict.fromkeys((*result.warnings, *result.problems, *self.omissions)):
            warnings.warn(text, ResultWarning, stacklevel=3)
        return replace(result, chosen=" ".join(self.options))


def settle(
    data: TableSource,
    prior: Prior | None,
    likelihood: Likelihoods = None,
    effect_scale: Any = None,
    *,
    dags: Sequence[Any] = (),
    columns: Names = (),
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    structure_prior: Any = None,
    searches: bool = False,
    chooses: bool = True,
    regresses: bool = True,
    keeps_rows: bool = True,
    tests_groups: bool = False,
) -> Settled:
    """Screen the table, choose the model and the priors, and decide on the incomplete rows.

    Args:
        data, prior, likelihood, effect_scale, columns, missing, hidden, group, structure_prior:
            As the user gave them.
        dags: The user's structures, which name the columns in use. Without any, `columns` does.
        searches: Whether the command compares all structures, even if it was given one.
        chooses: Whether the command draws conclusions, and so lets the evidence choose. One that
            computes a number for comparison with other tools keeps BDeu and BGe.
        regresses: Whether the command can work under the regressions.
        keeps_rows: Whether it can sum over missing cells.
        tests_groups: Whether it tests for differences between the groups, and so needs all rows.

    Raises:
        InputError: If the table leaves a question that only the user can answer.
    """
    effect_scale = None if effect_scale == () else effect_scale
    states = state_choices(hidden)[-1]
    is_open = prior is None and not read_terms(likelihood) and not states
    table, prior = with_likelihood(data, prior, likelihood, effect_scale)
    table, graphs = _with_dags(table, dags, states)
    first = graphs[0] if graphs else None
    is_sparse = searches and structure_prior is None
    structure_prior = SPARSE if is_sparse else structure_prior
    if table.settled:
        return Settled(table, as_prior(prior), first, missing, structure_prior)

    named = [node for node in first.nodes if node not in states] if first else None
    if columns and not first:
        named = list(chosen_columns(table, columns)[0].names)
    table = screened(table, named, searching=not first, group=group, tests_groups=tests_groups)
    if first:
        used, left_out = table.select(named or ()), tuple[str, ...]()
    else:
        used, left_out = chosen_columns(table, columns)

    options: list[str] = []
    arcs = [arc for graph in graphs for arc in graph.arcs]
    regresses = regresses and missing != "marginalize"
    if is_open and chooses:
        from bnppl.scoring.defaults import models

        model = models.chosen_model(used, arcs, regresses, effect_scale)
        table, prior = models.as_states(table, model.categorical), model.prior
        options += model.options()
    elif is_open and used.states and used.continuous:
        kind = EVERY_NODE if regresses else CONJUGATE
        table, prior = with_likelihood(table, prior, kind, None)
        options.append(as_option(kind))
    table = as_prior(prior).typed(table)
    used = table.select(used.names)
    if _has_auto(prior):
        from bnppl.scoring.defaults import models

        prior, numbers = models.with_numbers(used, prior, arcs)
        options += numbers

    options += [f"`structure_prior={SPARSE!r}`"] if is_sparse else []
    dropped: tuple[str, ...] = ()
    if not keeps_rows:
        require_choice("`missing`", missing or "drop", ("drop",))
    if missing is None and not states:
        missing, dropped = incomplete_rows_rule(used, prior, keeps_rows)
        options += ["`missing='marginalize'`"] if missing == "marginalize" else []
    omissions = (*table.omissions, *left_out, *dropped)
    return Settled(
        table,
        as_prior(prior),
        first,
        missing,
        structure_prior,
        tests_groups,
        (*options,),
        omissions,
    )


def _with_dags(
    table: Table, sources: Sequence[Any], hidden: dict[str, int]
) -> tuple[Table, list[DAG]]:
    """The DAGs, and the table with their spelling of its columns and the notes on reading them."""
    graphs = []
    for source in sources:
        graph, notes = read_own_dag(with_hidden(table, hidden), source)
        table = table.matched(node for node in graph.nodes if node not in hidden)
        table = replace(table, notes=(*table.notes, *notes)) if notes else table
        require_columns(with_hidden(table, hidden), graph)
        require_in_dag(hidden if len(hidden) == len(graph.nodes) else (), graph.nodes)
        graphs.append(graph)
    return table, graphs


def _has_auto(prior: Prior | None) -> bool:
    mixed = with_both_types(prior)
    return isinstance(mixed, MixedPrior) and AUTO in (mixed.dirichlet.ess, mixed.effect_scale)
