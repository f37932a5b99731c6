"""A table, a DAG and a prior, checked against each other: the input to both routes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bnppl.core.errors import InputError, listing, require_choice
from bnppl.data.table import Table
from bnppl.graph.dag import DAG
from bnppl.io.graphs.read import read_dag_with_notes
from bnppl.io.tables.read import read_table
from bnppl.priors.joint import Prior, ResolvedPrior, bind


@dataclass(frozen=True, eq=False)
class Problem:
    table: Table  # only the DAG's columns
    dag: DAG
    prior: ResolvedPrior
    notes: tuple[str, ...]

    def header(self) -> dict[str, Any]:
        """The fields that every result has."""
        return {"prior": self.prior.describe(), "rows": self.table.rows, "notes": self.notes}


def split_by_kind(table: Table, names: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The categorical names, then the continuous ones."""
    states = table.states
    return tuple(n for n in names if n in states), tuple(n for n in names if n not in states)


def require_legal_family(table: Table, node: str, parents: Sequence[str]) -> None:
    continuous = split_by_kind(table, parents)[1]
    if continuous and node in table.states:
        raise InputError(
            f"The categorical node {node!r} cannot have the continuous parent "
            f"{listing(continuous)}. Reverse the arc, or change a type with `categorical` or "
            "`continuous`."
        )


def table_and_dag(data: Any, dag: Any) -> tuple[Table, DAG, tuple[str, ...]]:
    """The DAG, the columns that it names, and notes on how they were found."""
    table = read_table(data)
    if dag is None and table.example_dag is None:
        raise InputError("No DAG was given. Pass `dag` a model string such as [A][B|A], or a file.")
    graph, notes = read_dag_with_notes(table.example_dag if dag is None else dag, table.states)
    table = table.matched(graph.nodes)
    used = table.select(graph.nodes)
    if omitted := [name for name in (*table.names, *table.unreadable) if name not in used.columns]:
        notes = (*notes, f"Left out, because the DAG does not name them: {listing(omitted)}.")
    return used, graph, notes


def prepare(
    data: Any, dag: Any = None, prior: Prior | None = None, *, missing: str = "drop"
) -> Problem:
    require_choice("`missing`", missing, ("drop", "marginalize"))
    table, graph, notes = table_and_dag(data, dag)
    table, resolved = bind(table.complete() if missing == "drop" else table, prior)
    for node, parents in graph.families:
        require_legal_family(table, node, parents)
    return Problem(table, graph, resolved, (*table.all_notes, *notes, *resolved.notes))
