"""A graph as it was written, perhaps with cycles or undirected edges, and the DAG that it gives."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

from bnppl.core.errors import InputError, listing
from bnppl.core.text import counted
from bnppl.graph import DAG, Arc

MAX_ARCS = 1_000_000


@dataclass
class PartialGraph:
    """What every format is read into. The dicts are ordered sets."""

    nodes: dict[str, None] = field(default_factory=dict)
    arcs: dict[Arc, None] = field(default_factory=dict)
    edges: dict[Arc, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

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

    def note_reading(self, rule: str) -> None:
        """Say which way a format without named ends was read, with its first arc as an example."""
        example = ", as in {} → {}".format(*next(iter(self.arcs))) if self.arcs else ""
        self.note(f"{rule}{example}.")

    def _note_lookalikes(self) -> None:
        alike: dict[str, list[str]] = {}
        for node in self.nodes:
            plain = unicodedata.normalize("NFKC", node).casefold().strip(". ")
            alike.setdefault(plain, []).append(node)
        if names := [node for group in alike.values() if len(group) > 1 for node in group]:
            self.note(f"These names look alike, but are separate nodes: {listing(names)}.")

    def to_dag(self, categorical: Collection[str] = ()) -> tuple[DAG, tuple[str, ...]]:
        """The DAG with the undirected edges directed, and notes on how it was read."""
        if not self.nodes:
            raise InputError("The graph has no nodes. Give a DAG such as [A][B|A].")
        for x, y in self.arcs:
            if x < y and (y, x) in self.arcs:
                raise InputError(
                    f"The graph has a cycle: {x} → {y} → {x}. Keep one of the two arcs. Write an "
                    f"undirected edge as {x} -- {y}, or give bnlearn's amat() and not its arcs()."
                )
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
    # An undirected edge is an arc each way, so a sink has only those among its successors.
    graph = directed.to_networkx()
    graph.add_edges_from([*edges, *(edge[::-1] for edge in edges)])
    parents, children = graph.pred, graph.succ

    def is_sink(node: str) -> bool:
        return all(
            other in parents[node]
            and set(parents[node]) <= {other, *parents[other], *children[other]}
            for other in children[node]
        )

    # Continuous nodes go first, so that none becomes a categorical node's parent needlessly.
    left = sorted(directed.nodes, key=lambda node: node not in categorical)[::-1]
    chosen: list[Arc] = []
    while left:
        sink = next(filter(is_sink, left), None)
        if sink is None:
            loose = (node for node in graph if set(parents[node]) & set(children[node]))
            raise InputError(
                f"The undirected edges among {listing(loose)} "
                "cannot be directed without a cycle or a new v-structure. Direct them yourself."
            )
        chosen += [(other, sink) for other in sorted(children[sink], reverse=True)]
        left.remove(sink)
        graph.remove_node(sink)
    return chosen[::-1]
