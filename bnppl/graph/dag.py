"""Directed acyclic graphs over named nodes."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from bnppl.core.errors import InputError
from bnppl.core.files import write_text
from bnppl.graph import equivalence
from bnppl.graph.base import Arc, Structure
from bnppl.graph.notation import parse_model_string, write_dot, write_model_string

if TYPE_CHECKING:
    import networkx as nx


class DAG(Structure):
    """An immutable DAG, from each node's parents. Equal DAGs have the same nodes and arcs.

    `nodes` keeps the order given, and `order` puts parents before their children.
    """

    @classmethod
    def from_arcs(cls, arcs: Iterable[Arc], nodes: Iterable[str] = ()) -> DAG:
        """From `(parent, child)` pairs. `nodes` adds those that no arc touches."""
        parents: dict[str, list[str]] = {node: [] for node in nodes}
        for tail, head in arcs:
            parents.setdefault(tail, [])
            parents.setdefault(head, []).append(tail)
        return cls(parents)

    @classmethod
    def parse(cls, text: str) -> DAG:
        """Read a model string such as `[A][B|A][C|A:B]`. `str(dag)` writes one."""
        return cls(parse_model_string(text))

    equivalent = equivalence.equivalent
    cpdag = equivalence.cpdag
    class_size = equivalence.class_size
    class_members = equivalence.class_members
    covered_reversals = equivalence.covered_reversals
    d_separated = equivalence.d_separated

    def to_dot(self) -> str:
        """The DAG in Graphviz's language."""
        return write_dot(self.nodes, self.arcs)

    def to_networkx(self) -> nx.DiGraph:
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.arcs)
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write DOT (.dot, .gv) or a model string (.txt)."""
        suffix = os.path.splitext(path)[1].lower()
        if suffix not in (".dot", ".gv", ".txt"):
            raise InputError(
                f"Cannot tell a format from {os.fspath(path)!r}. End it in .dot or .gv for DOT, or "
                ".txt for a model string. For BIF, use bnppl.posterior(...).network().save(path)."
            )
        write_text(path, f"{self}\n" if suffix == ".txt" else self.to_dot())

    def to_plain(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return write_model_string(self.families)

    def __repr__(self) -> str:
        return f"DAG.parse({str(self)!r})"


MAX_NODES_TO_LIST = 6


def all_dags(nodes: Iterable[str]) -> Iterator[DAG]:
    """Every DAG on these nodes, once: 29,281 on five and 3,781,503 on six."""
    names = tuple(dict.fromkeys(nodes))
    if len(names) > MAX_NODES_TO_LIST:
        raise InputError(
            f"There are too many DAGs on {len(names)} nodes to list; "
            f"the limit is {MAX_NODES_TO_LIST} nodes."
        )
    return (DAG({node: found[node] for node in names}) for found in _layered(names, (), ()))


def _layered(
    left: tuple[str, ...], placed: tuple[str, ...], last: tuple[str, ...]
) -> Iterator[dict[str, tuple[str, ...]]]:
    """A DAG splits in one way into layers in which each node has a parent in the layer before."""
    if not left:
        yield {}
    options = [given for given in _subsets(placed) if not last or set(given) & set(last)]
    for layer in _subsets(left)[1:]:
        others = tuple(node for node in left if node not in layer)
        for later in _layered(others, placed + layer, layer):
            for chosen in itertools.product(options, repeat=len(layer)):
                yield {**dict(zip(layer, chosen, strict=True)), **later}


def _subsets(names: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [part for size in range(len(names) + 1) for part in itertools.combinations(names, size)]
