"""The one function that settles what a user left unsaid. Every command calls it first."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from bnppl.core.errors import ResultWarning, require_choice
from bnppl.core.result import TableResult
from bnppl.data.hidden import Hidden, require_in_dag, state_choices, with_hidden
from bnppl.data.names import mention
from bnppl.data.screening import screened
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.io.graphs.constraints import Names
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import MixedPrior, as_prior, with_both_types, with_likelihood
from bnppl.likelihoods.by_node import AUTO
from bnppl.likelihoods.choices import (
    CONJUGATE,
    EVERY_NODE,
    Likelihoods,
    has_regressions,
    read_terms,
)
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import (
    Missing,
    chosen_columns,
    incomplete_rows_rule,
    left_out_notes,
    read_own_dag,
    require_columns,
)

SPARSE = "sparse"
_SCALE_FACTOR = 4  # either way, which is a factor of 16 in the variance of the effects
AnyResult = TypeVar("AnyResult", bound=TableResult)


@dataclass(frozen=True, eq=False)
class Settled:
    """A command's input, with nothing left unsaid."""

    table: Table  # the whole table, with each column in the type that the prior needs
    prior: Prior
    dag: DAG | None  # the first of those given
    columns: Names
    missing: Missing
    structure_prior: Any
    vary: str | None = None  # the range of a sweep that is centred on the choice
    # The options that state the same choices: of the model, and of the rest.
    model_options: tuple[str, ...] = ()
    other_options: tuple[str, ...] = ()
    omissions: tuple[str, ...] = ()  # the notes on rows and columns that are not used

    @property
    def table_for_parts(self) -> Table:
        """For a command to pass to the commands that it runs, which then settle nothing again."""
        return replace(self.table, settled_as=self.model_options)

    def finish(self, result: AnyResult) -> AnyResult:
        """Record the choices, and raise as Python warnings what a script must not overlook."""
        if self.table.settled_as is not None:  # the command that ran this one does both
            return result
        for text in dict.fromkeys((*result.warnings, *result.problems, *self.omissions)):
            warnings.warn(text, ResultWarning, stacklevel=4)
        options = (*self.model_options, *self.other_options)
        return replace(result, chosen=" ".join(options)) if options else result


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
    sweeps: bool = False,
    estimates: bool = False,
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
        sweeps: Whether it varies the prior, and was not told how.
        estimates: Whether it gives the parameters' posterior, and not the evidence.
        chooses: Whether it draws conclusions, and so lets the evidence choose. One that computes
            a number for comparison with other tools keeps BDeu and BGe.
        regresses: Whether it can work under the regressions.
        keeps_rows: Whether it can sum over missing cells.
        tests_groups: Whether it tests for differences between the groups, and so needs all rows.

    Raises:
        InputError: If the table leaves a question that only the user can answer.
    """
    allowed = ("drop", "marginalize") if keeps_rows else ("drop",)
    require_choice("`missing`", missing or "drop", allowed)
    effect_scale = None if isinstance(effect_scale, tuple) and not effect_scale else effect_scale
    states = state_choices(hidden)[-1]
    is_unsaid = prior is None and not read_terms(likelihood) and not states
    table, prior = with_likelihood(data, prior, likelihood, effect_scale)
    table, graphs = _with_dags(table, dags, states)
    dag, other_options = graphs[0] if graphs else None, []
    if searches and structure_prior is None:
        structure_prior = SPARSE
        other_options.append(mention("structure_prior", SPARSE))
    if table.settled_as is not None:
        stated = as_prior(prior), dag, columns, missing, structure_prior
        return Settled(table, *stated, model_options=table.settled_as)

    if dag:
        names = tuple(node for node in dag.nodes if node not in states)
        table = screened(table, names, searching=False, group=group, tests_groups=tests_groups)
        left_out = tuple[str, ...]()
    else:
        table, names, left_out = _for_search(table, columns, group, tests_groups)
        columns = names if columns else ()

    arcs, model_options = [arc for graph in graphs for arc in graph.arcs], list[str]()
    drops = missing == "drop"
    if is_unsaid:
        regresses = regresses and missing != "marginalize"
        if chooses:
            from bnppl.scoring.defaults import models  # a plain score need not load the pilot

            model = models.chosen_model(table.select(names), arcs, drops, regresses, effect_scale)
            model = model.for_estimates(table.rows) if estimates else model
            table, prior = models.as_states(table, model.categorical), model.prior
            model_options += model.options()
        elif len({name in table.states for name in names}) > 1:
            kind = EVERY_NODE if regresses else CONJUGATE
            table, prior = with_likelihood(table, prior, kind, None)
            model_options.append(mention("likelihood", kind))
    table = as_prior(prior).typed(table)
    if _has_auto(prior):
        from bnppl.scoring.defaults.models import with_numbers

        prior, numbers = with_numbers(table.select(names), arcs, drops, prior)
        model_options += numbers

    vary = _centred_range(prior, table) if sweeps and model_options else None
    other_options += [mention("vary", vary)] if vary else []
    dropped = tuple[str, ...]()
    if missing is None and not states:
        missing, dropped = incomplete_rows_rule(table.select(names), prior, keeps_rows)
        other_options += [mention("missing", missing)] if missing else []
    return Settled(
        table,
        as_prior(prior),
        dag,
        columns,
        missing,
        structure_prior,
        vary,
        tuple(model_options),
        tuple(other_options),
        omissions=(*table.omissions, *left_out, *dropped),
    )


def _with_dags(
    table: Table, sources: Sequence[Any], hidden: dict[str, int]
) -> tuple[Table, list[DAG]]:
    """The table, with the DAGs' spelling of its columns and any notes on them, and the DAGs."""
    graphs = []
    for source in sources:
        graph, notes = read_own_dag(with_hidden(table, hidden), source)
        table = table.matched(node for node in graph.nodes if node not in hidden)
        table = replace(table, notes=(*table.notes, *notes)) if notes else table
        require_columns(with_hidden(table, hidden), graph)
        require_in_dag([node for node in hidden if node in graph.nodes], graph.nodes)
        graphs.append(graph)
    return table, graphs


def _for_search(
    table: Table, columns: Names, group: str | None, tests_groups: bool
) -> tuple[Table, tuple[str, ...], tuple[str, ...]]:
    """The screened table, the variables to search over, and the notes on columns left out."""
    named = chosen_columns(table, columns)[0].names if columns else None
    table = screened(table, named, searching=True, group=group, tests_groups=tests_groups)
    if named is None:
        used, left_out = chosen_columns(table)
        return table, used.names, left_out
    # Screening may set aside a named column, such as a constant. If all go, `select` says why.
    kept = table.select([name for name in named if name in table.columns] or named).names
    left_out = left_out_notes(table, [name for name in named if name not in kept])
    return replace(table, notes=(*table.notes, *left_out)), kept, left_out


def _centred_range(prior: Prior | None, table: Table) -> str | None:
    """For the effect scale. The range of an α that goes with the frequencies follows it anyway."""
    if not (isinstance(prior, MixedPrior) and has_regressions(prior.terms, table)):
        return None
    scale = prior.effect_scale
    return f"effect-scale={scale / _SCALE_FACTOR:g}:{scale * _SCALE_FACTOR:g}"


def _has_auto(prior: Prior | None) -> bool:
    mixed = with_both_types(prior)
    return isinstance(mixed, MixedPrior) and AUTO in (mixed.dirichlet.ess, mixed.effect_scale)
