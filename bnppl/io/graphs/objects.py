"""Graphs held in Python objects, or in text that a library turns into them."""

import ast
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from bnppl.core.errors import InputError
from bnppl.graph import DAG
from bnppl.graph.notation import parse_model_string
from bnppl.io.graphs.partial import PartialGraph
from bnppl.io.graphs.tabular import graph_from_edge_marks, graph_from_rows
from bnppl.io.tables.cells import rows_of_frame


def graph_from_object(source: Any) -> PartialGraph:
    """From a DAG or CPDAG, another library's graph, a frame, a mapping to parents or pairs."""
    if isinstance(source, DAG):
        return _graph(source.nodes, source.arcs)
    if hasattr(source, "is_directed") and hasattr(source, "nodes"):
        return _from_networkx(source)
    inner: Any = source.get("G") if isinstance(source, dict) else getattr(source, "G", source)
    if hasattr(inner, "get_node_names") and hasattr(inner, "graph"):  # causal-learn
        return graph_from_edge_marks(list(_graph(inner.get_node_names(), ()).nodes), inner.graph)
    if isinstance(getattr(source, "arcs", None), tuple) and hasattr(source, "edges"):
        return _graph(source.nodes, source.arcs, source.edges)
    if all(hasattr(source, method) for method in ("nodes", "arcs", "variable")):  # pyAgrum
        names = {node: source.variable(node).name() for node in sorted(source.nodes())}
        return _graph(names.values(), [(names[x], names[y]) for x, y in sorted(source.arcs())])
    if hasattr(source, "columns"):
        return _from_frame(source)
    # Not every iterable: pyAgrum's networks, for one, yield pairs that are no arcs.
    if isinstance(source, Sequence | Set | Iterator) or getattr(source, "ndim", False):
        return _graph((), source)
    if isinstance(source, Mapping):
        return _from_parents(source)
    raise InputError(
        "A graph is a model string, a file, a list of (parent, child) pairs, a mapping to parents, "
        f"a DataFrame, or a graph of networkx, pgmpy or causal-learn; got {type(source).__name__}."
    )


def _from_networkx(source: Any) -> PartialGraph:
    """pgmpy's graphs are of this kind too, and some keep an edge's ends in its attributes."""
    graph = _graph(source.nodes, ())
    is_pgmpy = any(kind.__module__.startswith("pgmpy") for kind in type(source).__mro__)
    for left, right, data in source.edges(data=True):
        ends = "-", ">" if source.is_directed() else "-"
        if is_pgmpy and "marks" in data:  # a MAG
            ends = data["marks"][left], data["marks"][right]
        elif is_pgmpy and data.get("type") == "bidirected":  # an ADMG
            ends = ">", ">"
        elif is_pgmpy and left in data and right in data:
            ends = data[left], data[right]
        graph.add_marked(_name(left), _name(right), *ends)
    # A PDAG holds an undirected edge as two arcs. Its own lists of edges go stale when it changes.
    return graph.pair_opposite_arcs() if hasattr(source, "undirected_edges") else graph


def graph_from_gml(text: str) -> PartialGraph:
    import networkx

    try:
        graph = networkx.parse_gml(text, label=None)
        # igraph writes `name` where networkx writes `label`.
        names = {k: data.get("label", data.get("name", k)) for k, data in graph.nodes(data=True)}
        _graph(names.values(), ())  # refuses a name that is used twice
        return _from_networkx(networkx.relabel_nodes(graph, names))
    except InputError:
        raise
    except Exception as error:  # on damaged text, its parser may raise anything
        raise InputError(f"Cannot read the GML: {str(error)[:200]}. Save an arc list.") from None


def graph_from_python(text: str) -> PartialGraph:
    """From a list of pairs as Python prints it."""
    try:
        pairs = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise InputError(
            "A list of pairs must be whole, with each name in quotes: [('A', 'B'), ('B', 'C')]."
        ) from None
    return _graph((), pairs)


def _name(node: Any) -> str:
    if isinstance(node, bool) or not isinstance(node, str | numbers.Integral):
        raise InputError(f"A node's name must be text or a whole number; got {node!r:.60}.")
    return str(node)


def _graph(nodes: Iterable[Any], arcs: Iterable[Any], edges: Iterable[Any] = ()) -> PartialGraph:
    graph, given = PartialGraph(), list(nodes)
    for node in given:
        graph.add_node(_name(node))
    if len(graph.nodes) < len(given):
        raise InputError("Two of the graph's nodes have the same name. Rename one.")
    for mark, links in (("->", arcs), ("--", edges)):
        for link in sorted(links, key=str) if isinstance(links, set | frozenset) else links:
            ordered = hasattr(link, "__getitem__") and not isinstance(link, str | Mapping)
            if not ordered or not hasattr(link, "__len__") or len(link) != 2:
                raise InputError(
                    f"An arc is a (parent, child) pair; got {link!r:.60}. Give an adjacency matrix "
                    "as a DataFrame, so that its nodes have names."
                )
            if not any(isinstance(end, str) for end in link) and link[0] == link[1]:
                raise InputError(f"The arc {link!r} is a loop. Give a matrix as a DataFrame.")
            graph.add(_name(link[0]), mark, _name(link[1]))
    return graph


def _from_parents(parents: Mapping[Any, Any]) -> PartialGraph:
    arcs = []
    for node, given in parents.items():
        if isinstance(given, Mapping) or not isinstance(given, Iterable):
            raise InputError(f"{node!r} must map to a list of its parents; got {given!r:.60}.")
        listed = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        arcs += [(parent, node) for parent in ([given] if isinstance(given, str) else listed)]
    return _graph(parents, arcs)


def _from_frame(frame: Any) -> PartialGraph:
    # The rows of a matrix of numbered nodes may come in another order than its columns.
    index = list(getattr(frame, "index", ()))
    if index and index != list(frame.columns) and set(index) == set(frame.columns):
        frame = frame.rename(index=str)
    return graph_from_rows(rows_of_frame(frame), has_header=True)


def graph_from_json(content: Any) -> PartialGraph:
    """From `nodes` and `arcs`, networkx's node-link form, a list of pairs or a bnppl result."""
    if isinstance(content, list):
        content = {"arcs": content}
    if isinstance(content, dict) and isinstance(content.get("best"), dict):
        content = content["best"]
    if isinstance(content, dict) and isinstance(content.get("dag"), str):
        return _from_parents(parse_model_string(content["dag"]))
    keys = [
        key for key in ("arcs", "edges", "links") if isinstance(content, dict) and key in content
    ]
    if not keys or not all(isinstance(content.get(key, []), list) for key in (*keys, "nodes")):
        raise InputError('A graph in JSON needs "arcs": a list of [parent, child] pairs.')
    nodes = [n.get("id") if isinstance(n, dict) else n for n in content.get("nodes", ())]
    arcs, *others = ([_json_link(link) for link in content[key]] for key in keys)
    edges = [link for links in others for link in links]
    if content.get("directed") is False:
        arcs, edges = [], arcs + edges
    return _graph(nodes, arcs, edges)


def _json_link(link: Any) -> Any:
    for tail, head in (("from", "to"), ("source", "target")):
        if isinstance(link, dict) and tail in link and head in link:
            return link[tail], link[head]
    return link
