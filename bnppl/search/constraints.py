"""Which arcs a structure may have and must have."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError, listing, require_whole, suggestion
from bnppl.core.text import counted
from bnppl.data.table import Table
from bnppl.graph.base import Arc
from bnppl.graph.dag import DAG
from bnppl.graph.notation import parse_model_string
from bnppl.likelihoods.binding import as_prior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import require_allowed

# Text such as "A->B,C->D", a file, a DAG, or several of these or of (tail, head) pairs.
Arcs = str | os.PathLike[str] | DAG | Iterable[Any]
Names = str | Iterable[str]

_LINK = re.compile(r"->|→|<-|←|--|—")


@dataclass(frozen=True, eq=False)
class Constraints:
    """`allowed[i, j]` and `required[i, j]` are about the arc names[i] → names[j]."""

    names: tuple[str, ...]
    allowed: Flags
    required: Flags
    max_parents: int | None
    stated: dict[str, Any]  # the options, resolved, for a result to record


def read_constraints(
    table: Table,
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    prior: Prior | None = None,
) -> Constraints:
    """Resolve the options against the table, and refuse any that no DAG satisfies."""
    names = table.names
    forbidden, needed = read_arcs(forbid, names, "`forbid`"), read_arcs(require, names, "`require`")
    roots, leaves = read_names(roots, names, "`roots`"), read_names(leaves, names, "`leaves`")
    if max_parents is not None:
        max_parents = require_whole("`max_parents`", max_parents)
    for tail, head in needed:
        require_allowed(table, prior, [(head, (tail,))])
        for clash, reason in (
            ((tail, head) in forbidden, "`forbid` rules it out"),
            (head in roots, f"`roots` gives {head!r} no parents"),
            (tail in leaves, f"`leaves` gives {tail!r} no children"),
        ):
            if clash:
                raise InputError(f"`require` asks for {tail}→{head}, but {reason}. Drop one.")
    try:
        least = DAG.from_arcs(needed)
    except InputError as error:
        raise InputError(f"No DAG has all the arcs of `require`. {error}") from None
    for node, parents in least.families:
        if max_parents is not None and len(parents) > max_parents:
            raise InputError(
                f"`require` gives {node!r} {counted(len(parents), 'parent')}, but `max_parents` "
                f"is {max_parents}. Raise it, or require fewer arcs."
            )
    restricted = np.isin(names, list(as_prior(prior).restricted(table)))
    allowed = ~np.eye(len(names), dtype=bool) & ~np.outer(
        np.isin(names, table.continuous), restricted
    )
    allowed &= ~arc_matrix(forbidden, names) & ~arc_matrix(needed, names).T
    allowed[:, np.isin(names, roots)] = allowed[np.isin(names, leaves)] = False
    stated = {"forbid": forbidden, "require": needed, "roots": roots, "leaves": leaves}
    return Constraints(names, allowed, arc_matrix(needed, names), max_parents, stated)


def arc_matrix(arcs: Iterable[Arc], names: Sequence[str]) -> Flags:
    index = {name: number for number, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)), bool)
    for tail, head in arcs:
        matrix[index[tail], index[head]] = True
    return matrix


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
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            rows = [[cell.strip() for cell in row] for row in csv.reader(file) if any(row)]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r} as UTF-8 CSV: {error}.") from None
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
    if name not in names:
        raise InputError(
            f"{option} names {name!r}, which is not a variable.{suggestion(name, names)} "
            f"The variables are {listing(names, 12)}."
        )
    return name
