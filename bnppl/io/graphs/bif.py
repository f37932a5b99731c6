"""The syntax of BIF, the Bayesian Interchange Format."""

import json
import re
from collections.abc import Iterator

from bnppl.core.errors import InputError
from bnppl.io.graphs.network_file import Entry, NetworkFile

# A quote counts only at the start of a word, so `5"` is a label. A comment ends a label.
_QUOTE = r'(?<![^\s{}(),;|=])"(?:[^"\\\n]|\\.)*"'
# But saved files may have a label such as a//b unquoted, with its punctuation right behind it.
_IN_A_LABEL = r"(?<=[^\s{}(),;|=])(?:(?!\*/)[^\s{}(),;|=]){2,99}(?:[,)]| [{}|)])"
_COMMENT = r"(?<!:)//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"
_QUOTE_OR_COMMENT = re.compile(f"{_QUOTE}|(?=/)(?!{_IN_A_LABEL})(?:{_COMMENT})")
_BARE = re.compile(r'(?!.*/[/*])[^\s{}()\[\],;|"=]+')
_TYPE = re.compile(r"type\s+discrete\s*(?:\[\s*(\d{1,9})\s*\]\s*)?\{([^{}]*)\}", re.I)
_KEYWORD = re.compile(r"[A-Za-z]*")


def spell(name: str) -> str:
    """A name or label as BIF writes it: bare if that is safe, else quoted."""
    if _BARE.fullmatch(name) and name.isprintable():
        return name
    return json.dumps(name, ensure_ascii=not name.isprintable())


def parse_bif(text: str) -> NetworkFile:
    return _Parser(text).parse()


def _error(line: int, message: str) -> InputError:
    return InputError(f"Line {line} of the BIF: {message}")


class _Parser:
    """Comments go and quoted text is set aside first, so what is left splits on punctuation."""

    def __init__(self, text: str) -> None:
        self.quoted: list[str] = []
        self.text = _QUOTE_OR_COMMENT.sub(self._set_aside, text.replace("\0", " "))
        self.bif = NetworkFile("BIF")

    def _set_aside(self, found: re.Match[str]) -> str:
        if not found[0].startswith('"'):
            return " " + "\n" * found[0].count("\n")
        try:
            self.quoted.append(json.loads(found[0], strict=False))
        except ValueError:
            self.quoted.append(found[0][1:-1])
        return f"\0{len(self.quoted) - 1}\0"

    def _restore(self, text: str) -> str:
        return re.sub("\0(\\d+)\0", lambda found: self.quoted[int(found[1])], text.strip())

    def _names(self, text: str, expected: int | None = None) -> tuple[str, ...]:
        """Commas separate names. Without any, spaces do, unless only one name is expected."""
        whole = "," in text or expected == 1
        parts = text.split(",") if whole else text.split()
        return tuple(self._restore(part) for part in parts if part.strip())

    def parse(self) -> NetworkFile:
        probabilities = []
        for line, keyword, head, statements in self._blocks():
            if keyword == "variable":
                self._variable(line, self._restore(head), statements)
            elif keyword == "probability":
                probabilities.append((line, head.strip(), statements))
            elif keyword != "network":
                found = self._restore(keyword + head)[:30]
                raise _error(line, f"expected network, variable or probability; got {found!r}.")
        for block in probabilities:
            self._probability(*block)
        return self.bif

    def _blocks(self) -> Iterator[tuple[int, str, str, list[tuple[int, str]]]]:
        """Each `keyword head { statement; ... }`, with line numbers and without properties."""
        depth, start, line, head_line, head = 0, 0, 1, 1, ""
        statements: list[tuple[int, str]] = []
        for mark in re.finditer("[{};]", self.text):
            inner = depth > 1 or (depth == 1 and mark[0] == "{")
            depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
            if depth < 0:
                raise _error(line + self.text.count("\n", start, mark.start()), "a stray '}'.")
            if inner and (
                depth > 1 or self.text[start : mark.end()].lstrip()[:4].lower() != "type"
            ):
                if depth > 3:
                    raise _error(line, "braces are nested more deeply than BIF allows.")
                continue
            raw = self.text[start : mark.end() if inner else mark.start()]
            piece = raw.strip()
            piece_line = line + raw.count("\n", 0, len(raw) - len(raw.lstrip()))
            start, line = mark.end(), line + raw.count("\n")
            if mark[0] == "{":
                head_line, head, statements = piece_line, piece, []
            elif piece and depth == 0 and mark[0] == ";":
                raise _error(piece_line, f"{self._restore(piece)[:30]!r} is outside any block.")
            elif piece and _keyword(piece) != "property":
                statements.append((piece_line, piece))
            if mark[0] == "}" and depth == 0:
                yield head_line, _keyword(head), head[len(_keyword(head)) :], statements
        if depth or self.text[start:].strip():
            raise _error(line, "the last block is not closed. Is the file cut short?")

    def _variable(self, line: int, node: str, statements: list[tuple[int, str]]) -> None:
        declared = _TYPE.fullmatch(statements[0][1]) if len(statements) == 1 else None
        if not declared:
            raise _error(line, f"the variable {node!r} needs `type discrete [2] {{ a, b }};`.")
        count = int(declared[1]) if declared[1] else None
        states = self._names(declared[2], count)
        self.bif.declare(node, states)
        if not states or count not in (None, len(states)) or len(set(states)) < len(states):
            raise _error(
                line,
                f"{node!r} declares {count or 'its'} states and lists {len(set(states))} distinct "
                "ones. Put a label that holds a comma in double quotes.",
            )

    def _probability(self, line: int, head: str, statements: list[tuple[int, str]]) -> None:
        child, bar, given = head[1:-1].partition("|")
        names = [self._restore(child)] if bar else []
        listed = given if bar else child
        names += self._names(listed, 1 if self._restore(listed) in self.bif.states else None)
        if not names or head[:1] + head[-1:] != "()":
            raise _error(line, "expected `probability ( child | parent, parent )`.")
        node, *parents = names
        self.bif.define(node, parents, [])
        self.bif.entries[node] = [self._entry(*each, len(parents)) for each in statements]

    def _entry(self, line: int, statement: str, parents: int) -> Entry:
        labels, closed, numbers = statement[1:].rpartition(")")
        if statement.startswith("(") and closed:
            return Entry(line, "row", self._names(labels, parents), self._restore(numbers))
        if (kind := _keyword(statement)) in ("table", "default"):
            return Entry(line, kind, (), self._restore(statement[len(kind) :]))
        found = self._restore(statement)[:30]
        raise _error(line, f"expected table, default or a row `(a, b) 0.1, 0.9;`; got {found!r}.")


def _keyword(statement: str) -> str:
    return found[0].lower() if (found := _KEYWORD.match(statement)) else ""
