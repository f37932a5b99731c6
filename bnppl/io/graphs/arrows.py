"""Graphs and sets of arcs written with arrows: Tetrad's text, and plain `A -> B -> C`."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.graph import DAG, Arc
from bnppl.graph.notation import parse_model_string
from bnppl.io.graphs.partial import PartialGraph
from bnppl.io.graphs.tabular import rows_from_text
from bnppl.io.graphs.text_files import decode, naming, read_bytes

# A mark with a circle, or without a head, needs spaces around it to be told from a name.
_ARROW = re.compile(r"(?<=\s)(?:o-[o>-]|[<-]-o|---?|—)(?=\s)|<--?>|--?>|<--?|→|←|↔")
_TETRAD_SECTION = re.compile(r"(?im)^[ \t]*Graph (Nodes|Edges):")
_TETRAD_EDGE = re.compile(r"(?:\d+\.\s+)?(\S.*?)\s([<o-]-[>o-])\s(.+)")


# Text such as "A->B,C->D", a file, a DAG, or several of these or of (tail, head) pairs.
Arcs = str | os.PathLike[str] | DAG | Iterable[Any]


Names = str | Iterable[str]


_LINK = re.compile(r"->|→|<-|←|--|—")


def is_arrow_list(text: str) -> bool:
    """Whether an arrow stands between two names, and not in quotes or in a cell of its own."""
    unquoted = re.sub(r"(?m)(?:^|\s)#.*", "", re.sub('"[^"]*"', "name", text))
    cells = (cell.strip() for cell in re.split("[,;\n]", unquoted))
    return any(_ARROW.search(cell) and not _ARROW.fullmatch(cell) for cell in cells)


def parse_arrows(text: str) -> PartialGraph:
    """Chains of arrows and lone nodes, separated by line ends, commas or semicolons."""
    graph = PartialGraph()
    for number, line in enumerate(text.split("\n"), start=1):
        quoted = re.findall('"([^"]*)"', line)
        masked = re.split(r"(?:^|\s)#", re.sub('"[^"]*"', "\0", line))[0]
        for chain in filter(str.strip, re.split("[,;]", masked)):
            parts = [part.strip() for part in _ARROW.split(chain)]
            if not all(part == "\0" or (part and "\0" not in part) for part in parts) or (
                parts.count("\0") > len(quoted)
            ):
                raise InputError(
                    f"Line {number} needs one name on each side of each arrow; got {line!r:.60}."
                )
            names = [quoted.pop(0) if part == "\0" else part for part in parts]
            graph.unvouched += [part for part in parts if part != "\0"]
            graph.add_node(names[0])
            if len(names) == 1 and any(
                chain in x.split(",") and _ARROW.search(x) for x in masked.split(";")
            ):
                graph.note(f"A comma ends a chain of arrows, so {names[0]!r} got no arc from it.")
            for left, mark, right in zip(names, _ARROW.findall(chain), names[1:], strict=False):
                graph.add(left, mark, right)
    return graph


def is_tetrad(text: str) -> bool:
    return bool(_TETRAD_SECTION.search(text))


def parse_tetrad(text: str) -> PartialGraph:
    _, *parts = _TETRAD_SECTION.split(text)
    if [name.lower() for name in parts[::2]] != ["nodes", "edges"]:
        raise InputError("Tetrad's text needs one 'Graph Nodes:' and then one 'Graph Edges:'.")
    graph = PartialGraph()
    for name in re.split("[;\n]" if ";" in parts[1] else "[,\n]", parts[1]):
        if name.strip():
            graph.add_node(name.strip())
    for line in filter(None, map(str.strip, parts[3].split("\n"))):
        edge = _TETRAD_EDGE.fullmatch(line)
        if not edge and (line.endswith(":") or line.startswith(("Ambiguous", "Underline"))):
            break  # attributes and triples follow the edges
        # The head may be followed by the edge's properties and bootstrap frequencies.
        words = edge[3].strip().split(" ") if edge else []
        heads = (" ".join(words[:count]) for count in range(min(len(words), 50), 0, -1))
        head = next((name for name in heads if name in graph.nodes), None)
        if not edge or head is None or edge[1].strip() not in graph.nodes:
            raise InputError(
                f"Expected an edge such as '1. A --> B' between two of the 'Graph Nodes'; "
                f"got {line!r:.60}."
            )
        graph.add(edge[1].strip(), edge[2], head)
    return graph


def read_names(given: Names, names: Sequence[str], option: str) -> tuple[str, ...]:
    """Column names, from a list or from comma-separated text."""
    found: list[str] = []
    for text in [given] if isinstance(given, str) else given or ():
        parts = [text] if text in names else [part.strip() for part in str(text).split(",")]
        found += [_known(part, names, option) for part in parts if part]
    return tuple(dict.fromkeys(found))


def read_arcs(given: Arcs, names: Sequence[str], option: str) -> tuple[Arc, ...]:
    """Arcs among `names`. Unlike those of a DAG, they may form cycles."""
    found: list[Arc] = []
    for item in [given] if isinstance(given, str | os.PathLike | DAG) else given or ():
        for tail, head in _pairs(item, names, option):
            if tail == head:
                raise InputError(f"{option} has an arc from {tail!r} to itself. Remove it.")
            found.append((_known(tail, names, option), _known(head, names, option)))
    return tuple(dict.fromkeys(found))


def read_arc_file(path: str | os.PathLike[str], fields: Sequence[str]) -> list[list[str]]:
    """The rows of a CSV file that holds these fields in this order, under an optional header."""
    with naming(path):
        found = rows_from_text(decode(read_bytes(path)))
    rows = [[cell.strip() for cell in row] for row in found if any(map(str.strip, row))]
    for row in rows:
        if len(row) != len(fields):
            raise InputError(
                f"Each row of {os.fspath(path)!r} must hold {', '.join(fields)}; "
                f"one holds {listing(row)}."
            )
    return rows[1:] if rows and [cell.lower() for cell in rows[0][:2]] == ["from", "to"] else rows


def _pairs(item: Any, names: Sequence[str], option: str) -> Iterable[Sequence[str]]:
    if isinstance(item, DAG):
        return item.arcs
    if isinstance(item, tuple | list) and len(item) == 2:
        return [item]
    if isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.isfile(item)):
        return read_arc_file(item, ("from", "to"))
    if isinstance(item, str) and item.startswith("[") and not _LINK.search(item):
        return [(tail, head) for head, tails in parse_model_string(item).items() for tail in tails]
    if not isinstance(item, str):
        raise InputError(f"{option} takes arcs as 'A->B' or (tail, head) pairs; got {item!r}.")
    # A name may hold a comma or an arrow, so the whole text is first tried as one arc.
    if whole := [arcs for arcs in _readings(item) if set(arcs[0]) <= set(names)]:
        return whole[0]
    found: list[Arc] = []
    for part in filter(str.strip, item.split(",")):
        if not (readings := _readings(part)):
            raise InputError(
                f"{option} takes arcs such as 'A->B,C->D' (in quotes), or a CSV file with the "
                f"columns from and to. {part!r} is neither."
            )
        found += max(readings, key=lambda arcs: set(arcs[0]) <= set(names))
    return found


def _readings(text: str) -> list[list[Arc]]:
    readings = []
    for link in _LINK.finditer(text):
        arc = text[: link.start()].strip(), text[link.end() :].strip()
        both = [arc, (arc[1], arc[0])]
        readings.append(both if link[0] in "--—" else both[1:] if link[0] in "<-←" else both[:1])
    return readings


def _known(name: str, names: Sequence[str], option: str) -> str:
    if (match := name if name in names else str(name).removeprefix("# ")) not in names:
        raise InputError(
            f"{option} names {name!r}, which is not a variable.{suggestion(name, names)} "
            f"The variables are {listing(names, 12)}."
        )
    return match
