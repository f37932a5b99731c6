"""Which arcs a structure may have and must have."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError, require_whole
from bnppl.core.text import counted
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc
from bnppl.io.graphs.arrows import Arcs, Names, read_arcs, read_names
from bnppl.likelihoods.binding import as_prior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import require_allowed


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
