"""A whole structure as an ordinary NumPyro model."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax

from bnppl.core.errors import InputError, listing, require_whole
from bnppl.likelihoods.sampled import NodeModel
from bnppl.problem import Problem

MAX_TABLE_ROWS = 4096  # a larger table gets parameters only for the rows that occur
_CONJUGATE_SITES = ("sticks", "theta", "variance", "coefficients", "intercept")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class NetworkModel:
    """Call it with no arguments for the model of the data, or with `simulate=N` for N new rows."""

    nodes: tuple[NodeModel, ...]  # parents first
    separator: str = field(metadata={"static": True})
    sparse: tuple[str, ...] = field(metadata={"static": True})

    def __call__(self, simulate: int | None = None) -> None:
        if simulate is not None:
            require_whole("simulate", simulate, least=1)
            if self.sparse:
                raise InputError(
                    f"Cannot simulate: {listing(self.sparse)} has over {MAX_TABLE_ROWS:,} parent "
                    "configurations, so only those in the data have parameters."
                )
        drawn: dict[str, Any] = {}
        for node in self.nodes:
            drawn[node.name] = node.run(self.separator, drawn, simulate)

    def __repr__(self) -> str:
        return f"NetworkModel({listing(node.name for node in self.nodes)})"


def network_model(problem: Problem, max_rows: int = MAX_TABLE_ROWS) -> NetworkModel:
    names = problem.dag.order
    sparse = sparse_nodes(problem, max_rows)
    nodes = tuple(build_node(problem, name, name not in sparse) for name in names)
    return NetworkModel(nodes, site_separator(problem), sparse)


def build_node(problem: Problem, name: str, every_row: bool) -> Any:
    prior, parents = problem.prior.of(name), problem.dag.parents(name)
    return prior.routine("model", "node_model")(prior, problem.table, name, parents, every_row)


def sparse_nodes(problem: Problem, max_rows: int = MAX_TABLE_ROWS) -> tuple[str, ...]:
    """Those that get parameters only for the parent configurations that occur."""
    states, dag = problem.table.states, problem.dag
    rows = {n: math.prod(len(states[p]) for p in dag.parents(n) if p in states) for n in dag.order}
    return tuple(name for name in rows if rows[name] > max_rows and _tabular(problem, name))


def _tabular(problem: Problem, node: str) -> bool:
    return problem.prior.standard(node).has("posterior")


def site_separator(problem: Problem) -> str:
    """A dot, repeated until no column is named like a parameter, as `A.variance` would be."""
    separator, names, known = ".", problem.dag.nodes, problem.prior.has("posterior")
    while any(
        other.startswith(start) and (not known or other.removeprefix(start) in _CONJUGATE_SITES)
        for other in names
        if separator in other
        for start in (name + separator for name in names)
    ):
        separator += "."
    return separator
