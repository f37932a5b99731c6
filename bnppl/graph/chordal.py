"""Count and sample the orientations of a CPDAG's undirected parts, without listing them.

This is the clique-picking algorithm of Wienöbst, Bannach and Liśkiewicz (2021). A *component* is
a connected chordal graph, given as its nodes in an order whose orientation has no v-structure.
"""

import bisect
import itertools
import math
import random
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

from bnppl.core.errors import InputError, listing
from bnppl.graph.base import Arc

Component = tuple[str, ...]

# Cliques times edges, in one component that is not a tree.
MAX_WORK = 2_000_000
MAX_CONSTRAINED = 40_000  # components that hold a fixed arc


def chain_components(
    order: Sequence[str], neighbours: Mapping[str, Set[str]], colour: Mapping[str, Hashable]
) -> list[Component]:
    """Group the nodes that reversible arcs join, in the DAG whose arcs follow `order`.

    This is Chickering's (1995) labelling; an arc between two colours is also compelled. Arcs
    between groups point from the earlier group to the later.
    """
    index = {node: number for number, node in enumerate(order)}
    parents: dict[str, set[str]] = {}
    compelled: dict[str, set[str]] = {}
    groups: list[list[str]] = []
    group_of: dict[str, list[str]] = {}
    for node in order:
        given = parents[node] = {other for other in neighbours[node] if other in parents}
        last = max(given, key=index.__getitem__, default=None)
        if (
            last is not None
            and colour.get(last) == colour.get(node)
            and compelled[last] <= given - {last} <= parents[last]
        ):
            compelled[node], group_of[node] = compelled[last], group_of[last]
        else:
            compelled[node], group_of[node] = given, []
            groups.append(group_of[node])
        group_of[node].append(node)
    return [tuple(group) for group in groups]


@dataclass(frozen=True)
class _Start:
    """The orientations that begin with one clique and are counted under no clique above it."""

    clique: tuple[str, ...]
    forbidden_prefixes: tuple[frozenset[str], ...]
    rest: tuple[Component, ...]
    count: int


class Orientations:
    """The acyclic orientations without v-structures of the components of one skeleton."""

    def __init__(self, neighbours: Mapping[str, Set[str]]) -> None:
        self._neighbours = neighbours
        self._known: dict[frozenset[str], list[_Start]] = {}

    def count(self, component: Component) -> int:
        if self._edges(component) == len(component) - 1:
            return len(component)  # a tree is fixed by its root
        return sum(start.count for start in self._starts(component))

    def draw(self, component: Component, rng: random.Random) -> list[str]:
        """A node order whose orientation is uniformly distributed."""
        if self._edges(component) == len(component) - 1:
            return self._outwards(component, rng.choice(component))
        starts = self._starts(component)
        ticket = rng.randrange(sum(start.count for start in starts))
        totals = itertools.accumulate(start.count for start in starts)
        start = next(start for start, total in zip(starts, totals, strict=True) if ticket < total)
        order = rng.sample(start.clique, len(start.clique))
        while any(prefix == set(order[: len(prefix)]) for prefix in start.forbidden_prefixes):
            rng.shuffle(order)
        for part in start.rest:
            order += self.draw(part, rng)
        return order

    def _edges(self, component: Component) -> int:
        inside = set(component)
        return sum(len(inside & self._neighbours[node]) for node in component) // 2

    def _outwards(self, tree: Component, root: str) -> list[str]:
        order, left = [root], set(tree) - {root}
        for node in order:
            order += sorted(left & self._neighbours[node])
            left -= self._neighbours[node]
        return order

    def _starts(self, component: Component) -> list[_Start]:
        key = frozenset(component)
        if key not in self._known:
            self._known[key] = list(self._find_starts(component))
        return self._known[key]

    def _find_starts(self, component: Component) -> Iterator[_Start]:
        cliques, above = self._clique_tree(component)
        edges = self._edges(component)
        if len(cliques) * edges > MAX_WORK:
            raise InputError(
                f"The equivalence class is too intricate to count: {edges:,} reversible arcs in "
                f"{len(cliques):,} cliques join {listing(component, 3)}, and the limit on arcs "
                f"times cliques is {MAX_WORK:,}. Check a part of the DAG at a time."
            )
        links: list[list[int]] = [[] for _ in cliques]
        for number, parent in above.items():
            links[number].append(parent)
            links[parent].append(number)
        for number, clique in enumerate(cliques):
            order = dict.fromkeys(node for k in _reach(links, number) for node in cliques[k])
            pinned = {node: node for node in clique}
            rest = chain_components(list(order), self._neighbours, pinned)[len(clique) :]
            prefixes = _separators_within(cliques, above, number)
            count = _permutations_avoiding(len(clique), [len(prefix) for prefix in prefixes])
            for part in rest:
                count *= self.count(part) if len(part) > 1 else 1
            yield _Start(tuple(clique), prefixes, tuple(rest), count)

    def _clique_tree(self, component: Component) -> tuple[list[list[str]], dict[int, int]]:
        """The maximal cliques, and the parent of each but the first."""
        index = {node: number for number, node in enumerate(component)}
        cliques, home = [[component[0]]], {component[0]: 0}
        above: dict[int, int] = {}
        for node in component[1:]:
            earlier = sorted(home.keys() & self._neighbours[node], key=index.__getitem__)
            host = home[earlier[-1]]
            if len(earlier) < len(cliques[host]):
                above[len(cliques)], host = host, len(cliques)
                cliques.append(earlier)
            cliques[host].append(node)
            home[node] = host
        return cliques, above


def _reach(links: list[list[int]], root: int) -> list[int]:
    order, seen = [root], {root}
    for number in order:
        order += [other for other in links[number] if other not in seen]
        seen.update(links[number])
    return order


def _separators_within(
    cliques: list[list[str]], above: dict[int, int], number: int
) -> tuple[frozenset[str], ...]:
    """The separators on the way to the root that lie inside this clique. They are nested."""
    own, found = set(cliques[number]), set()
    while number in above and not own.isdisjoint(cliques[number]):
        separator = frozenset(cliques[number]).intersection(cliques[above[number]])
        if separator <= own:
            found.add(separator)
        number = above[number]
    return tuple(sorted(found, key=len))


def _permutations_avoiding(size: int, prefix_sizes: list[int]) -> int:
    """φ: the permutations of `size` items that begin with none of these nested sets."""
    counts: dict[int, int] = {}
    for length in (*prefix_sizes, size):
        counts[length] = math.factorial(length) - sum(
            math.factorial(length - shorter) * count for shorter, count in counts.items()
        )
    return counts[size]


class ConstrainedOrientations(Orientations):
    """Only the orientations that have all the `fixed` arcs.

    An orientation has one source, and the source fixes every arc but those of some smaller
    components (He, Jia and Yu 2015). That recursion runs until no fixed arc is left inside one.
    """

    def __init__(self, neighbours: Mapping[str, Set[str]], fixed: Collection[Arc]) -> None:
        super().__init__(neighbours)
        self._fixed = fixed
        self._rooted: dict[frozenset[str], list[tuple[int, list[Component]]]] = {}
        self._possible: dict[frozenset[str], set[Arc]] = {}

    def _within(self, component: Component) -> list[Arc]:
        return [arc for arc in self._fixed if arc[0] in component and arc[1] in component]

    def count(self, component: Component) -> int:
        if not self._within(component):
            return super().count(component)
        return sum(count for count, _ in self._by_source(component))

    def draw(self, component: Component, rng: random.Random) -> list[str]:
        if not self._within(component):
            return super().draw(component, rng)
        counts, options = zip(*self._by_source(component), strict=True)
        index = bisect.bisect(list(itertools.accumulate(counts)), rng.randrange(sum(counts)))
        return [node for part in options[index] for node in self.draw(part, rng)]

    def possible(self, component: Component) -> set[Arc]:
        """The arcs that some orientation has."""
        if (key := frozenset(component)) not in self._possible:
            links = {(a, b) for a in component for b in key & self._neighbours[a]}
            found = self._possible[key] = set() if self._within(component) else links
            for _, parts in self._by_source(component) if not found and links else ():
                rank = {node: number for number, part in enumerate(parts) for node in part}
                found.update(
                    (a for a in links if rank[a[0]] < rank[a[1]]), *map(self.possible, parts)
                )
        return self._possible[key]

    def _by_source(self, component: Component) -> list[tuple[int, list[Component]]]:
        if (key := frozenset(component)) not in self._rooted:
            if len(self._rooted) > MAX_CONSTRAINED:
                raise InputError(
                    f"The class is too intricate to count: {listing(component, 3)} and others are "
                    "almost all adjacent. State the constraints among them as `tiers`."
                )
            fixed, found = self._within(component), []
            for source in sorted(key - {head for _, head in fixed}):
                order = self._search(component, source)
                parts = chain_components(order, self._neighbours, {source: source})
                rank = {node: number for number, part in enumerate(parts) for node in part}
                if all(rank[tail] <= rank[head] for tail, head in fixed):
                    found.append((math.prod(map(self.count, parts)), parts))
            self._rooted[key] = [option for option in found if option[0]]
        return self._rooted[key]

    def _search(self, component: Component, source: str) -> list[str]:
        """Maximum cardinality search, whose order gives a chordal graph no v-structure."""
        order, placed = [], {node: int(node == source) for node in component}
        while placed:
            order.append(max(placed, key=placed.__getitem__))
            del placed[order[-1]]
            for other in self._neighbours[order[-1]] & placed.keys():
                placed[other] += 1
        return order
