"""A structure in which groups of rows have their own parameters, or nodes share a prior.

No local model expresses either, so these are options of `bnppl.model` and no kinds of likelihood.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from numpyro import handlers

from bnppl.core.errors import InputError, listing
from bnppl.data.table import Table, split_by_kind
from bnppl.io.graphs.constraints import Names, read_names
from bnppl.likelihoods.hierarchical.arrays import funnel_arrays
from bnppl.likelihoods.hierarchical.model import hierarchical_node
from bnppl.likelihoods.sampled import NodeModel
from bnppl.models.network import build_node, site_separator, sparse_nodes
from bnppl.models.relaxed_data import group_labels, hierarchical_arrays, one_row_each
from bnppl.problem import Problem

MAX_GROUPS = 200  # each gets its own sites


@dataclass(frozen=True, eq=False, repr=False)
class SharingModel:
    """Call it with no arguments. It cannot simulate."""

    parts: tuple[tuple[str, NodeModel], ...]  # each with its group's label, or "" for all rows
    separator: str

    def __call__(self) -> None:
        for group, node in self.parts:
            run = partial(node.run, self.separator, {}, None)
            (handlers.scope(run, prefix=group, divider=self.separator) if group else run)()

    def __repr__(self) -> str:
        return f"SharingModel({listing(dict.fromkeys(node.name for _, node in self.parts))})"


def sharing_model(
    problem: Problem,
    whole: Table,
    group: str | None,
    grouped_nodes: Names | None,
    hierarchical_nodes: Names | bool,
) -> SharingModel:
    """The options are those of `bnppl.model`. `whole` has the column `group`."""
    nodes = problem.dag.nodes
    grouped, sharing, tables = list[str](), list[str](), dict[str, Table]()
    if group is not None:
        above = problem.dag.ancestral_set([group] if group in nodes else [])
        unsuited = dict.fromkeys(above, "is the group or one of its ancestors")
        grouped = _chosen(problem, "`grouped_nodes`", grouped_nodes, unsuited)
        tables = dict(_tables_by_group(problem, whole, group))
    if hierarchical_nodes:
        named = None if hierarchical_nodes is True else hierarchical_nodes
        sharing = _chosen(problem, "`hierarchical_nodes`", named, _without_peers(problem))
    if both := [node for node in grouped if node in sharing]:
        raise InputError(
            f"{listing(both)} cannot both differ by group and share a prior with other nodes. "
            "Name different nodes in `grouped_nodes` and `hierarchical_nodes`."
        )
    problem, _ = one_row_each(problem)
    # These models never simulate, so only the configurations that occur get parameters.
    tabular, parts = sparse_nodes(problem, max_rows=0), []
    for node in problem.dag.order:
        if node in grouped:
            for label, table in tables.items():
                parts.append((label, build_node(replace(problem, table=table), node, False)))
        elif node not in sharing:
            parts.append(("", build_node(problem, node, node not in tabular)))
    parts += [("", node) for node in _hierarchies(problem, sharing)]
    return SharingModel(tuple(parts), site_separator(problem))


def _chosen(
    problem: Problem, option: str, named: Names | None, unsuited: Mapping[str, str]
) -> list[str]:
    """The named nodes, or else all that are suited. `unsuited` gives a reason for each other."""
    nodes, prior = problem.dag.nodes, problem.prior
    always_set = (node for node in nodes if not problem.table.observed_for(node).rows)
    unsuited = {**unsuited, **dict.fromkeys(always_set, "was set in every row")}
    asked = nodes if named is None else read_names(named, nodes, option)
    chosen = [node for node in asked if node not in unsuited]
    if not asked:
        raise InputError(f"{option} names no node. Name some, or leave it out.")
    if not chosen or (named is not None and len(chosen) < len(asked)):
        node = next(node for node in asked if node in unsuited)
        raise InputError(f"{option} cannot include {node!r}, which {unsuited[node]}.")
    for node in chosen:
        if not (prior.likelihood(node).conjugate and prior.standard(node).has("posterior")):
            raise InputError(
                f"{option} would include {node!r}, which does not have the conjugate model. "
                f"Give it that model, or name only other nodes in {option}."
            )
    return chosen


def _without_peers(problem: Problem) -> dict[str, str]:
    """The nodes that have none to share a prior with."""
    kinds = split_by_kind(problem.table, problem.dag.nodes)
    return {nodes[0]: "is the only node of its kind" for nodes in kinds if len(nodes) == 1}


def _tables_by_group(problem: Problem, whole: Table, group: str) -> Iterator[tuple[str, Table]]:
    codes, names = group_labels(whole, problem, group)
    if len(names) > MAX_GROUPS:
        raise InputError(
            f"A model with parameters for each group takes at most {MAX_GROUPS} groups; "
            f"{group!r} has {len(names):,}."
        )
    problem, (repeated,) = one_row_each(problem, codes)
    assert repeated is not None
    for code, name in enumerate(names):
        yield f"{group}={name}", problem.table.take(repeated == code)


def _hierarchies(problem: Problem, sharing: Sequence[str]) -> Iterator[NodeModel]:
    """One hierarchical prior for the categorical nodes, and one for the continuous ones."""
    by_kind = split_by_kind(problem.table, sharing)
    for kind, nodes in zip(("categorical", "continuous"), by_kind, strict=True):
        families = [(node, problem.dag.parents(node)) for node in nodes]
        columns = {name for node, parents in families for name in (node, *parents)}
        if logged := [name for name in problem.prior.logged if name in columns]:
            raise InputError(
                f"`hierarchical_nodes` cannot go with the log of {listing(logged)}. "
                "Take the logs in the table instead."
            )
        if families:
            arrays = hierarchical_arrays(problem, families, across_nodes=True)
            yield hierarchical_node(f"all {kind}", arrays, arrays | funnel_arrays(arrays))
