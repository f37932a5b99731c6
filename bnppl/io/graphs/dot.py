"""Graphviz's DOT language, and dagitty's dialect of it."""

import re
from typing import NamedTuple

from bnppl.core.errors import InputError
from bnppl.graph.notation import DOT_ESCAPES
from bnppl.io.graphs.partial import PartialGraph

MAX_NESTING = 100

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|\#[^\n]*|/\*.*?\*/)
      |(?P<quoted>"(?:[^"\\]|\\.)*")
      |(?P<link><->|<-@|@->|@-@|@--?|--?@|->|<-|--)
      |(?P<word>-?[\w.\x80-\U0010ffff]+(?:-[\w.\x80-\U0010ffff]+)*)
      |(?P<mark>[{}\[\];,=:+<])""",
    re.VERBOSE | re.DOTALL,
)
_HEADS = {"strict", "digraph", "graph", "dag", "pdag", "mag", "pag"}

Attributes = dict[str, str]


def parse_dot(text: str) -> PartialGraph:
    return _Parser(text).parse()


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def _error(text: str, at: int, wanted: str) -> InputError:
    found = repr(text[at : at + 20].partition("\n")[0]) if at < len(text) else "the end"
    line = text.count("\n", 0, at) + 1
    return InputError(f"Line {line} of the DOT or dagitty graph needs {wanted} before {found}.")


def _tokens(text: str) -> list[_Token]:
    tokens, at = [], 0
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise _error(text, at, "a name, in double quotes if it holds punctuation,")
        kind, value, end = found.lastgroup or "", found[0], found.end()
        if kind == "quoted":
            value = re.sub(r"(?s)\\(.)", lambda m: DOT_ESCAPES.get(m[1], m[0]), value[1:-1])
        elif value == "<":
            end = _end_of_html(text, at)
            kind, value = "quoted", text[at + 1 : end - 1]
        if kind != "skip":
            tokens.append(_Token(value if kind == "mark" else kind, value, at))
        at = end
    return [*tokens, _Token("end", "", len(text))]


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if depth == 0:
            return bracket.end()
    raise _error(text, len(text), "'>'")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.at = text, _tokens(text), 0
        self.graph = PartialGraph()
        self.labels: dict[str, str] = {}

    def parse(self) -> PartialGraph:
        while self._keyword(_HEADS):
            pass
        self._optional_name()
        self._block({}, 1)
        self._take(";")
        self._expect("end", "the end of the file")
        return self._by_label()

    def _take(self, *kinds: str) -> _Token | None:
        if self.tokens[self.at].kind not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def _expect(self, kind: str, wanted: str) -> None:
        if not self._take(kind):
            raise _error(self.text, self.tokens[self.at].at, wanted)

    def _keyword(self, words: set[str], followed_by: str | None = None) -> str | None:
        token = self.tokens[self.at]
        if token.kind != "word" or token.text.lower() not in words:
            return None
        if followed_by and self.tokens[self.at + 1].kind != followed_by:
            return None
        self.at += 1
        return token.text.lower()

    def _optional_name(self) -> str | None:
        if not (token := self._take("word", "quoted")):
            return None
        name = token.text
        while self._take("+"):
            self._expect("quoted", "quoted text")
            name += self.tokens[self.at - 1].text
        return name

    def _name(self) -> str:
        if (name := self._optional_name()) is None:
            wanted = "'}'" if self.tokens[self.at].kind == "end" else "a name"
            raise _error(self.text, self.tokens[self.at].at, wanted)
        return name

    def _block(self, inherited: Attributes, depth: int) -> list[str]:
        """The statements between braces. Gives the nodes that they mention."""
        if depth > MAX_NESTING:
            raise InputError(f"Subgraphs may be nested at most {MAX_NESTING} deep.")
        self._expect("{", "'{'")
        edge_defaults = dict(inherited)
        mentioned: list[str] = []
        while not self._take("}"):
            if self._take(";", ","):
                continue
            if scope := self._keyword({"graph", "node", "edge"}, followed_by="["):
                attributes = self._attributes()
                edge_defaults.update(attributes if scope == "edge" else {})
            elif self.tokens[self.at].kind != "end" and self.tokens[self.at + 1].kind == "=":
                self._name()
                self._take("=")
                self._name()
            else:
                mentioned += self._chain(edge_defaults, depth)
        return list(dict.fromkeys(mentioned))

    def _chain(self, edge_defaults: Attributes, depth: int) -> list[str]:
        groups, links = [self._group(edge_defaults, depth)], []
        while link := self._take("link"):
            links.append(link.text)
            groups.append(self._group(edge_defaults, depth))
        attributes = self._attributes()
        if not links and "label" in attributes:
            self.labels.update(dict.fromkeys(groups[0], attributes["label"]))
        for lefts, written, rights in zip(groups, links, groups[1:], strict=False):
            if mark := self._as_drawn(written, {**edge_defaults, **attributes}):
                for left in lefts:
                    for right in rights:
                        self.graph.add(left, mark, right)
        return [node for group in groups for node in group]

    def _group(self, edge_defaults: Attributes, depth: int) -> list[str]:
        if self._keyword({"subgraph"}):
            self._optional_name()
            return self._block(edge_defaults, depth + 1)
        if self.tokens[self.at].kind == "{":
            return self._block(edge_defaults, depth + 1)
        nodes = [self._node()]
        # `A -> B, C` has two heads, but in `A -> B, C -> D` the comma ends a statement.
        first = self.tokens[self.at - 2].kind != "link"
        while self.tokens[self.at].kind == "," and self._continues_list(first):
            self.at += 1
            nodes.append(self._node())
        return nodes

    def _continues_list(self, first: bool) -> bool:
        if self.tokens[self.at + 1].kind not in ("word", "quoted"):
            return False
        return first or self.tokens[self.at + 2].kind != "link"

    def _node(self) -> str:
        self.graph.add_node(node := self._name())
        while self._take(":"):  # a port only places the arrow
            self._name()
        return node

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._take("["):
            while not self._take("]"):
                if not self._take(",", ";"):
                    key = self._name()
                    attributes[key] = self._name() if self._take("=") else ""
        return attributes

    def _as_drawn(self, written: str, attributes: Attributes) -> str | None:
        """The link that Graphviz would draw, or None if it is only there for the layout."""
        if "invis" in attributes.get("style", ""):
            self.graph.note("Left out the DOT file's invisible edges.")
            return None
        if written not in ("->", "--"):
            return written
        direction = attributes.get("dir", "forward" if written == "->" else "none")
        ends = []
        for key, sides, tip in (("arrowtail", "back", "<"), ("arrowhead", "forward", ">")):
            shape = attributes.get(key, "normal") if direction in (sides, "both") else "none"
            ends.append({"none": "-", "odot": "o"}.get(shape, tip))
        return "-".join(ends)

    def _by_label(self) -> PartialGraph:
        """Generated files number their nodes, and keep the names in labels."""
        graph, labels = self.graph, self.labels
        numbered = all(re.fullmatch(r"(?i)(n|node)?_?\d+", node) for node in graph.nodes)
        if not labels or not numbered or len(set(labels.values())) < len(graph.nodes):
            return graph
        return PartialGraph(
            {labels[node]: None for node in graph.nodes},
            {(labels[x], labels[y]): None for x, y in graph.arcs},
            {(labels[x], labels[y]): None for x, y in graph.edges},
            [*graph.notes, "The DOT file's nodes are numbered, so their labels are their names."],
        )
