"""A discrete network as a file declares it, in any format, with its probabilities still text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.graph import DAG


@dataclass
class Entry:
    """One statement of a BIF probability block: a row for `labels`, a `table` or a `default`."""

    line: int
    kind: str
    labels: tuple[str, ...]
    numbers: str


@dataclass
class NetworkFile:
    """BIF gives `entries`, and the other formats give each table as one run of `numbers`.

    In such a run, the node's own state changes fastest, and then that of its last parent.
    """

    format: str
    states: dict[str, tuple[str, ...]] = field(default_factory=dict)
    parents: dict[str, tuple[str, ...]] = field(default_factory=dict)
    numbers: dict[str, list[str]] = field(default_factory=dict)
    entries: dict[str, list[Entry]] = field(default_factory=dict)
    holds_weights: bool = False  # whether the format lets a row sum to anything
    notes: tuple[str, ...] = ()  # on its probabilities

    def declare(self, node: str, states: Sequence[str], kind: str = "") -> None:
        if kind in ("decision", "utility", "mau", "function", "instance"):
            raise InputError(
                f"The {self.format} file has the {kind} node {node!r}, so it is no plain Bayesian "
                "network. Save it with chance nodes only."
            )
        if not node or node in self.states:
            raise InputError(f"The {self.format} file has no name, or two nodes, for {node!r}.")
        self.states[node] = tuple(states)

    def define(self, node: str, parents: list[str], numbers: list[str]) -> None:
        if node in self.parents or len({node, *parents}) <= len(parents):
            raise InputError(
                f"In the {self.format} file, the table of {node!r} comes twice or repeats a name."
            )
        self.parents[node], self.numbers[node] = tuple(parents), numbers

    def dag(self) -> DAG:
        if not self.states:
            raise InputError(f"The {self.format} file declares no node.")
        for node, parents in self.parents.items():
            for name in (name for name in (node, *parents) if name not in self.states):
                raise InputError(
                    f"The {self.format} file uses {name!r}, which is no node of it."
                    f"{suggestion(name, self.states)}"
                )
        if undefined := [node for node in self.states if node not in self.parents]:
            raise InputError(
                f"The {self.format} file has no table for {listing(undefined)}. Is it cut short?"
            )
        return DAG({node: self.parents[node] for node in self.states})
