"""Which arcs a structure may have and must have."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError, listing, require_whole
from bnppl.core.text import counted
from bnppl.data.names import loose_match
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc
from bnppl.io.graphs.constraints import Arcs, Names, read_arcs, read_names
from bnppl.io.graphs.knowledge import Tiers, read_knowledge
from bnppl.likelihoods.binding import as_prior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import require_allowed

_NONE = {"forbid": (), "require": (), "roots": (), "leaves": (), "tiers": (), "allow": None}


@dataclass(frozen=True, eq=False)
class Constraints:
    """In each matrix, [i, j] is about the arc names[i] → names[j]."""

    names: tuple[str, ...]
    allowed: Flags
    required: Flags
    unmodelled: Flags  # the user allows these, but the prior cannot express them
    max_parents: int | None
    stated: dict[str, Any]  # the options, resolved, for a result to record
    notes: tuple[str, ...]


def read_constraints(
    table: Table,
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    tiers: Tiers = None,
    allow: Arcs | None = None,
    *,
    prior: Prior | None = None,
    whole: Table | None = None,
) -> Constraints:
    """Resolve the options against the table, and refuse any that no DAG satisfies.

    All but `require` may also name columns of the `whole` table that are not in use.
    """
    names, used = table.names, set(table.names)
    nameable = (*names, *_unused(whole, used))
    known = read_knowledge(tiers, nameable)
    levels = tuple(filter(None, (tuple(n for n in tier if n in used) for tier in known.tiers)))
    more = [tuple(arc for arc in arcs if used.issuperset(arc)) for arcs in known[1:]]
    forbidden, forbid_notes = read_arcs(forbid, nameable, "`forbid`")
    forbidden = tuple(filter(used.issuperset, forbidden))
    needed, require_notes = read_arcs(require, nameable, "`require`")
    if left_out := {name for arc in needed for name in arc} - used:
        raise InputError(
            f"`require` names {listing(sorted(left_out))}, which is not a variable of this "
            "analysis. Drop those arcs, or name it in `columns` or in the DAG."
        )
    needed = tuple(dict.fromkeys(needed + more[1]))
    roots, leaves = (
        tuple(name for name in read_names(given, nameable, option) if name in used)
        for given, option in ((roots, "`roots`"), (leaves, "`leaves`"))
    )
    listed, allow_notes = read_arcs(allow, nameable, "`allow`")
    listed = tuple(filter(used.issuperset, listed))
    if allow is not None and not listed:
        raise InputError(
            "`allow` lists no arc among the variables, which leaves no structure to choose. "
            "Leave it out to allow every arc, or give the one DAG to `score`."
        )
    if max_parents is not None:
        max_parents = require_whole("`max_parents`", max_parents)

    stated: dict[str, Any] = {"forbid": tuple(dict.fromkeys(forbidden + more[0]))}
    stated |= {"require": needed, "roots": roots, "leaves": leaves, "tiers": levels}
    stated["allow"] = listed or None
    excluded = {"`tiers` rules it out": arc_matrix(more[0], names)} | _excluded(names, stated)
    for tail, head in needed:
        require_allowed(table, prior, [(head, (tail,))])
        for reason in (
            text for text, arcs in excluded.items() if arcs[names.index(tail), names.index(head)]
        ):
            source = "`tiers`" if (tail, head) in more[1] else "`require`"
            reason = reason.format(tail=tail, head=head)
            raise InputError(f"{source} asks for {tail}→{head}, but {reason}. Drop one.")

    wanted = _permitted(names, stated) & ~_closing_cycles(needed, names, max_parents)
    restricted = np.isin(names, list(as_prior(prior).restricted(table)))
    unmodelled = wanted & np.outer(np.isin(names, table.continuous), restricted)
    free = [name for name in names if not any(name in tier for tier in levels)] if levels else []
    notes = forbid_notes + require_notes + allow_notes
    notes += (f"In no tier, and so free to come anywhere: {listing(free)}.",) * bool(free)
    required = arc_matrix(needed, names)
    return Constraints(
        names, wanted & ~unmodelled, required, unmodelled, max_parents, stated, notes
    )


def _excluded(names: Sequence[str], stated: Mapping[str, Any]) -> dict[str, Flags]:
    level = {name: number for number, tier in enumerate(stated["tiers"]) for name in tier}
    rank, every = np.array([level.get(name, np.nan) for name in names]), np.ones(len(names), bool)
    return {
        "`forbid` rules it out": arc_matrix(stated["forbid"], names),
        "`tiers` puts {tail!r} after {head!r}": rank[:, None] > rank,
        "`roots` gives {head!r} no parents": np.outer(every, np.isin(names, stated["roots"])),
        "`leaves` gives {tail!r} no children": np.outer(np.isin(names, stated["leaves"]), every),
    }


def _permitted(names: Sequence[str], stated: Mapping[str, Any]) -> Flags:
    wanted = ~np.any(list(_excluded(names, stated).values()), axis=0)
    if stated["allow"] is not None:
        wanted &= arc_matrix((*stated["allow"], *stated["require"]), names)
    return wanted & ~arc_matrix(stated["require"], names).T


Permits = Callable[[str, str], bool]


def permits(names: Sequence[str], stated: Mapping[str, Any]) -> Permits:
    """Whether the constraints that a result records let an arc lead from one node to another."""
    index, allowed = {n: k for k, n in enumerate(names)}, _permitted(names, _NONE | {**stated})
    return lambda tail, head: bool(allowed[index[tail], index[head]])


def breach(dag: DAG, stated: Mapping[str, Any]) -> str | None:
    """How a DAG breaks recorded constraints, as in 'has A→B', if it does."""
    allows, limit = permits(dag.nodes, stated), stated.get("max_parents")
    found = [f"has {tail}→{head}" for tail, head in dag.arcs if not allows(tail, head)]
    found += [f"lacks {a}→{b}" for a, b in stated.get("require", ()) if a not in dag.parents(b)]
    found += [
        f"gives {node!r} more than {counted(limit, 'parent')}"
        for node, parents in dag.families
        if limit is not None and len(parents) > limit
    ]
    return found[0] if found else None


def require_kept(dag: DAG, constraints: Constraints, option: str = "`dag`") -> None:
    if broken := breach(dag, constraints.stated):
        raise InputError(
            f"{option} {broken}, against `forbid`, `require`, `roots`, `leaves`, `tiers` or "
            "`allow`. Change the DAG or the constraint."
        )
    if broken := breach(dag, {"max_parents": constraints.max_parents}):
        raise InputError(
            f"{option} {broken}, against `max_parents={constraints.max_parents}`. Raise it."
        )


def _unused(whole: Table | None, used: set[str]) -> list[str]:
    """The columns that are left out. One that a DAG spells in another case is still in use."""
    columns = [*whole.names, *whole.unreadable, *whole.identifiers] if whole else []
    respelled = {loose_match(name, columns) for name in used.difference(columns)}
    return [name for name in dict.fromkeys(columns) if name not in used and name not in respelled]


def _closing_cycles(needed: Sequence[Arc], names: Sequence[str], max_parents: int | None) -> Flags:
    """The arcs that would make a cycle with the required ones, or by themselves."""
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
    backwards = ((node, other) for node in least.nodes for other in least.ancestral_set([node]))
    return arc_matrix(backwards, names) | np.eye(len(names), dtype=bool)


def arc_matrix(arcs: Iterable[Arc], names: Sequence[str]) -> Flags:
    index = {name: number for number, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)), bool)
    for tail, head in arcs:
        matrix[index[tail], index[head]] = True
    return matrix
