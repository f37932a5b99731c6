"""Directed acyclic graphs over named nodes."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from bnppl.core.errors import InputError
from bnppl.core.files import write_text
from bnppl.graph import equivalence
from bnppl.graph.base import Arc, Structure, Targets
from bnppl.graph.equivalence import CPDAG, EquivalenceClass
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

    def equivalent(self, other: DAG, targets: Targets = ()) -> bool:
        """Theorem 1: the same skeleton and v-structures, and no experiment tells them apart."""
        return equivalence.equivalent(self, other, targets)

    def cpdag(self, targets: Targets = ()) -> CPDAG:
        """The arcs that all equivalent DAGs share, and the edges on which they differ."""
        return equivalence.cpdag(self, targets)

    def class_size(self, targets: Targets = (), categorical: Collection[str] = ()) -> int:
        """The number of equivalent DAGs, this one included."""
        return equivalence.class_size(self, targets, categorical)

    def class_members(
        self,
        limit: int = 1000,
        seed: int = 0,
        targets: Targets = (),
        categorical: Collection[str] = (),
    ) -> EquivalenceClass[DAG]:
        """All equivalent DAGs, or a uniform sample when there are more than `limit`."""
        return equivalence.class_members(self, limit, seed, targets, categorical)

    def covered_reversals(self, other: DAG) -> tuple[Arc, ...]:
        """Theorem 2: the covered arcs to reverse, in order, to reach an equivalent DAG."""
        return equivalence.covered_reversals(self, other)

    def d_separated(
        self, x: str | Iterable[str], y: str | Iterable[str], given: str | Iterable[str] = ()
    ) -> bool:
        """Whether the DAG makes `x` independent of `y`, given `given`."""
        return equivalence.d_separated(self, x, y, given)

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
