"""Directed acyclic graphs over named nodes."""

from __future__ import annotations

import graphlib
import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from bnppl.errors import InputError, listing, suggestion
from bnppl.graph.model_string import parse_model_string, write_model_string

if TYPE_CHECKING:
    import networkx as nx

    from bnppl.graph.equivalence import CPDAG, EquivalenceClass

Arc = tuple[str, str]
Family = tuple[str, tuple[str, ...]]
# The distinct sets of variables that an experiment set together.
Targets = Iterable[Collection[str]]


class DAG:
    """An immutable DAG, from each node's parents. Equal DAGs have the same nodes and arcs.

    `nodes` keeps the order given, and `order` puts parents before their children.
    """

    def __init__(self, parents: Mapping[str, Iterable[str]]) -> None:
        self._parents = {
            node: (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
            for node, given in parents.items()
        }
        for given in list(self._parents.values()):
            for parent in given:
                self._parents.setdefault(parent, ())
        for node in self._parents:
            if not isinstance(node, str) or not node:
                raise InputError(f"A node's name must be text and not empty; got {node!r}.")
        try:
            self.order: tuple[str, ...] = tuple(
                graphlib.TopologicalSorter(self._parents).static_order()
            )
        except graphlib.CycleError as error:
            cycle = " → ".join(error.args[1])
            raise InputError(
                f"The graph has a cycle: {cycle}. Remove or reverse one of these arcs."
            ) from None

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

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self._parents)

    @property
    def families(self) -> tuple[Family, ...]:
        return tuple(self._parents.items())

    @property
    def arcs(self) -> tuple[Arc, ...]:
        return tuple((parent, node) for node, given in self.families for parent in given)

    def parents(self, node: str) -> tuple[str, ...]:
        try:
            return self._parents[node]
        except KeyError:
            raise InputError(
                f"The DAG has no node {node!r}.{suggestion(node, self._parents)} "
                f"Its nodes are {listing(self._parents, 12)}."
            ) from None

    def ancestral_set(self, nodes: Iterable[str]) -> set[str]:
        """These nodes and all their ancestors."""
        found, waiting = set(), list(nodes)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting.extend(self.parents(node))
        return found

    def with_parents(self, node: str, parents: Iterable[str]) -> DAG:
        return DAG({**self._parents, node: parents})

    def with_reversed(self, arc: Arc) -> DAG:
        tail, head = arc
        if tail not in self.parents(head):
            raise InputError(f"The DAG has no arc {tail} → {head} to reverse.")
        others = [parent for parent in self._parents[head] if parent != tail]
        return DAG({**self._parents, head: others, tail: (*self._parents[tail], head)})

    def equivalent(self, other: DAG, targets: Targets = ()) -> bool:
        """Theorem 1: the same skeleton and v-structures, and no experiment tells them apart."""
        from bnppl.graph.equivalence import equivalent

        return equivalent(self, other, targets)

    def cpdag(self, targets: Targets = ()) -> CPDAG:
        """The arcs that all equivalent DAGs share, and the edges on which they differ."""
        from bnppl.graph.equivalence import cpdag

        return cpdag(self, targets)

    def class_size(self, targets: Targets = (), categorical: Collection[str] = ()) -> int:
        """The number of equivalent DAGs, this one included."""
        from bnppl.graph.equivalence import class_size

        return class_size(self, targets, categorical)

    def class_members(
        self,
        limit: int = 1000,
        seed: int = 0,
        targets: Targets = (),
        categorical: Collection[str] = (),
    ) -> EquivalenceClass:
        """All equivalent DAGs, or a uniform sample when there are more than `limit`."""
        from bnppl.graph.equivalence import class_members

        return class_members(self, limit, seed, targets, categorical)

    def covered_reversals(self, other: DAG) -> tuple[Arc, ...]:
        """Theorem 2: the covered arcs to reverse, in order, to reach an equivalent DAG."""
        from bnppl.graph.equivalence import covered_reversals

        return covered_reversals(self, other)

    def d_separated(
        self, x: str | Iterable[str], y: str | Iterable[str], given: str | Iterable[str] = ()
    ) -> bool:
        """Whether the DAG makes `x` independent of `y`, given `given`."""
        from bnppl.graph.equivalence import d_separated

        return d_separated(self, x, y, given)

    def to_dot(self) -> str:
        """The DAG in Graphviz's language."""
        from bnppl.graph.dot import write_dot

        return write_dot(self.nodes, self.arcs)

    def to_networkx(self) -> nx.DiGraph:
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.arcs)
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write DOT (.dot, .gv) or a model string (.txt)."""
        from bnppl.files import write_text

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

    @cached_property
    def _key(self) -> frozenset[tuple[str, frozenset[str]]]:
        return frozenset((node, frozenset(given)) for node, given in self.families)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DAG) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
