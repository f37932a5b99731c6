"""Graphs held in rows and columns: arc lists, adjacency matrices and lists of beliefs."""

import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.core.text import counted, some
from bnppl.graph import Arc
from bnppl.io.graphs.names import READABLE, require_name
from bnppl.io.graphs.partial import PartialGraph
from bnppl.io.tables.fields import Rows, rows_of_text

_TAIL = {"from", "source", "src", "parent", "tail", "cause", "start", "origin"}
_HEAD = {"to", "target", "dst", "child", "head", "effect", "end", "destination"}
_UNNAMED_PAIRS = {("v1", "v2"), ("node1", "node2"), ("column1", "column2")}
_TRUTH = {"": 0.0, ".": 0.0, "false": 0.0, "true": 1.0}
_NUMERALS = str.maketrans(",−", ".-")
_MARK = re.compile("[<o-]-[>o-]|->|<-|--|(?i:undirected)")
# A comment, the row numbers of bnlearn's printed arcs, and the attributes in networkx's edge list.
_NOT_A_CELL = re.compile(r"(?m)^#(?![^\s#]).*|^ *\[\d+,\] | \{(?:'[^{}]*)?\}$")
# Words, a break and more words: the nodes and then the arcs of TGF and of dagitty's old format.
_SECTIONS = re.compile(r"[^,;|\t]*\S *\n#?\n+\w[^,;|\t]*")
# Not "strength": in bnlearn that may be a p-value, of which 0 is the strongest.
_WEIGHT = re.compile(r"(?:edge[ _.]?)?weights?|coef(?:ficient)?|value|present|arc|edge", re.I)
_CAUSAL_LEARN_MARKS = {-1: "-", 1: ">", 2: "o"}
_MAX_TITLE_ROWS = 20


def rows_without_comments(text: str, columns: Collection[str] = ()) -> Rows:
    """The cells of a text. A line that starts with one of `columns` is no comment."""
    starts = tuple(name for name in columns if name.startswith("#"))
    return rows_of_text(_NOT_A_CELL.sub(lambda cut: cut[0] * cut[0].startswith(starts), text))


def graph_from_rows(
    cells: Rows, columns: Collection[str] = (), text: str = "", has_header: bool = False
) -> PartialGraph:
    """An adjacency matrix or an arc list, perhaps under a title.

    Args:
        cells: The rows, with any header.
        columns: The columns of the table that the graph is for.
        text: What the rows were read from, if that was text.
        has_header: Whether the first row is a header, even if it names no parent and child.
    """
    rows = _trimmed(cells)
    for start in _header_candidates(rows):
        header, body = rows[start], rows[start + 1 :]
        graph = _matrix(header, body) or _headed_arc_list(header, body, text, columns)
        if graph is not None:
            if start:
                graph.note(f"Skipped {counted(start, 'line')} above the graph's header.")
            return graph
    if has_header or not rows:
        return _bare_arc_list(rows[1:])
    if sum(map(bool, rows[0])) == 1:  # as likely a title, or the keyword of another format
        require_name("".join(rows[0]), text, columns, must_be_column=True)
    graph, has_sections = _bare_arc_list(rows), bool(_SECTIONS.fullmatch(text))
    for name in graph.nodes:
        require_name(name, text, columns, must_be_column=has_sections)
    return graph


def beliefs_from_rows(cells: Rows) -> dict[Arc, float]:
    """Each arc's probability. Without a header, the columns are from, to and probability."""
    rows = _trimmed(cells)
    start = next((k for k in _header_candidates(rows) if _ends(rows[k])), -1)
    header = rows[start] if start >= 0 else ["from", "to", "probability"]
    ends = _ends(header) or ()
    others = [k for k, cell in enumerate(header) if cell and k not in ends]
    beliefs: dict[Arc, float] = {}
    for row in _records(header, rows[start + 1 :]):
        fields = [row[k] for k in (*ends, *others)]
        if len(fields) != 3 or not all(fields) or math.isnan(_entry(fields[2])):
            raise InputError(f"Each row must hold from, to, probability; one holds {listing(row)}.")
        tail, head, belief = fields
        if beliefs.setdefault((tail, head), _entry(belief)) != _entry(belief):
            raise InputError(f"Two rows give {tail} → {head} a probability. Keep one of them.")
    return beliefs


def _trimmed(cells: Rows) -> Rows:
    """Without outer spaces, empty rows and empty outer columns."""
    # An accent can be encoded in two ways. The first spelling met stands for both.
    spellings: dict[str, str] = {}
    stripped = ([cell.strip() for cell in row] for row in cells)
    rows = [
        [spellings.setdefault(unicodedata.normalize("NFC", cell), cell) for cell in row]
        for row in stripped
        if any(row)
    ]
    filled = {k for row in rows for k, cell in enumerate(row) if cell} or {0}
    used = slice(min(filled), max(filled) + 1)
    return [row[used] for row in rows]


def _header_candidates(rows: Rows) -> range:
    """A header is the first row of several cells, unless from,to follows that."""
    filled = [[cell.lower() for cell in row if cell] for row in rows[:_MAX_TITLE_ROWS]]
    first = next((k for k, row in enumerate(filled) if len(row) > 1), 0)
    last = next((k for k, row in enumerate(filled) if row[:2] == ["from", "to"]), first)
    return range(min(last + 1, len(rows)))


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


def _records(header: list[str], body: Rows) -> Rows:
    """The rows under a header, each with at least as many cells."""
    body = [row for row in body if row != header]
    if all(len(row) == len(header) + 1 and row[0].isdigit() for row in body):
        body = [row[1:] for row in body]  # R's row names have no header
    for row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"The row {listing(row)} is longer than the header {listing(header)}. Put one arc "
                "in each row, and quote a name that holds the delimiter."
            )
    return [row + [""] * (len(header) - len(row)) for row in body]


def _headed_arc_list(
    header: list[str], body: Rows, text: str, columns: Collection[str]
) -> PartialGraph | None:
    ends = _ends(header)
    if ends is None or any(header[k] in row for row in body if row != header for k in ends):
        return None  # no header, or an arc between nodes that are named like one
    graph, weightless = PartialGraph(), []
    others = [k for k, cell in enumerate(header) if k not in ends and cell]
    weights = [k for k in others if _WEIGHT.fullmatch(header[k])]
    records = _records(header, body)
    for row in records:
        tail, head = row[ends[0]], row[ends[1]]
        if bool(tail) != bool(head):  # a lone node, or a footer
            require_name(tail or head, text, columns)
        if tail and head and weights and all(row[k] and _entry(row[k]) == 0 for k in weights):
            graph.nodes.update({tail: None, head: None})
            weightless.append(f"{tail} → {head}")
        else:
            marks = [row[k] for k in others if _MARK.fullmatch(row[k])]
            _add_row(graph, tail, marks[0] if marks else "->", head)
    has_both_ways = any((head, tail) in graph.arcs for tail, head in graph.arcs)
    for k in others:
        values = {_entry(row[k]) for row in records}
        are_strengths = has_both_ways and len(values) > 1 and math.isfinite(sum(values))
        if are_strengths or (values == {0, 1} and not weights):
            raise InputError(
                f"The column {header[k]!r} looks like arc strengths or flags, so some rows may be "
                "no arcs. Keep only the rows that are arcs, and remove that column."
            )
    if weightless:
        graph.note(f"A row whose {header[weights[0]]!r} is 0 is no arc: {some(weightless)}.")
    if others:
        graph.note(
            f"Took every {'other ' * bool(weightless)}row of the arc list as a link, whatever is "
            f"in {listing(header[k] for k in others)}."
        )
    return graph


def _add_row(graph: PartialGraph, tail: str, mark: str, head: str) -> None:
    if tail and head:
        graph.add(tail, "--" if mark.isalpha() else mark, head)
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
                f"Cannot read the row {listing(row, 5)} as an arc, or as the start of a square "
                f"matrix with names in its header. {READABLE}"
            )
        _add_row(graph, cells[0], mark, "".join(cells[1:]))
    if len(rows) > 10 and len(rows) > 2 * len(set(map(tuple, rows))):
        raise InputError("Most rows repeat, as observations do. Is this the data, and not the DAG?")
    if rows and not graph.arcs and not graph.edges:
        raise InputError(f"Found no graph. {READABLE}")
    if graph.arcs:
        graph.note_reading("The arc list names no from and to, and was read from left to right")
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
    if size == 1 and (body[0][0] != names[0] or not body[0][-1]):
        return None  # an arc list of one row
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
    graph.note_reading(f"Read {entry} in the matrix as an arc from row to column")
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
    graph.note_reading("Read the matrix as causal-learn's: −1 is a tail and 1 a head")
    return graph
