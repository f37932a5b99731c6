"""The arcs and the names that an option lists, matched to a table's columns."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

import numpy as np

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.names import loose_match
from bnppl.graph import Arc
from bnppl.io.graphs.read import GraphSource, read_graph

# A graph in any form, or a list of graphs and (tail, head) pairs.
Arcs = GraphSource
Names = str | Iterable[str]


def read_names(given: Names | None, names: Sequence[str], option: str) -> tuple[str, ...]:
    """Column names, from a list or from comma-separated text."""
    chosen: list[str] = []
    for text in [given] if isinstance(given, str) else () if given is None else given:
        parts = [text] if text in names else [part.strip() for part in str(text).split(",")]
        chosen += [_known(part, names, option) for part in parts if part]
    return tuple(dict.fromkeys(chosen))


def read_arcs(
    given: Arcs | None, names: Sequence[str], option: str
) -> tuple[tuple[Arc, ...], tuple[str, ...]]:
    """Arcs among `names`, and notes on how they were read.

    They may form cycles, and an undirected edge stands for an arc each way.
    """
    arcs: list[Arc] = []
    notes: list[str] = []
    for source in _sources(given):
        try:
            graph = read_graph(source, names)
        except InputError as error:
            raise InputError(f"In {option}: {error}") from None
        column = {
            node: node if node in names else loose_match(node, names) or _known(node, names, option)
            for node in graph.nodes
        }
        for tail, head in (*graph.arcs, *(arc for x, y in graph.edges for arc in ((x, y), (y, x)))):
            if column[tail] == column[head]:
                raise InputError(f"{option} has an arc from {tail!r} to itself. Remove it.")
            arcs.append((column[tail], column[head]))
        notes += (f"In {option}: {note}" for note in graph.notes)
    return tuple(dict.fromkeys(arcs)), tuple(dict.fromkeys(notes))


def _sources(given: Any) -> Iterator[Any]:
    """Each graph of an option that may be repeated. A pair becomes a list of one arc."""
    is_array = getattr(given, "ndim", 0) and not hasattr(given, "columns")
    for item in given if is_array or isinstance(given, list | tuple | Set | Iterator) else [given]:
        if isinstance(item, tuple | list | np.ndarray):
            yield [item]
        elif item is not None and not (isinstance(item, str) and not item):
            yield item


def _known(name: str, names: Sequence[str], option: str) -> str:
    match = name if name in names else str(name).removeprefix("# ")
    if match not in names:
        raise InputError(
            f"{option} names {name!r}, which is not a variable.{suggestion(name, names)} "
            f"The variables are {listing(names, 12)}."
        )
    return match
