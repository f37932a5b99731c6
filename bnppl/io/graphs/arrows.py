"""Graphs written with arrows: Tetrad's text, and plain `A -> B -> C`."""

import re

from bnppl.core.errors import InputError
from bnppl.io.graphs.partial import PartialGraph

# A mark with a circle, or without a head, needs spaces around it to be told from a name.
_ARROW = re.compile(r"(?<=\s)(?:o-[o>-]|[<-]-o|---?|—)(?=\s)|<--?>|--?>|<--?|→|←|↔")
_TETRAD_SECTION = re.compile(r"(?im)^[ \t]*Graph (Nodes|Edges):")
_TETRAD_EDGE = re.compile(r"(?:\d+\.\s+)?(\S.*?)\s([<o-]-[>o-])\s(.+)")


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
            graph.add_node(names[0])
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
