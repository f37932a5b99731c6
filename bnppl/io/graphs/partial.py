"""A graph as another tool wrote it, which may have undirected edges, and its DAG."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

from bnppl.core.errors import InputError, listing
from bnppl.core.text import clipped, counted
from bnppl.graph import DAG, Arc
from bnppl.io.graphs.formats import READABLE

MAX_ARCS = 1_000_000
_SYNTAX = re.compile(
    r"""[{}] | \s=\s | :\s | <.*> | \[[^\]]*= | \w\(['"]  # blocks, keys, tags, attributes, calls
    | ^[@'"=*\\] | ^(?:\d+[.)]|[-+•])\s | ^\[.*\]$ | [:;,="]$  # marks, and items of a list
    | \s\S+\s\S+[.!]$  # a sentence""",
    re.VERBOSE,
)


def _is_syntax(text: str) -> bool:
    unbalanced = any(text.count(a) != text.count(b) for a, b in ("[]", "()"))
    return unbalanced or bool(_SYNTAX.search(text)) or not any(map(str.isalnum, text))


@dataclass
class PartialGraph:
    """What a parser has found so far. The dicts are ordered sets."""

    nodes: dict[str, None] = field(default_factory=dict)
    arcs: dict[Arc, None] = field(default_factory=dict)
    edges: dict[Arc, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Where no header or quotes say that text is a name, it may be a piece of some other syntax.
    unvouched: list[str] = field(default_factory=list)

    def add_node(self, node: str) -> None:
        self.nodes[node] = None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def add(self, left: str, mark: str, right: str) -> None:
        """Add a link written with an arrow such as `->`, `<--` or `---`."""
        self.nodes.update({left: None, right: None})
        ends = mark[0] + mark[-1]
        if mark in ("→", "←") or ends in ("->", "<-"):
            self.arcs[(right, left) if mark[0] in "<←" else (left, right)] = None
        elif ends in ("--", "——") and left != right:
            self.edges[left, right] = None
        elif left == right:
            raise InputError(f"The graph joins {left!r} to itself. Remove that edge.")
        else:
            raise InputError(
                f"The edge {left} {mark} {right} allows a hidden common cause, which a DAG over "
                "the table's columns cannot hold. Direct it or remove it."
            )
        if len(self.arcs) + len(self.edges) > MAX_ARCS:
            raise InputError(f"A graph may have at most {MAX_ARCS:,} arcs.")

    def add_marked(self, left: str, right: str, at_left: str, at_right: str) -> None:
        """Add an edge whose ends are each a tail "-", an arrowhead ">" or a circle "o"."""
        self.add(left, f"{at_left.replace('>', '<')}-{at_right}", right)

    def pair_opposite_arcs(self) -> "PartialGraph":
        """An adjacency matrix holds an undirected edge as an arc each way."""
        both = [(x, y) for x, y in self.arcs if x < y and (y, x) in self.arcs]
        for x, y in both:
            del self.arcs[x, y], self.arcs[y, x]
            self.edges[x, y] = None
        if both:
            x, y = both[0]
            self.notes.append(f"Read arcs that run both ways, such as {x} ⇄ {y}, as undirected.")
        return self

    def _note_lookalikes(self) -> None:
        alike: dict[str, list[str]] = {}
        for node in self.nodes:
            plain = unicodedata.normalize("NFKC", node).casefold().strip(". ")
            alike.setdefault(plain, []).append(node)
        if names := [node for group in alike.values() if len(group) > 1 for node in group]:
            self.note(f"These names look alike, but are separate nodes: {listing(names)}.")

    def to_dag(
        self, categorical: Collection[str] = (), columns: Collection[str] = ()
    ) -> tuple[DAG, tuple[str, ...]]:
        for text in (text for text in self.unvouched if _is_syntax(text) and text not in columns):
            raise InputError(
                f"Found no graph: {clipped(text, 40)!r} is not a node's name. If it is one, list "
                f"the arcs under the header from,to. {READABLE}"
            )
        if not self.nodes:
            raise InputError("The graph has no nodes. Give a DAG such as [A][B|A].")
        self._note_lookalikes()
        directed = DAG.from_arcs(self.arcs, self.nodes)
        edges = [(x, y) for x, y in self.edges if not {(x, y), (y, x)} & self.arcs.keys()]
        if not edges:
            return directed, tuple(self.notes)
        chosen = _extend(directed, edges, categorical)
        shown = ", ".join(f"{x} → {y}" for x, y in chosen[:6]) + (", …" if chosen[6:] else "")
        note = (
            f"Directed {counted(len(chosen), 'undirected edge')} without adding a cycle or a "
            f"v-structure: {shown}. Without experiments, every such choice is equivalent."
        )
        return DAG.from_arcs([*self.arcs, *chosen], self.nodes), (*self.notes, note)


def _extend(directed: DAG, edges: list[Arc], categorical: Collection[str]) -> list[Arc]:
    """Dor and Tarsi (1992): remove, one by one, a node that can take all its edges as parents."""
    adjacent: dict[str, set[str]] = {node: set() for node in directed.nodes}
    loose: dict[str, set[str]] = {node: set() for node in directed.nodes}
    children: dict[str, set[str]] = {node: set() for node in directed.nodes}
    for tail, head in directed.arcs:
        children[tail].add(head)
    for links, neighbours in ((edges, loose), ((*edges, *directed.arcs), adjacent)):
        for x, y in links:
            neighbours[x].add(y)
            neighbours[y].add(x)

    def is_sink(node: str) -> bool:
        return not children[node] and all(
            adjacent[node] - {other} <= adjacent[other] for other in loose[node]
        )

    # Continuous nodes go first, so that none becomes a categorical node's parent needlessly.
    left = sorted(directed.nodes, key=lambda node: node not in categorical)[::-1]
    chosen: list[Arc] = []
    while any(loose.values()):
        sink = next(filter(is_sink, left), None)
        if sink is None:
            raise InputError(
                f"The undirected edges among {listing(node for node in loose if loose[node])} "
                "cannot be directed without a cycle or a new v-structure. Direct them yourself."
            )
        chosen += [(other, sink) for other in sorted(loose.pop(sink), reverse=True)]
        left.remove(sink)
        for other in adjacent[sink]:
            for neighbours in (adjacent, loose, children):
                neighbours[other].discard(sink)
    return chosen[::-1]
