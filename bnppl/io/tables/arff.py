"""Weka's ARFF files: a line for each attribute, and then the rows."""

import re

import numpy as np

from bnppl.core.errors import InputError
from bnppl.io.tables.source import Source, SourceColumn, column_of, column_of_states

# A value in either kind of quotes, a brace, a comment, or a bare value.
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[{}]|%.*|[^\s,{}%]+""")


def arff_source(text: str, name: str) -> Source:
    attributes: list[list[str]] = []  # each has a name, and a type or its states in braces
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        tokens = [token for token in _TOKEN.findall(line) if token[0] != "%"]
        if line.lstrip().lower().startswith("@attribute") and len(tokens) > 2:
            attributes.append(tokens[1:])
        elif "{" in tokens:
            raise InputError(
                f"Line {number:,} of {name} is a sparse or weighted row of ARFF, which cannot be "
                "read. Save the data in full, or as CSV."
            )
        elif tokens and tokens[0].lower() not in ("@relation", "@data"):
            rows[number] = tokens
    for number, tokens in rows.items():
        if len(tokens) != len(attributes):
            raise InputError(
                f"Line {number:,} of {name} has {len(tokens)} fields for {len(attributes)} "
                "attributes. Complete or delete the row."
            )
    columns = [
        (_unquoted(title), _column({n: row[k] for n, row in rows.items()}, kind, name))
        for k, (title, *kind) in enumerate(attributes)
    ]
    return Source.of_columns(name, columns)


def _column(cells: dict[int, str], kind: list[str], name: str) -> SourceColumn:
    """`cells` has the token in each line."""
    if kind[0] != "{":
        return column_of([None if token == "?" else _unquoted(token) for token in cells.values()])
    states = list(dict.fromkeys(_unquoted(token) for token in kind[1:-1] if token != "?"))
    code = {state: position for position, state in enumerate(states)}
    for number, token in cells.items():
        if token != "?" and _unquoted(token) not in code:
            raise InputError(
                f"Line {number:,} of {name} has {_unquoted(token)!r}, which its attribute does "
                "not list. Add it there, or write ? for a missing cell."
            )
    codes = [-1 if token == "?" else code[_unquoted(token)] for token in cells.values()]
    return column_of_states(np.array(codes, np.int32), states)


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda x: {"n": "\n", "t": "\t"}.get(x[1], x[1]), token[1:-1])
