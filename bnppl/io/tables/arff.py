"""Weka's ARFF files, through SciPy.

SciPy takes only ASCII, guesses the quote character from the first row, and ignores fields that
are left over. So quoted and non-ASCII text is swapped for plain tokens while it reads.
"""

import csv
import io
import re

import numpy as np
from scipy.io import arff

from bnppl.core.errors import InputError
from bnppl.io.tables.raw import RawColumn, Source, numbered

_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_TEXT = re.compile(rf"(?<![^\s,{{])(?:{_QUOTED})|%.*|[^\x00-\x7f]+|['\"~]")
_TOKEN = re.compile(r"~(\d+)~")
# SciPy has no strings, and fails on most dates. Their values are declared as states instead.
_FREE_TEXT = re.compile(r"(?i)(@attribute\s+\S+\s+)(?:string|date)\b.*")


def arff_source(text: str, name: str, notes: list[str]) -> Source:
    originals: dict[str, int] = {}

    def hide(found: re.Match[str]) -> str:
        piece = found[0]
        if piece[0] == "%":
            return ""
        if len(piece) > 1 and piece[0] in "'\"":
            piece = re.sub(r"\\(.)", lambda x: {"n": "\n", "t": "\t"}.get(x[1], x[1]), piece[1:-1])
            if re.fullmatch(r"[\w.+-]+", piece, re.ASCII):
                return piece
        return f"~{originals.setdefault(piece, len(originals))}~"

    lines = [
        re.sub(r"\s*([,{}])\s*", r"\1", line.strip()) for line in _TEXT.sub(hide, text).split("\n")
    ]
    start = next((n + 1 for n, line in enumerate(lines) if line.lower() == "@data"), len(lines))
    attributes = [
        line.replace("{", " {", 1) for line in lines[:start] if line.lower().startswith("@attr")
    ]
    rows = {n: line.replace("\t", ",") for n, line in enumerate(lines[start:], start + 1) if line}
    free = [bool(_FREE_TEXT.match(line)) for line in attributes]
    _require_plain_rows(rows, len(attributes), name)
    for index in np.flatnonzero(free):
        values = ",".join(sorted({row.split(",")[index] for row in rows.values()}))
        attributes[index] = _FREE_TEXT.sub(r"\1", attributes[index]) + f"{{{values}}}"
    pieces = list(originals)

    def restore(hidden: str) -> str:
        return _TOKEN.sub(lambda found: pieces[int(found[1])], hidden)

    limit = csv.field_size_limit()
    try:
        cells, meta = arff.loadarff(
            io.StringIO("\n".join([*attributes, "@data", *rows.values(), ""]))
        )
    except Exception as error:  # on a damaged file, it may raise anything
        raise InputError(
            f"Cannot read {name} as ARFF: {restore(str(error))[:300]}. Correct the file, or save "
            "it as CSV."
        ) from error
    finally:
        csv.field_size_limit(limit)  # SciPy lifts it for the whole process
    columns = []
    for attribute, is_free in zip(meta.names(), free, strict=True):
        kind, states = meta[attribute]
        if kind != "nominal":
            columns.append(RawColumn(numbers=cells[attribute]))
            continue
        code = {state.encode(): number for number, state in enumerate(states) if state != "?"}
        codes = np.array([code.get(cell, -1) for cell in cells[attribute].tolist()], np.int32)
        labels = ["" if state == "?" else restore(state) for state in states]
        columns.append(RawColumn(codes, labels, declared=not is_free))
    return Source(name, list(map(restore, meta.names())), numbered([columns]), notes=notes)


def _require_plain_rows(rows: dict[int, str], width: int, name: str) -> None:
    for number, row in rows.items():
        if "{" in row:
            raise InputError(
                f"Line {number:,} of {name} is a sparse or weighted row of ARFF, which cannot be "
                "read. Save the data in full, or as CSV."
            )
        if (found := row.count(",") + 1) != width:
            raise InputError(
                f"Line {number:,} of {name} has {found} fields for {width} attributes. "
                "Complete or delete the row."
            )
