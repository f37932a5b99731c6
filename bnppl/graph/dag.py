"""Directed acyclic graphs over named nodes."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping

from bnppl.errors import InputError

Arc = tuple[str, str]
Family = tuple[str, tuple[str, ...]]


class DAG:
    """An immutable DAG. Two are equal when they have the same nodes and arcs."""

    def __init__(self, parents: Mapping[str, Iterable[str]]) -> None:
        self._parents = {node: tuple(dict.fromkeys(given)) for node, given in parents.items()}
        for given in list(self._parents.values()):
            for parent in given:
                self._parents.setdefault(parent, ())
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
        parents: dict[str, list[str]] = {node: [] for node in nodes}
        for tail, head in arcs:
            parents.setdefault(tail, [])
            parents.setdefault(head, []).append(tail)
        return cls(parents)

    @classmethod
    def parse(cls, text: str) -> DAG:
        """Read a model string such as `[A][B|A][C|A:B]`."""
        families = (part.partition("|") for part in text.strip()[1:-1].split("]["))
        return cls({node: given.split(":") if given else () for node, _, given in families})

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
        return self._parents[node]

    def with_parents(self, node: str, parents: Iterable[str]) -> DAG:
        return DAG({**self._parents, node: parents})

    def to_plain(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return "".join(f"[{n}|{':'.join(p)}]" if p else f"[{n}]" for n, p in self.families)

    def __repr__(self) -> str:
        return f"DAG.parse({str(self)!r})"

    def _key(self) -> frozenset[tuple[str, frozenset[str]]]:
        return frozenset((node, frozenset(given)) for node, given in self.families)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DAG) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
