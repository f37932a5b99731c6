"""The syntax of BIF, the Bayesian Interchange Format."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from bnppl.core.errors import InputError, suggestion
from bnppl.graph import DAG

_WORD_START = r"(?<![^\s{}(),;|=])"
_QUOTE, _COMMENT = r'"(?:[^"\\\n]|\\.)*"', r"(?<!:)//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"
# A quote counts only at the start of a word, so `5"` is a label. A comment ends a label.
_QUOTE_OR_COMMENT = re.compile(f"{_WORD_START}{_QUOTE}|{_COMMENT}")
# For a file that is no BIF that way: the first release saved labels such as `a//b` unquoted.
_ONLY_BETWEEN_WORDS = re.compile(f"{_WORD_START}(?:{_QUOTE}|{_COMMENT})")
_BARE = re.compile(r'(?!.*/[/*])[^\s{}()\[\],;|"=]+')
_TYPE = re.compile(r"type\s+discrete\s*(?:\[\s*(\d{1,9})\s*\]\s*)?\{([^{}]*)\}", re.I)
_KEYWORD = re.compile(r"[A-Za-z]*")


@dataclass
class Entry:
    """One statement of a probability block: a row for `labels`, a `table` or a `default`."""

    line: int
    kind: str
    labels: tuple[str, ...]
    numbers: str


@dataclass
class Bif:
    states: dict[str, tuple[str, ...]] = field(default_factory=dict)
    parents: dict[str, tuple[str, ...]] = field(default_factory=dict)
    entries: dict[str, list[Entry]] = field(default_factory=dict)

    def dag(self) -> DAG:
        return DAG({node: self.parents[node] for node in self.states})


def spell(name: str) -> str:
    """A name or label as BIF writes it: bare if that is safe, else quoted."""
    if _BARE.fullmatch(name) and name.isprintable():
        return name
    return json.dumps(name, ensure_ascii=not name.isprintable())


def parse_bif(text: str) -> Bif:
    try:
        return _Parser(text, _QUOTE_OR_COMMENT).parse()
    except InputError:
        with suppress(InputError):
            return _Parser(text, _ONLY_BETWEEN_WORDS).parse()
        raise


def _error(line: int, message: str) -> InputError:
    return InputError(f"Line {line} of the BIF: {message}")


class _Parser:
    """Comments go and quoted text is set aside first, so what is left splits on punctuation."""

    def __init__(self, text: str, hidden: re.Pattern[str]) -> None:
        self.quoted: list[str] = []
        self.text = hidden.sub(self._set_aside, text.replace("\0", " "))
        self.bif = Bif()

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

    def parse(self) -> Bif:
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
        if not self.bif.states:
            raise InputError("The BIF declares no variable.")
        for node in self.bif.states:
            if node not in self.bif.parents:
                raise InputError(f"The BIF has no probability block for {node!r}. Is it cut short?")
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
        if not declared or not node:
            raise _error(line, f"the variable {node!r} needs `type discrete [2] {{ a, b }};`.")
        if node in self.bif.states:
            raise _error(line, f"the variable {node!r} is declared twice.")
        count = int(declared[1]) if declared[1] else None
        states = self.bif.states[node] = self._names(declared[2], count)
        if not states or count not in (None, len(states)) or len(set(states)) < len(states):
            raise _error(
                line,
                f"{node!r} declares {count or 'its'} states and lists {len(set(states))} distinct "
                "ones. Put a label that holds a comma in double quotes.",
            )

    def _probability(self, line: int, head: str, statements: list[tuple[int, str]]) -> None:
        child, bar, given = head[1:-1].partition("|")
        known = self.bif.states
        names = [self._restore(child)] if bar else []
        listed = given if bar else child
        names += self._names(listed, 1 if self._restore(listed) in known else None)
        if not names or head[:1] + head[-1:] != "()":
            raise _error(line, "expected `probability ( child | parent, parent )`.")
        for name in names:
            if name not in known:
                raise _error(line, f"{name!r} is not a variable.{suggestion(name, known)}")
        node, *parents = names
        if node in self.bif.parents or len(set(names)) < len(names):
            raise _error(line, f"the probabilities of {node!r} come twice, or repeat a name.")
        self.bif.parents[node] = tuple(parents)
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
