"""Graphs held in rows and columns: arc lists and adjacency matrices."""

import io
import math
import re
import unicodedata
import warnings
from dataclasses import replace

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.core.text import counted, some
from bnppl.io.graphs.formats import READABLE
from bnppl.io.graphs.partial import PartialGraph
from bnppl.io.tables.cells import rows_of_text

Rows = list[list[str]]

_TAIL = {"from", "source", "src", "parent", "tail", "cause", "start", "origin"}
_HEAD = {"to", "target", "dst", "child", "head", "effect", "end", "destination"}
_UNNAMED_PAIRS = {("v1", "v2"), ("node1", "node2"), ("column1", "column2")}
_TRUTH = {"": 0.0, ".": 0.0, "false": 0.0, "true": 1.0}
_NUMERALS = str.maketrans(",−", ".-")
_MARK = re.compile("[<o-]-[>o-]|->|<-|--")
# The row numbers of a matrix that R printed, and the attributes in networkx's edge list.
_AROUND_AN_ARC = re.compile(r"^ *\[\d+,\] | \{(?:'[^{}]*)?\}$")
# Not "strength": in bnlearn that may be a p-value, of which 0 is the strongest.
_WEIGHT = re.compile(r"(?:edge[ _.]?)?weights?|coef(?:ficient)?|value|present|arc|edge", re.I)
_CAUSAL_LEARN_MARKS = {-1: "-", 1: ">", 2: "o"}
_MAX_TITLE_ROWS = 20
MAX_CHARACTERS = 20_000_000


def rows_from_text(text: str) -> Rows:
    """Split with the delimiter that cuts the most lines in two or more."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"An arc list or matrix may hold at most {MAX_CHARACTERS:,} characters. "
            "Is this the data file, and not the DAG?"
        )
    lines = [
        line
        for line in text.split("\n")
        if not re.match(r"#(\s|#|$)|(?i:sep=).$|[|: ]*--[-|: ]*$", line)
    ]
    kept = "\n".join(_AROUND_AN_ARC.sub("", line) for line in lines)
    return rows_of_text(kept)


def rows_from_workbook(content: bytes) -> Rows:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets]
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"Cannot read the workbook: {error}. Save the graph as CSV.") from None
    filled = [rows for rows in sheets if any(cell is not None for row in rows for cell in row)]
    if len(filled) != 1:
        raise InputError("The workbook must have one filled sheet. Save the graph's sheet as CSV.")
    return [["" if cell is None else str(cell) for cell in row] for row in filled[0]]


def graph_from_rows(raw: Rows, has_header: bool = False) -> PartialGraph:
    spellings: dict[str, str] = {}

    def tidy(cell: str) -> str:
        """An accent can be encoded in two ways. The first one met stands for both."""
        return spellings.setdefault(unicodedata.normalize("NFC", cell.strip()), cell.strip())

    rows = [list(map(tidy, row)) for row in raw]
    rows = [row for row in rows if any(row)]
    if not rows:
        raise InputError("The graph is empty. Give a DAG such as [A][B|A].")
    width = max(map(len, rows))
    filled = [k for k in range(width) if any(row[k] for row in rows if k < len(row))]
    rows = [row[filled[0] : filled[-1] + 1] for row in rows]
    for start, header in enumerate(rows[:_MAX_TITLE_ROWS]):
        body = rows[start + 1 :]
        graph = _matrix(header, body) or _headed_arc_list(header, body)
        if graph is not None:
            if start:
                graph.notes.append(f"Skipped {counted(start, 'line')} above the graph's header.")
            return graph
        if sum(map(bool, header)) > 1 and not _has_header_below(body[:_MAX_TITLE_ROWS]):
            break
    graph = _one_way(_bare_arc_list(rows[1:] if has_header else rows))
    return replace(graph, unvouched=[]) if has_header else graph


def _one_way(graph: PartialGraph) -> PartialGraph:
    for tail, head in graph.arcs:
        if tail != head and (head, tail) in graph.arcs:
            raise InputError(
                f"The graph has a cycle: {tail} → {head} → {tail}. Keep one of the two arcs. If "
                "they stand for an undirected edge, as in bnlearn, give the adjacency matrix "
                "(amat), which is read that way."
            )
    return graph


def _has_header_below(rows: Rows) -> bool:
    return any([cell.lower() for cell in row if cell][:2] == ["from", "to"] for row in rows)


def _ends(header: list[str]) -> tuple[int, int] | None:
    """The columns of the parent and of the child, if the header names them."""
    words = [set(re.findall("[A-Z]?[a-z]+|[A-Z]+", cell)) for cell in header]
    words = [{word.lower() for word in cell} - {"node", "name", "variable"} for cell in words]
    tails = [k for k, cell in enumerate(words) if len(cell) == 1 and cell <= _TAIL]
    heads = [k for k, cell in enumerate(words) if len(cell) == 1 and cell <= _HEAD]
    if len(tails) == len(heads) == 1:
        return tails[0], heads[0]
    if {"v", "w", "e"} <= set(header):  # dagitty's edges()
        return header.index("v"), header.index("w")
    if tuple(cell.lower().replace(" ", "") for cell in header if cell) in _UNNAMED_PAIRS:
        tail, head = (k for k, cell in enumerate(header) if cell)
        return tail, head
    return None


def _headed_arc_list(header: list[str], body: Rows) -> PartialGraph | None:
    if (ends := _ends(header)) is None:
        return None
    body = [row for row in body if row != header]
    names = {header[k] for k in ends}
    if any(cell in names for row in body for cell in row):
        return None  # the "header" is an arc between nodes with such names
    if body and all(len(row) == len(header) + 1 and row[0].isdigit() for row in body):
        body = [row[1:] for row in body]  # R's row names have no header
    graph = PartialGraph()
    others = [k for k, cell in enumerate(header) if k not in ends and cell]
    weights = [k for k in others if _WEIGHT.fullmatch(header[k])]
    weightless, zeros = [], []
    for row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"The row {listing(row)} is longer than the header. Put one arc in each row, and "
                "quote a name that holds the delimiter."
            )
        cells = row + [""] * (len(header) - len(row))
        marks = [cells[k] for k in others if _MARK.fullmatch(cells[k])]
        marks += ["--" for k in others if cells[k].lower() == "undirected"]
        tail, head = cells[ends[0]], cells[ends[1]]
        zero = {k for k in others if tail and head and cells[k] and _entry(cells[k]) == 0}
        if weights and zero.issuperset(weights):
            graph.nodes.update({tail: None, head: None})
            weightless.append(f"{tail} → {head}")
            continue
        zeros += [f"{tail} → {head}"] * bool(zero)
        _add_row(graph, tail, marks[0] if marks else "->", head)
    if weightless:
        graph.notes.append(
            f"A row whose {header[weights[0]]!r} is 0 is no arc: {some(weightless)}."
        )
    if others:
        extra = listing(header[k] for k in others)
        if any((head, tail) in graph.arcs for tail, head in graph.arcs):
            raise InputError(
                f"The arc list has arcs both ways and the columns {extra}, so it looks like a "
                "table of arc strengths. Keep only the rows that are arcs of your DAG."
            )
        graph.notes.append(
            f"Took every {'other ' * bool(weightless)}row of the arc list as a link, whatever is "
            f"in {extra}" + (f", even the 0 of {some(zeros)}." if zeros else ".")
        )
    return _one_way(graph)


def _add_row(graph: PartialGraph, tail: str, mark: str, head: str) -> None:
    if tail and head:
        graph.add(tail, mark, head)
    elif tail or head:
        graph.add_node(tail or head)
        graph.note("A row of the arc list that has only one name adds a node and no arc.")


def _bare_arc_list(rows: Rows) -> PartialGraph:
    graph = PartialGraph()
    for row in rows:
        cells = [cell for cell in row if cell]
        mark = cells.pop(1) if len(cells) == 3 and _MARK.fullmatch(cells[1]) else "->"
        if len(cells) > 2:
            raise InputError(
                f"Cannot read the row {listing(row, 5)} as an arc. An arc list has the columns "
                "from and to. An adjacency matrix is square, with node names in its header."
            )
        _add_row(graph, cells[0], mark, "".join(cells[1:]))
    graph.unvouched = list(graph.nodes)
    if len(rows) > 10 and len(rows) > 2 * len(set(map(tuple, rows))):
        raise InputError("Most rows repeat, as observations do. Is this the data, and not the DAG?")
    if not graph.arcs and not graph.edges:
        raise InputError(f"Found no graph. {READABLE}")
    for tail, head in list(graph.arcs)[:1]:
        graph.note(f"The arc list names no from and to, and was read as in {tail} → {head}.")
    return graph


def _entry(cell: str) -> float:
    try:
        return _TRUTH[cell.lower()] if cell.lower() in _TRUTH else float(cell.translate(_NUMERALS))
    except ValueError:
        return math.nan


def _matrix(header: list[str], body: Rows) -> PartialGraph | None:
    """Row i and column j hold the arc i → j. Rows that have names are matched by name."""
    size = len(body)
    if not size or len(header) - size not in (0, 1) or not all(names := header[-size:]):
        return None
    labelled = all(len(row) == size + 1 for row in body)
    values = [[_entry(cell) for cell in row[labelled:]] for row in body]
    if len(header) > size and (not labelled or header[0] in ("0", "1")):
        return None
    if any(len(row) != size or not all(map(math.isfinite, row)) for row in values):
        return None
    weighted = any(value not in (0, 1) for row in values for value in row)
    if size <= 2 and not labelled and (weighted or size == 1):
        return None  # as likely to be arcs between numbered nodes
    tails = [row[0] for row in body] if labelled else names
    if set(tails) != set(names) and tails in (
        [str(k + first) for k in range(size)] for first in (0, 1)
    ):
        tails = names  # the rows are only numbered
    if len(set(names)) < size or set(tails) != set(names):
        odd = sorted(set(tails) ^ set(names)) or [n for n in names if names.count(n) > 1][:1]
        raise InputError(
            "An adjacency matrix must name each node once in its header, and the same nodes in "
            f"its rows; see {listing(odd)}."
        )
    by_tail = dict(zip(tails, values, strict=True))
    square = np.array([by_tail[name] for name in names])
    if (square == -1).any() and _has_edge_marks(square):
        return graph_from_edge_marks(names, square)
    graph = PartialGraph(dict.fromkeys(names))
    for tail, row in zip(tails, values, strict=True):
        for head in (head for head, value in zip(names, row, strict=True) if value):
            graph.add(tail, "->", head)
    if weighted and any((head, tail) in graph.arcs for tail, head in graph.arcs):
        raise InputError(
            "The adjacency matrix has entries other than 0 and 1 in both directions, as "
            "probabilities or edge marks do. Write 1 for an arc from the row to the column."
        )
    entry = "an entry other than 0" if weighted else "a 1"
    example = ", as in {} → {}".format(*next(iter(graph.arcs))) if graph.arcs else ""
    graph.notes.append(f"Read {entry} in the matrix as an arc from row to column{example}.")
    return graph.pair_opposite_arcs()


def _has_edge_marks(matrix: np.ndarray) -> bool:
    is_paired = ((matrix == 0) == (matrix.T == 0)).all() and not matrix.diagonal().any()
    return bool(is_paired and np.isin(matrix, [0, *_CAUSAL_LEARN_MARKS]).all())


def graph_from_edge_marks(names: list[str], matrix: np.ndarray) -> PartialGraph:
    """causal-learn's matrix, in which row i and column j hold the mark at i's end of their edge."""
    if not _has_edge_marks(matrix):
        raise InputError("The causal-learn graph joins a pair by two edges. Keep one of them.")
    graph = PartialGraph(dict.fromkeys(names))
    for i, j in np.argwhere(np.triu(matrix)).tolist():
        marks = _CAUSAL_LEARN_MARKS[matrix[i, j]], _CAUSAL_LEARN_MARKS[matrix[j, i]]
        graph.add_marked(names[i], names[j], *marks)
    example = ", as in {} → {}".format(*next(iter(graph.arcs))) if graph.arcs else ""
    graph.notes.append(f"Read the matrix as causal-learn's: −1 is a tail and 1 a head{example}.")
    return graph
