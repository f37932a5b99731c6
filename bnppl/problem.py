"""A table, a DAG and a prior, checked against each other: the input to both routes."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, TypeVar

from bnppl.core.errors import InputError, listing, require_choice, suggestion
from bnppl.core.text import counted, some
from bnppl.data.condense import family_tables
from bnppl.data.hidden import Hidden, one_choice, require_in_dag, state_choices, with_hidden
from bnppl.data.table import Table, drop_note, split_by_kind
from bnppl.graph import DAG, Arc, EquivalenceClass, Family
from bnppl.io.graphs.constraints import Names, read_names
from bnppl.io.graphs.read import read_dag_with_notes
from bnppl.io.tables.read import read_table
from bnppl.likelihoods.binding import (
    ResolvedPrior,
    as_prior,
    bind,
    has_discrete_network,
    with_both_types,
)
from bnppl.likelihoods.protocol import Prior

Missing = Literal["drop", "marginalize"] | None  # None is settled by `incomplete_rows_rule`

NOT_IN_DAG = "Left out, because the DAG does not name them"
UNTESTED_MEMBERS = (
    "Equivalent DAGs that give a categorical node a continuous parent were not tested, because "
    "this DAG has no such arc. Run one of them to test the whole class."
)


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def takes_table(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function that takes data, so that it sends reading options to `read_table`.

    The command has both sets of options, so a user may well expect the function to have them too.
    This adds a frame, which the `stacklevel` of the function's warnings must count.
    """
    reading = inspect.signature(read_table).parameters.keys()
    misplaced = reading - inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        given = ", ".join(f"{name}=..." for name in keywords if name in misplaced)
        if given:
            raise InputError(
                "Options for reading a table belong to read_table. In place of the data, give "
                f"bnppl.read_table(data, {given})."
            )
        return function(*arguments, **keywords)

    return checked


@dataclass(frozen=True, eq=False)
class Problem:
    table: Table  # only the DAG's columns
    dag: DAG
    prior: ResolvedPrior
    notes: tuple[str, ...]
    source: Table | None = None  # as it was read, where the prior was stated for that table
    drops_rows: bool = True

    @property
    def restricted(self) -> Collection[str]:
        """The nodes that have only categorical parents in the DAGs that it is compared with.

        A local model may not be written for continuous parents, unless this DAG gives it some.
        """
        states = self.table.states
        if self.prior.likelihoods:
            return states if len(self.prior.restricted(self.table)) == len(states) else ()
        mixed = any(head in states and tail not in states for tail, head in self.dag.arcs)
        return self.prior.restricted(self.table) if mixed or not self.prior.has("model") else states

    @property
    def fixed(self) -> list[Arc]:
        """The arcs that cannot turn, where only some of the categorical nodes are restricted."""
        restricted = () if self.restricted else self.prior.restricted(self.table)
        return [(a, b) for a, b in self.dag.arcs if a in restricted and b not in self.table.states]

    @property
    def conjugate_nodes(self) -> list[str]:
        return [node for node in self.dag.nodes if self.prior.likelihood(node).conjugate]

    def members(self, limit: int, seed: int) -> EquivalenceClass[DAG]:
        """The DAG's equivalents under the table's experiments, sampled if there are many."""
        targets = self.table.intervention_targets
        return self.dag.class_members(limit, seed, targets, self.restricted, fixed=self.fixed)

    def class_notes(self) -> tuple[str, ...]:
        targets, allowed = self.table.intervention_targets, self.prior.restricted(self.table)
        if self.prior.likelihoods or set(allowed) == set(self.restricted):
            return ()
        if self.dag.class_size(targets, allowed) == self.dag.class_size(targets, self.restricted):
            return ()
        return (UNTESTED_MEMBERS,)

    def header(self, *notes: str, warnings: Iterable[str] = ()) -> dict[str, Any]:
        own = *warnings, *self.prior.warnings(self.dag.families)
        return self.prior.header(*self.notes, *notes, warnings=own)


def require_allowed(table: Table, prior: Prior | None, families: Iterable[Family]) -> None:
    restricted = as_prior(prior).restricted(table)
    for node, parents in families:
        if node in restricted and (continuous := split_by_kind(table, parents)[1]):
            advice = "Reverse" if table.hidden else "Use `likelihood='regression'`, reverse"
            raise InputError(
                f"The categorical node {node!r} cannot have the continuous parent "
                f"{listing(continuous)} under this prior. {advice} the arc, or change a type with "
                "`categorical` or `continuous`."
            )


def chosen_columns(table: Table, columns: Names = ()) -> tuple[Table, tuple[str, ...]]:
    """The variables to search over, and notes on the columns that cannot be variables."""
    if chosen := read_names(columns, (*table.names, *table.unreadable), "`columns`"):
        return table.select(chosen), ()
    if not table.names:
        raise InputError(" ".join(["No column can be a variable.", *table.unreadable.values()]))
    return table, left_out_notes(table, table.unreadable)


def left_out_notes(table: Table, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"LEFT OUT {name!r}. {table.unreadable[name]}" for name in names)


def read_own_dag(table: Table, dag: Any) -> tuple[DAG, tuple[str, ...]]:
    """The DAG that was given, or else the example's, with notes on how it was read."""
    if dag is None and table.example_dag is None:
        raise InputError("No DAG was given. Pass `dag` a model string such as [A][B|A], or a file.")
    return read_dag_with_notes(table.example_dag if dag is None else dag, table.states, table.names)


def table_and_dag(data: Any, dag: Any) -> tuple[Table, DAG, tuple[str, ...]]:
    """The DAG, the columns that it names, and notes on how they were found."""
    table = read_table(data)
    graph, notes = read_own_dag(table, dag)
    table = table.matched(graph.nodes)
    used = require_columns(table, graph)
    if omitted := [name for name in (*table.names, *table.unreadable) if name not in used.columns]:
        notes = (*notes, f"{NOT_IN_DAG}: {listing(omitted)}.")
    return used, graph, notes


def require_columns(table: Table, graph: DAG) -> Table:
    """The columns that the DAG names."""
    try:
        return table.select(graph.nodes)
    except InputError as error:
        absent = [node for node in graph.nodes if node not in (*table.names, *table.unreadable)]
        if (
            len(absent) != 1
            or len(graph.descendants(absent[0])) < 3
            or suggestion(absent[0], table.names)
        ):
            raise
        raise InputError(
            f"{error} If it is a hidden node, give its states with `hidden`."
        ) from None


def keeps_rows(missing: str | None, hidden: Hidden = None) -> bool:
    """Whether incomplete rows are kept. A hidden node implies that they are."""
    require_choice("`missing`", missing or "drop", ("drop", "marginalize"))
    has_hidden = state_choices(hidden) != [{}]
    if has_hidden and missing == "drop":
        raise InputError(
            "`hidden` keeps incomplete rows, so it cannot go with `missing='drop'`. Leave that out."
        )
    return has_hidden or missing == "marginalize"


def incomplete_rows_rule(
    table: Table, prior: Prior | None, can_keep: bool
) -> tuple[Missing, tuple[str, ...]]:
    """What becomes of the incomplete rows when the user has not said, with a note if they go.

    A few are dropped. More are kept if the command and the prior can, and else the run stops.
    """
    if not (names := table.incomplete):
        return None, ()
    if table.can_spare_incomplete_rows:
        return None, (drop_note(table.incomplete_rows, table.rows, names),)
    if not can_keep:
        raise cannot_keep_rows(table, "by this command.")
    bind_incomplete(table, prior)
    return "marginalize", ()


def cannot_keep_rows(table: Table, why: str) -> InputError:
    """`why` completes the sentence "Incomplete rows cannot be kept"."""
    if table.hidden:
        return InputError(f"`hidden` cannot be used {why}")
    holes = {name: table.weights @ table.columns[name].missing for name in table.incomplete}
    emptiest = sorted(holes, key=lambda name: -holes[name])
    counts = some((f"{holes[name]:,.0f} in {name!r}" for name in emptiest), 4)
    incomplete, advice = table.incomplete_rows, "Leave out the emptiest columns"
    if incomplete < table.rows:
        advice += ", or use only the complete rows with `missing='drop'`"
    earlier = "".join(f"{note} " for note in table.omissions)
    return InputError(
        f"{earlier}{incomplete:,} of {counted(table.rows, 'row')} have a missing cell ({counts}). "
        f"{advice}. Incomplete rows cannot be kept {why}"
    )


def bind_incomplete(table: Table, prior: Prior | None) -> ResolvedPrior:
    """The prior for a table that keeps its incomplete rows, if their cells can be summed out."""
    if has_discrete_network(prior) and table.hidden:
        raise InputError(
            f"The hidden {listing(table.hidden)} cannot go with a discrete `network`, because its "
            "classes must be exchangeable. Drop one of the two."
        )
    resolved = bind(table, with_both_types(prior) if table.hidden else prior)
    if table.incomplete and (why := resolved.why_not_marginalized()):
        raise cannot_keep_rows(table, f"under {why}")
    return resolved


def prepare(
    data: Any,
    dag: Any = None,
    prior: Prior | None = None,
    *,
    missing: Missing = None,
    hidden: Hidden = None,
) -> Problem:
    keeps, states = keeps_rows(missing, hidden), one_choice(hidden)
    read = with_hidden(as_prior(prior).typed(read_table(data)), states)
    table, graph, notes = table_and_dag(read, dag)
    require_in_dag(states, graph.nodes)
    resolved = bind_incomplete(table, prior) if keeps else bind(table.complete(), prior)
    table = resolved.table
    require_allowed(table, resolved, graph.families)
    source = None if isinstance(prior, ResolvedPrior) else read.matched(graph.nodes)
    notes = (*table.all_notes, *notes, *resolved.notes)
    return Problem(table, graph, resolved, notes, source, not keeps)


def bind_by_family(table: Table, dag: DAG, prior: Prior | None) -> list[ResolvedPrior]:
    """The prior for each family. A table on disk is streamed into a small one for each."""
    require_allowed(table, prior, dag.families)
    if table.on_disk and as_prior(prior).from_statistics:
        return [bind(small, prior) for small in family_tables(table, dag.families)]
    return [bind(table.complete(), prior)] * len(dag.nodes)
