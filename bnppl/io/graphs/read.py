"""Read a DAG from whatever holds it. A file's format is told from its content."""

import os
import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any, Protocol

from bnppl.core.errors import InputError
from bnppl.graph import DAG
from bnppl.io.graphs.formats import LEADING_COMMENTS, READABLE, parse_network, refuse_other_formats
from bnppl.io.graphs.partial import PartialGraph

_DOT = re.compile(r'(?i)(strict\s+)?(digraph|graph|p?dag|[mp]ag)\b\s*+("[^"]*"|[\w.]*)\s*\{')
_GML = re.compile(r"(?:(?:Creator|Version)\b.*\s+)*graph\s*\[")
_PYTHON = re.compile(r"""[\[{]?\s*\(\s*['"\d]|\[\s*\[\s*'|\{\s*[']""")
# How R prints a model string, and how a shell or a spreadsheet quotes one.
_QUOTED_MODEL_STRING = re.compile(r"""(?:\[1\]\s+)?(["'])(\[.*\])\1""", re.DOTALL)
_PRINTED_BN = re.compile(
    r"\s*+[^\n]*Bayesian network[^\n]*\n\s*+model:\s*+(?P<graph>(?:\[[^\n]*+\s*+)+)nodes:"
)
_DAGITTY_CALL = re.compile(
    r"""\s*+(?:[\w.]++ *(?:<-|=) *)?(?:dagitty::)?dagitty\(\s*(["'])(?P<graph>.*)\1\s*\)\s*""",
    re.DOTALL,
)
_GRAPH_NOT_PATH = re.compile(r"^\s*\[|[\n{→←]|->|<-|\s--")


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
    """Where it can, an undirected edge is directed away from a `categorical` node.

    Any of the table's `columns` is taken for a name, however odd it looks.
    """

    def as_dag(found: DAG | PartialGraph) -> tuple[DAG, tuple[str, ...]]:
        if isinstance(found, DAG) and found.nodes:
            return found, ()
        return (PartialGraph() if isinstance(found, DAG) else found).to_dag(categorical, columns)

    if isinstance(getattr(source, "dag", None), DAG):
        source = source.dag
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _is_path(source)):
        from bnppl.io.graphs.text_files import naming

        with naming(source):
            return as_dag(_from_file(source))
    if isinstance(source, DAG | str):
        return as_dag(_from_text(source) if isinstance(source, str) else source)
    from bnppl.io.graphs.objects import graph_from_object

    return as_dag(graph_from_object(source))


def _is_path(text: str) -> bool:
    if os.path.exists(text):
        return True
    if _GRAPH_NOT_PATH.search(text) or _QUOTED_MODEL_STRING.fullmatch(text):
        return False
    raise InputError(
        f"The DAG {text!r} is neither a file that exists nor a model string such as [A][B|A]."
    )


def _from_file(path: str | os.PathLike[str]) -> DAG | PartialGraph:
    from bnppl.io.graphs.text_files import decode, read_bytes

    content = read_bytes(path)
    if not content.startswith(b"PK\x03\x04"):
        return _from_text(decode(content))
    from bnppl.io.graphs.tabular import graph_from_rows, rows_from_workbook

    return graph_from_rows(rows_from_workbook(content))


def _from_text(text: str) -> DAG | PartialGraph:
    """Each parser is imported on use, so that a model string pays for none of them."""
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted from Markdown
    if wrapped := _PRINTED_BN.match(text) or _DAGITTY_CALL.fullmatch(text):
        text = wrapped["graph"]
        if text.startswith(("[partially directed graph]", "[undirected graph]")):
            raise InputError(
                "bnlearn prints no arcs for a graph with undirected edges. Save its amat() as CSV."
            )
    body = LEADING_COMMENTS.sub("", text, count=1).rstrip()
    if quoted := _QUOTED_MODEL_STRING.fullmatch(body):
        body = quoted[2]
    if _PYTHON.match(body) and (literal := _python_literal(body)):
        return literal
    if re.match(r"\{|\[\s*[\[{]", body) and '"' in body:
        from bnppl.io.graphs.objects import graph_from_json
        from bnppl.io.graphs.text_files import parse_json

        return graph_from_json(parse_json(body))
    if re.fullmatch(r"\[\([^][|]*\), *\([^][|]*\)\]", body):
        raise InputError("In a list of pairs, put each name in quotes: [('A', 'B'), ('B', 'C')].")
    if body.startswith("["):
        return DAG.parse(body)
    if _DOT.match(body):
        from bnppl.io.graphs.dot import parse_dot

        return parse_dot(text)
    if (network := parse_network(text)) is not None:
        return network.dag()
    from bnppl.io.graphs import arrows, objects, tabular

    if _GML.match(body):
        return objects.graph_from_gml(body)
    if arrows.is_tetrad(body):
        return arrows.parse_tetrad(body)
    refuse_other_formats(text)
    if arrows.is_arrow_list(body):
        return arrows.parse_arrows(text)
    return tabular.graph_from_rows(tabular.rows_from_text(text))


def _python_literal(text: str) -> PartialGraph | None:
    """A list of pairs as Python prints it. None if it is no such thing, as [(1) dose] is not."""
    import ast

    from bnppl.io.graphs.objects import graph_from_object

    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        if re.match(r"""\[\s*\(\s*['"]""", text):
            raise InputError("The list of pairs is not valid Python. Is it cut short?") from None
        return None
    if isinstance(value, dict):
        raise InputError(
            f"This looks like a Python dict, which may list parents or children. {READABLE}"
        )
    if "," not in text:
        return None
    is_one_pair = isinstance(value, tuple) and not isinstance(value[0], tuple)
    return graph_from_object([value] if is_one_pair else value)
