"""How a DAG spells itself: as a model string such as [A][B|A], and in DOT."""

import json
import re
from collections.abc import Iterable, Sequence

from bnppl.core.errors import InputError

_QUOTED = re.compile(r'\s*("(?:[^"\\]|\\.)*")\s*(?=[|:\]])')
_BARE = re.compile(r"[^\[\]|:]*")
_SPACE = re.compile(r"\s*")


def write_model_string(families: Iterable[tuple[str, Sequence[str]]]) -> str:
    return "".join(
        f"[{_spell(node)}|{':'.join(map(_spell, parents))}]" if parents else f"[{_spell(node)}]"
        for node, parents in families
    )


def _spell(name: str) -> str:
    if _BARE.fullmatch(name) and name == name.strip() and name.isprintable() and '"' not in name:
        return name
    return json.dumps(name, ensure_ascii=not name.isprintable())


def parse_model_string(text: str) -> dict[str, list[str]]:
    """Each node's parents, in the order written."""
    parents: dict[str, list[str]] = {}
    text, at = text.strip(), 0
    while at < len(text) or not parents:
        _expect(text, at, "[")
        node, at = _name(text, at + 1)
        if node in parents:
            raise InputError(
                f"The model string gives the node {node!r} twice. "
                "Put all its parents in one bracket, as in [C|A:B]."
            )
        given = parents[node] = []
        while text.startswith(":" if given else "|", at):
            parent, at = _name(text, at + 1)
            given.append(parent)
        _expect(text, at, "]")
        at = _skip(_SPACE, text, at + 1)
    _reject_other_separators(parents)
    return parents


def _skip(pattern: re.Pattern[str], text: str, at: int) -> int:
    return found.end() if (found := pattern.match(text, at)) else at


def _name(text: str, at: int) -> tuple[str, int]:
    if quoted := _QUOTED.match(text, at):
        try:
            return json.loads(quoted[1], strict=False), quoted.end()
        except ValueError:
            raise _error(text, at, "a quoted name with each backslash doubled") from None
    end = _skip(_BARE, text, at)
    if not text[at:end].strip():
        raise _error(text, at, "a name")
    return text[at:end].strip(), end


def _expect(text: str, at: int, mark: str) -> None:
    if not text.startswith(mark, at):
        raise _error(text, at, repr(mark))


def _error(text: str, at: int, wanted: str) -> InputError:
    found = repr(text[at : at + 20]) if at < len(text) else "its end"
    return InputError(
        f"The model string needs {wanted} at character {at + 1}, before {found}. Write it as "
        '[A][B|A][C|A:B], and put a name that holds [ ] | or : in double quotes: ["a:b"].'
    )


def _reject_other_separators(parents: dict[str, list[str]]) -> None:
    for node, given in parents.items():
        for name in given:
            if name not in parents and all(p.strip() in parents for p in re.split("[,;+]", name)):
                raise InputError(
                    f"The model string gives {node!r} the parent {name!r}. "
                    "Separate parents with colons, as in [C|A:B]."
                )


DOT_ESCAPES = {"\\": "\\", '"': '"', "n": "\n", "r": "\r", "\n": ""}


def write_dot(
    nodes: Iterable[str], arcs: Iterable[Sequence[str]], edges: Iterable[Sequence[str]] = ()
) -> str:
    lines = ["digraph {"]
    for node in nodes:
        # Graphviz would draw `&lt;` in a name as `<`.
        label = f" [label={_quote(node.replace('&', '&amp;'))}]" if "&" in node else ""
        lines.append(f"  {_quote(node)}{label};")
    lines += [f"  {_quote(tail)} -> {_quote(head)};" for tail, head in arcs]
    lines += [f"  {_quote(x)} -> {_quote(y)} [dir=none];" for x, y in edges]
    return "\n".join([*lines, "}\n"])


def _quote(name: str) -> str:
    escapes = {ord(plain): "\\" + code for code, plain in DOT_ESCAPES.items() if plain}
    return f'"{name.translate(escapes)}"'
