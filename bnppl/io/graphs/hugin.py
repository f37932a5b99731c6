"""The syntax of Hugin's NET language."""

import re
from collections.abc import Iterator

from bnppl.core.errors import InputError
from bnppl.io.graphs.network_file import NetworkFile

_TOKEN = re.compile(r'%[^\n]*|"(?:[^"\\]|\\.)*+"|[{}();=|"]|[^\s{}();=|"%]+', re.DOTALL)

Attributes = dict[str, list[str]]


def parse_net(text: str) -> NetworkFile:
    network = NetworkFile("NET", holds_weights=True)
    for line, head, attributes in _blocks(text):
        match head:
            case ["net"]:
                pass
            case ["potential", "(", node, ")"]:
                network.define(_text(node), [], attributes.get("data", []))
            case ["potential", "(", node, "|", *parents, ")"]:
                network.define(_text(node), list(map(_text, parents)), attributes.get("data", []))
            case [*_, "node" | "decision" | "utility" | "function" as kind, node]:
                labels = list(map(_text, attributes.get("states", ())))
                # Numbered nodes may leave their labels empty.
                states = (
                    labels if any(labels) else attributes.get("state_values", [])[: len(labels) + 1]
                )
                network.declare(_text(node), states, kind)
            case ["instance", node, *_]:
                network.declare(node, [], "instance")
            case _:
                raise _error(line, f"expected net, node or potential; got {' '.join(head)[:30]!r}.")
    return network


def _text(token: str) -> str:
    return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if token[0] == '"' else token


def _error(line: int, message: str) -> InputError:
    return InputError(f"Line {line} of the NET file: {message}")


def _blocks(text: str) -> Iterator[tuple[int, list[str], Attributes]]:
    """Each `head { name = value; … }` with its line. A value's parentheses are left out."""
    words: list[str] = []
    head: list[str] | None = None
    attributes: Attributes = {}
    line, seen, in_class = 1, 0, False
    for found in _TOKEN.finditer(text):
        if (token := found[0])[0] == "%":
            continue
        if token not in '{};"':
            words.append(token)
            continue
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        if token == "{" and words[:1] == ["class"] and not in_class and head is None:
            in_class = True  # Hugin saves even a plain network as one class
        elif token == "{" and head is None:
            head, attributes, start = words, {}, line
        elif token == ";" and words[1:2] == ["="] and (head is not None or in_class):
            attributes[words[0]] = [word for word in words[2:] if word not in "()"]
        elif token == "}" and not words and head is not None:
            yield start, head, attributes
            head, attributes = None, {}
        elif token == "}" and not words and in_class:
            in_class = False
        elif token != ";" or words:
            raise _error(line, f"did not expect {token!r} after {' '.join(words)[:30]!r}.")
        words = []
    if words or head is not None or in_class:
        raise _error(line, "the last block is not closed. Is the file cut short?")
