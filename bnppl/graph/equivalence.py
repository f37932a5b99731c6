"""Equivalence of DAGs: Theorems 1 and 2, and their form under experiments.

`targets` holds the distinct sets of variables that were set together. An experiment fixes the
direction of every arc that has exactly one end in its set (Hauser and Bühlmann 2012).
`fixed` holds further arcs of the DAG that every member must have.
"""

import itertools
import math
import random
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from bnppl.core.errors import InputError, listing, require_whole
from bnppl.core.text import joined
from bnppl.graph.base import Arc, Structure, Targets
from bnppl.graph.chordal import Component, ConstrainedOrientations, chain_components
from bnppl.graph.notation import write_dot

MAX_MEMBERS = 100_000
Graph = TypeVar("Graph", bound=Structure)


@dataclass(frozen=True, eq=False)
class CPDAG:
    """An equivalence class: `arcs` point the same way in every member, and `edges` do not."""

    nodes: tuple[str, ...]
    arcs: tuple[Arc, ...]
    edges: tuple[Arc, ...]

    def to_dot(self) -> str:
        return write_dot(self.nodes, self.arcs, self.edges)

    def _key(self) -> tuple[frozenset[object], ...]:
        return frozenset(self.nodes), frozenset(self.arcs), frozenset(map(frozenset, self.edges))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CPDAG) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        links = [f"{a} → {b}" for a, b in self.arcs] + [f"{a} — {b}" for a, b in self.edges]
        linked = {node for link in (*self.arcs, *self.edges) for node in link}
        return ", ".join(links + [node for node in self.nodes if node not in linked])


@dataclass(frozen=True)
class EquivalenceClass(Generic[Graph]):
    """Distinct members of a class of `size` DAGs. The DAG that was asked about is the first."""

    members: tuple[Graph, ...]
    size: int
    sampled: bool


def v_structures(dag: Structure) -> set[tuple[str, str, str]]:
    """Each x → z ← y in which x and y are not adjacent, as (x, z, y) with x < y."""
    adjacent = _neighbours(dag)
    return {
        (x, node, y)
        for node, parents in dag.families
        for x, y in itertools.combinations(sorted(parents), 2)
        if y not in adjacent[x]
    }


def equivalent(dag: Structure, other: Structure, targets: Targets = ()) -> bool:
    """Theorem 1: equivalent DAGs have the same skeleton and the same v-structures."""
    colour = _colours(dag, targets)
    return (
        _neighbours(dag) == _neighbours(other)
        and v_structures(dag) == v_structures(other)
        and all(colour[x] == colour[y] for x, y in set(dag.arcs) - set(other.arcs))
    )


def cpdag(dag: Structure, targets: Targets = (), *, fixed: Collection[Arc] = ()) -> CPDAG:
    """The arcs that all equivalent DAGs share, and the edges on which they differ."""
    orientations, parts = (
        ConstrainedOrientations(_neighbours(dag), fixed),
        _components(dag, targets),
    )
    possible = {arc for part in parts if len(part) > 1 for arc in orientations.possible(part)}
    index = {node: number for number, node in enumerate(dag.nodes)}
    arcs = dag.arcs
    edges = ((x, y) if index[x] < index[y] else (y, x) for x, y in arcs if (y, x) in possible)
    return CPDAG(dag.nodes, tuple((x, y) for x, y in arcs if (y, x) not in possible), tuple(edges))


def class_size(
    dag: Structure,
    targets: Targets = (),
    categorical: Collection[str] = (),
    *,
    fixed: Collection[Arc] = (),
) -> int:
    """The number of equivalent DAGs in which no `categorical` node has a continuous parent."""
    orientations = ConstrainedOrientations(_neighbours(dag), fixed)
    return math.prod(map(orientations.count, _components(dag, targets, categorical)))


def class_members(
    dag: Graph,
    limit: int = 1000,
    seed: int = 0,
    targets: Targets = (),
    categorical: Collection[str] = (),
    *,
    fixed: Collection[Arc] = (),
) -> EquivalenceClass[Graph]:
    """The whole class if it has at most `limit` members; else `dag` and a uniform sample."""
    require_whole("The limit on class members", limit, 1)
    components = _components(dag, targets, categorical)
    neighbours = _neighbours(dag)
    orientations = ConstrainedOrientations(neighbours, fixed)
    size = math.prod(map(orientations.count, components))
    if min(size, limit) > MAX_MEMBERS:
        raise InputError(
            f"At most {MAX_MEMBERS:,} members of a class can be listed, and this class has more. "
            "Ask for fewer, and they are sampled uniformly."
        )
    if size <= limit:
        return EquivalenceClass(_all_members(dag, components, fixed), size, sampled=False)
    rng = random.Random(require_whole("The seed", seed))
    members = {dag: None}
    while len(members) < limit:
        order = [node for part in components for node in orientations.draw(part, rng)]
        members[_oriented(dag, neighbours, order)] = None
    return EquivalenceClass(tuple(members), size, sampled=True)


def is_covered(dag: Structure, arc: Arc) -> bool:
    """Whether x → y is an arc whose ends have the same other parents."""
    tail, head = arc
    return set(dag.parents(head)) == {tail, *dag.parents(tail)}


def covered_reversals(dag: Structure, other: Structure) -> tuple[Arc, ...]:
    """Theorem 2: arcs of `dag`, each covered when its turn comes, whose reversal gives `other`."""
    if not equivalent(dag, other):
        raise InputError(f"No covered reversals join these DAGs: {_difference(dag, other)}.")
    steps, wanted = [], set(other.arcs)
    while differing := set(dag.arcs) - wanted:
        # Chickering (1995): into the earliest head, the arc from the latest tail is covered.
        index = {node: number for number, node in enumerate(dag.order)}
        steps.append(min(differing, key=lambda arc: (index[arc[1]], -index[arc[0]])))
        dag = dag.with_reversed(steps[-1])
    return tuple(steps)


def d_separated(
    dag: Structure, x: str | Iterable[str], y: str | Iterable[str], given: str | Iterable[str] = ()
) -> bool:
    """Whether the DAG makes `x` independent of `y` given `given`, by their moral graph."""
    left, right, cut = ({part} if isinstance(part, str) else set(part) for part in (x, y, given))
    if shared := left & right | cut & (left | right):
        raise InputError(f"d-separation needs disjoint sets; {listing(sorted(shared))} is in two.")
    moral: dict[str, set[str]] = {node: set() for node in dag.ancestral_set(left | right | cut)}
    for node in moral:
        family = {node, *dag.parents(node)}
        for member in family:
            moral[member] |= family
    reached, waiting = left | cut, list(left)
    for node in waiting:
        waiting += moral[node] - reached
        reached |= moral[node]
    return reached.isdisjoint(right)


def links(pattern: CPDAG) -> dict[frozenset[str], str]:
    """Each joined pair, as 'A→B' or 'A—B'."""
    return {
        **{frozenset(arc): "→".join(arc) for arc in pattern.arcs},
        **{frozenset(edge): "—".join(edge) for edge in pattern.edges},
    }


def change(before: CPDAG, after: CPDAG, most: int = 4) -> str:
    """What happens to a class, as in 'loses A→B and gains C—D'. Empty if it is the same."""
    old, new = links(before), links(after)
    steps = {
        "loses": [link for pair, link in old.items() if pair not in new],
        "gains": [link for pair, link in new.items() if pair not in old],
        "reverses": ["→".join(arc) for arc in before.arcs if arc[::-1] in after.arcs],
    }
    if not any(steps.values()):
        edges = [set(map(frozenset, pattern.edges)) for pattern in (before, after)]
        fixed = [link for pair, link in new.items() if pair in edges[0] - edges[1]]
        freed = [link for pair, link in old.items() if pair in edges[1] - edges[0]]
        steps = {"fixes the direction of": fixed, "loses the direction of": freed}
    return joined([f"{verb} {joined(found, most)}" for verb, found in steps.items() if found])


def _neighbours(dag: Structure) -> dict[str, set[str]]:
    adjacent = {node: set(parents) for node, parents in dag.families}
    for tail, head in dag.arcs:
        adjacent[tail].add(head)
    return adjacent


def _colours(dag: Structure, targets: Targets) -> dict[str, tuple[bool, ...]]:
    """Two nodes have one colour when every experiment sets both or neither."""
    listed = [targets] if isinstance(targets, str) else targets
    sets = [{target} if isinstance(target, str) else set(target) for target in listed]
    return {node: tuple(node in target for target in sets) for node in dag.nodes}


def _components(
    dag: Structure, targets: Targets, categorical: Collection[str] = ()
) -> list[Component]:
    for tail, head in dag.arcs if categorical else ():
        if head in categorical and tail not in categorical:
            raise InputError(
                f"The categorical node {head!r} cannot have the continuous parent {tail!r}."
            )
    # An arc between the two kinds of node cannot turn, just as if an experiment had fixed it.
    colour = {node: (own, node in categorical) for node, own in _colours(dag, targets).items()}
    return chain_components(dag.order, _neighbours(dag), colour)


def _oriented(dag: Graph, neighbours: dict[str, set[str]], order: Sequence[str]) -> Graph:
    rank = {node: number for number, node in enumerate(order)}
    parents: dict[str, list[str]] = {node: [] for node in dag.nodes}
    for tail in dag.nodes:
        for head in neighbours[tail]:
            if rank[tail] < rank[head]:
                parents[head].append(tail)
    return type(dag)(parents)


def _all_members(
    dag: Graph, components: list[Component], fixed: Collection[Arc]
) -> tuple[Graph, ...]:
    """By Theorem 2, reversing covered arcs reaches the whole class."""
    group = {node: part[0] for part in components for node in part}
    members, seen = [dag], {frozenset(dag.arcs)}
    for member in members:
        arcs = frozenset(member.arcs)
        for tail, head in (arc for arc in member.arcs if arc not in fixed):
            if group[tail] == group[head] and is_covered(member, (tail, head)):
                turned = arcs ^ {(tail, head), (head, tail)}
                if turned not in seen:
                    seen.add(turned)
                    members.append(member.with_reversed((tail, head)))
    return tuple(members)


def _difference(a: Structure, b: Structure) -> str:
    if nodes := set(a.nodes) ^ set(b.nodes):
        return f"only one has {listing(sorted(nodes))}"
    first, second = ({tuple(sorted(arc)) for arc in dag.arcs} for dag in (a, b))
    if edges := first ^ second:
        return "only one joins {!r} and {!r}".format(*min(edges))
    collider = min(v_structures(a) ^ v_structures(b))
    return "only one has the v-structure {} → {} ← {}".format(*collider)
