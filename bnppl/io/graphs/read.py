"""Read a graph from whatever holds it. A file's format is told from its content."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import nullcontext
from typing import Any, Protocol

from bnppl.core.errors import InputError
from bnppl.graph import DAG, Arc
from bnppl.graph.notation import parse_model_string
from bnppl.io.files import open_file, read_text
from bnppl.io.graphs import arrows, objects, tabular
from bnppl.io.graphs.formats import LEADING_COMMENTS, parse_network
from bnppl.io.graphs.partial import PartialGraph
from bnppl.io.graphs.text_files import MAX_BYTES, naming, parse_json
from bnppl.io.tables.cells import rows_of_file

# For the formats that hold only a graph. Their parsers need some 200 bytes for each character.
MAX_CHARACTERS = 2_000_000

_GRAPH_NOT_PATH = re.compile(r"""^\s*["']?\[|[\n{→←]|->|<-|\s--""")
_JSON = re.compile(r'(?:\[\s*)?\{\s*"|\[\s*\[\s*"')
_PYTHON_PAIRS = re.compile(r"""[\[{]\s*[(\[]\s*(?:['"]|\w+,)""")
_DOT = re.compile(r'(?i)(strict\s+)?(digraph|graph|p?dag|[mp]ag)\b\s*+("[^"]*"|[\w.]*)\s*\{')
_GML = re.compile(r"(?:(?:Creator|Version)\b.*\s+)*graph\s*\[")
# A graph inside R's code or output: a quoted model string, a printed network, and dagitty('…').
_IN_R = (
    r"""(?s)(?:\[1\]\s+)?(["'])(?P<graph>\[.*\])\1""",
    r".*Bayesian network.*\n\s*+model:\s*+(?!\[.*directed graph\])(?P<graph>(?:\[.*\s*+)+)nodes:"
    r"(?s:.*)",
    r"""(?s)(?:[\w.]++ *(?:<-|=) *)?(?:dagitty::)?dagitty\(\s*(["'])\s*+(?P<graph>.*)\1\s*\)""",
)


class HasEdges(Protocol):
    """A networkx or pgmpy graph."""

    edges: Any


GraphSource = DAG | str | os.PathLike[str] | HasEdges | Iterable[Any]


def read_dag(source: GraphSource) -> DAG:
    """Read a model string, a file, a list of arcs, a DataFrame, or a networkx or pgmpy graph.

    Files hold a model string, an arc list, an adjacency matrix, DOT, dagitty, GML, JSON,
    Tetrad's text, or a network in BIF, XMLBIF, NET or XDSL.
    Undirected edges are directed without adding a cycle or a v-structure.
    """
    return read_dag_with_notes(source)[0]


def read_dag_with_notes(
    source: Any, categorical: Collection[str] = (), columns: Collection[str] = ()
) -> tuple[DAG, tuple[str, ...]]:
    """Where it can, an undirected edge is directed away from a `categorical` node."""
    if isinstance(source, DAG) and source.nodes:
        return source, ()
    graph = read_graph(source, columns)
    with naming(source) if _is_file(source) else nullcontext():
        return graph.to_dag(categorical)


def read_graph(source: Any, columns: Collection[str] = ()) -> PartialGraph:
    """The nodes, arcs and undirected edges of any source, which may have cycles.

    Any of a table's `columns` is taken for a name, however odd it looks.
    """
    if _is_file(source):
        with open_file(source, limit=MAX_BYTES) as file, naming(source):
            if file.kind == "text":
                return _from_text(read_text(file) + "\n", columns)
            return tabular.graph_from_rows(rows_of_file(file), columns)
    if not isinstance(source, str):
        has_dag = isinstance(getattr(source, "dag", None), DAG)  # a network or a result
        return objects.graph_from_object(source.dag if has_dag else source)
    if _GRAPH_NOT_PATH.search(source) or arrows.is_arrow_list(source, columns):
        return _from_text(source, columns)
    raise InputError(
        f"{source!r} is neither a file that exists nor a graph such as '[A][B|A]' or 'A->B,C->D'."
    )


def read_beliefs(path: str | os.PathLike[str]) -> dict[Arc, float]:
    """The probability of each arc in a file with the columns from, to and probability."""
    with open_file(path, limit=MAX_BYTES) as file, naming(path):
        is_text = file.kind == "text"
        rows = tabular.rows_without_comments(read_text(file)) if is_text else rows_of_file(file)
        return tabular.beliefs_from_rows(rows)


def _is_file(source: Any) -> bool:
    return isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source))


def _from_text(text: str, columns: Collection[str]) -> PartialGraph:
    body = LEADING_COMMENTS.sub("", text, count=1).rstrip()
    for wrapper in _IN_R:
        if wrapped := re.fullmatch(wrapper, body):
            text = body = wrapped["graph"]
    if _JSON.match(body):
        return objects.graph_from_json(parse_json(body))
    if (network := parse_network(text)) is not None:
        return objects.graph_from_object(network.dag())
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"A graph may hold at most {MAX_CHARACTERS:,} characters, unless it is JSON or a "
            "network file. Is this the data? Save a graph of this size as JSON."
        )
    if _PYTHON_PAIRS.match(body):
        return objects.graph_from_python(body)
    if body.startswith("["):
        return objects.graph_from_object(parse_model_string(body))
    if _DOT.match(body):
        from bnppl.io.graphs.dot import parse_dot

        return parse_dot(text)
    if _GML.match(body):
        return objects.graph_from_gml(body)
    if arrows.TETRAD_SECTION.search(body):
        return arrows.parse_tetrad(body)
    if arrows.is_arrow_list(text, columns):
        return arrows.parse_arrows(text, columns)
    return tabular.graph_from_rows(tabular.rows_without_comments(text, columns), columns, text)
