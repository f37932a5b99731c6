"""The nodes and parents of a DAG: all that the algorithms on its equivalence class need."""

import graphlib
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Self

from bnppl.core.errors import InputError, listing, suggestion

Arc = tuple[str, str]
Family = tuple[str, tuple[str, ...]]
# The distinct sets of variables that an experiment set together.
Targets = Iterable[Collection[str]]


class Structure:
    """Immutable. Equal structures have the same nodes and arcs."""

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

    def descendants(self, node: str) -> set[str]:
        """The node and all that it leads to."""
        found = {node}
        for other in self.order:
            if found.intersection(self.parents(other)):
                found.add(other)
        return found

    def with_parents(self, node: str, parents: Iterable[str]) -> Self:
        return type(self)({**self._parents, node: parents})

    def with_reversed(self, arc: Arc) -> Self:
        tail, head = arc
        if tail not in self.parents(head):
            raise InputError(f"The DAG has no arc {tail} → {head} to reverse.")
        others = [parent for parent in self._parents[head] if parent != tail]
        return type(self)({**self._parents, head: others, tail: (*self._parents[tail], head)})

    @cached_property
    def _key(self) -> frozenset[tuple[str, frozenset[str]]]:
        return frozenset((node, frozenset(given)) for node, given in self.families)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
