"""Graphs written with arrows: plain `A -> B -> C`, and Tetrad's text."""

import re
from collections.abc import Collection, Iterator

from bnppl.core.errors import InputError
from bnppl.io.graphs.names import require_name
from bnppl.io.graphs.partial import PartialGraph

# A mark with a circle, or without a head, needs spaces around it to be told from a name.
_ARROW = re.compile(r"(?<=\s)(?:o-[o>-]|[<-]-o|---?|—)(?=\s)|<--?>|--?>|<--?|→|←|↔")
_TIGHT_DASH = re.compile(r"(?<=[^-\s<|:])(--|—)(?=[^-\s>])")
_HEADER = re.compile(r'(?i)\bfrom"?[,;|\t ]+"?to\W*\n')
_ASIDE = "\0"  # stands for a name that may hold punctuation
TETRAD_SECTION = re.compile(r"(?im)^[ \t]*Graph (Nodes|Edges):")
_TETRAD_EDGE = re.compile(r"(?:\d+\.\s+)?(\S.*?)\s([<o-]-[>o-])\s(.+)")


def is_arrow_list(text: str, columns: Collection[str]) -> bool:
    """Whether an arrow stands beside a name, and not in quotes or in a cell of its own."""
    chains = re.split("[,;\n]", _set_names_aside(text, columns)[0])
    return not _HEADER.search(text) and any(
        _ARROW.search(chain) and re.search(r"[^-\s|:]", _ARROW.sub("", chain)) for chain in chains
    )


def parse_arrows(text: str, columns: Collection[str]) -> PartialGraph:
    """Chains of arrows and lone nodes, separated by line ends, semicolons or commas."""
    graph = PartialGraph()
    masked, aside = _set_names_aside(text, columns)
    for number, line in enumerate(masked.split("\n"), start=1):
        for statement in line.split(";"):
            chains = list(filter(str.strip, statement.split(",")))
            for chain in chains:
                parts = [part.strip() for part in _ARROW.split(chain)]
                is_lone = len(parts) == 1
                if not all(part == _ASIDE or (part and _ASIDE not in part) for part in parts):
                    raise InputError(f"Line {number} needs one name on each side of each arrow.")
                for part in (part for part in parts if part != _ASIDE):
                    # Several words alone may be a title, or Mermaid's `graph TD`.
                    require_name(part, text, columns, must_be_column=is_lone and " " in part)
                names = [next(aside) if part == _ASIDE else part for part in parts]
                if is_lone and len(chains) > 1:
                    raise InputError(
                        f"In line {number}, {names[0]!r} stands beside a comma and has no arrow. "
                        "Give each arc its arrow, and set a lone node apart with a semicolon."
                    )
                graph.add_node(names[0])
                for left, mark, right in zip(names, _ARROW.findall(chain), names[1:], strict=False):
                    graph.add(left, mark, right)
    return graph


def _set_names_aside(text: str, columns: Collection[str]) -> tuple[str, Iterator[str]]:
    """The text without comments, quoted names and columns that hold separators; and those names."""
    odd = [name for name in columns if re.search('[,;#"<>→←↔—]|--', name) and len(name) > 1]
    spellings = [*map(re.escape, sorted(odd, key=len, reverse=True)), '"[^"\n]*"']
    names: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        if match[1] is None:
            return ""
        names.append(match[1] if match[1] in odd else match[1][1:-1])
        return _ASIDE

    pattern = rf"({'|'.join(spellings)})|(?<!\S)#.*(?=\n)"
    masked = re.sub(pattern, set_aside, text.replace(_ASIDE, "\ufffd"))
    # With the columns that hold dashes out of the way, A--B can only be an edge.
    return _TIGHT_DASH.sub(r" \1 ", masked) if columns else masked, iter(names)


def parse_tetrad(text: str) -> PartialGraph:
    """The sections `Graph Nodes:` and `Graph Edges:`, as Tetrad and causal-learn print them."""
    _, *parts = TETRAD_SECTION.split(text)
    if [name.lower() for name in parts[::2]] != ["nodes", "edges"]:
        raise InputError("Tetrad's text needs one 'Graph Nodes:' and then one 'Graph Edges:'.")
    nodes, edges = parts[1::2]
    graph = PartialGraph()
    for name in filter(None, map(str.strip, re.split("[;\n]" if ";" in nodes else "[,\n]", nodes))):
        # A latent node is in parentheses here, and bare in the edges.
        is_latent = name.startswith("(") and name.endswith(")") and name not in edges
        graph.add_node(name[1:-1] if is_latent else name)
    for line in filter(None, map(str.strip, edges.split("\n"))):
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
