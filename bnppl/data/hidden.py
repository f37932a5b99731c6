"""Hidden nodes, which join a table as categorical columns in which every cell is missing."""

import itertools
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.table import Categorical, Table

Hidden = str | Iterable[str] | Mapping[str, int | range | tuple[int, int]] | None

MAX_STATES = 12
MAX_CHOICES = 24  # combinations of numbers of states
_TERM = re.compile(
    r"\s*(?P<name>.+?)\s*=\s*(?P<low>\d{1,9})\s*(?::\s*(?P<high>\d{1,9})\s*)?(?:,|$)"
)


def state_choices(hidden: Hidden) -> list[dict[str, int]]:
    """Every combination of the numbers of states that `hidden` names. With no node, it is [{}]."""
    ranges: dict[str, range] = {}
    for name, counts in _stated(hidden):
        if name in ranges:
            raise InputError(f"`hidden` names {name!r} twice. Give each node once.")
        if (
            not (counts and min(counts[0], counts[-1]) >= 1)
            or max(counts[0], counts[-1]) > MAX_STATES
        ):
            raise InputError(
                f"`hidden` takes from 1 to {MAX_STATES} states for {name!r}. Give a number, or a "
                "range from low to high such as 2:5."
            )
        ranges[name] = counts
    if (total := math.prod(map(len, ranges.values()))) > MAX_CHOICES:
        raise InputError(
            f"`hidden` asks for {total:,} combinations of numbers of states, and the limit is "
            f"{MAX_CHOICES}. Narrow the ranges."
        )
    return [dict(zip(ranges, own, strict=True)) for own in itertools.product(*ranges.values())]


def one_choice(hidden: Hidden) -> dict[str, int]:
    if len(choices := state_choices(hidden)) > 1:
        raise InputError(
            "Only `bnppl score` and `bnppl compare` take a range of states in `hidden`. Choose a "
            "number with one of them, and give that number here."
        )
    return choices[0]


def states_label(states: Mapping[str, int]) -> str:
    return ", ".join(f"{name}={count}" for name, count in states.items())


def _stated(hidden: Any) -> Iterable[tuple[str, range]]:
    if isinstance(hidden, Mapping):
        return [(str(name), _as_range(name, counts)) for name, counts in hidden.items()]
    several = isinstance(hidden, Iterable) and not isinstance(hidden, str)
    found = []
    for text in hidden if several else () if hidden is None else [hidden]:
        terms = list(_TERM.finditer(text)) if isinstance(text, str) else []
        if not terms or "".join(term[0] for term in terms) != text:
            raise InputError(
                f"`hidden` takes a node and its number of states, as in H=2 or H=2:5; got {text!r}."
            )
        found += [(t["name"], range(int(t["low"]), int(t["high"] or t["low"]) + 1)) for t in terms]
    return found


def _as_range(name: Any, counts: Any) -> range:
    if isinstance(counts, range):
        return counts
    ends = counts if isinstance(counts, tuple) and len(counts) == 2 else (counts, counts)
    if not all(isinstance(end, numbers.Integral) and not isinstance(end, bool) for end in ends):
        raise InputError(
            f"`hidden` takes a whole number of states for {name!r}, or a (low, high) pair; got "
            f"{counts!r}."
        )
    return range(ends[0], ends[1] + 1)


def require_in_dag(hidden: Collection[str], nodes: Collection[str]) -> None:
    if absent := [name for name in hidden if name not in nodes]:
        raise InputError(
            f"`hidden` names {listing(absent)}, and the DAG does not. Add it with its arcs, as in "
            "[H][A|H][B|H]."
        )
    if hidden and len(hidden) == len(nodes):
        raise InputError("Every node of the DAG is hidden. Name at least one column in it.")


def with_hidden(table: Table, states: Mapping[str, int]) -> Table:
    """The classes are named 1, 2 and so on."""
    if not states:
        return table
    table.require_rows("A hidden node")
    if taken := [name for name in states if name in table.columns or name in table.identifiers]:
        raise InputError(
            f"`hidden` names {listing(taken)}, which is a column of {table.source}. Give the "
            "hidden node another name."
        )
    blank = np.full(table.stored_rows, -1)
    added = {n: Categorical(blank, tuple(map(str, range(1, k + 1)))) for n, k in states.items()}
    unreadable = {name: why for name, why in table.unreadable.items() if name not in states}
    return replace(table, columns={**table.columns, **added}, unreadable=unreadable)
