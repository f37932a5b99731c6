"""Likelihood equivalence: does a relaxed likelihood tell the members of the class apart?"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bnppl.criticism.alarms import finding, untested
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.evidences import Evidences, Request
from bnppl.criticism.findings import ArcWeight, Finding, Panel
from bnppl.criticism.ties import needs_sampling, unsound
from bnppl.graph.dag import DAG, Arc
from bnppl.graph.equivalence import class_members, equivalent, is_covered
from bnppl.problem import Problem

ASSUMPTION = "likelihood_equivalence"
DECISIVE = 5.0  # nats: a Bayes factor of about 150
MEMBERS_DRAWN, MOST_NEW_FAMILIES = 500, 24


def _families(problem: Problem, dag: DAG) -> set[tuple[str, frozenset[str]]]:
    return {(node, frozenset(dag.parents(node))) for node in problem.table.continuous}


def rivals(problem: Problem, seed: int) -> list[DAG]:
    """Members that differ in a continuous family, nearest first, up to MOST_NEW_FAMILIES."""
    dag, table = problem.dag, problem.table
    targets, states = table.intervention_targets, table.states
    covered = [arc for arc in dag.arcs if arc[0] not in states and is_covered(dag, arc)]
    near = [
        DAG.from_arcs([a[::-1] if a == arc else a for a in dag.arcs], dag.nodes) for arc in covered
    ]
    drawn = class_members(dag, MEMBERS_DRAWN, seed, targets, states).members
    own = _families(problem, dag)
    members = {
        frozenset(_families(problem, m)): m for m in (*near, *drawn) if equivalent(dag, m, targets)
    }
    chosen: list[DAG] = []
    new: set[tuple[str, frozenset[str]]] = set()
    for families in sorted(members, key=lambda families: len(families - own)):
        if families != own and len(new | (families - own)) <= MOST_NEW_FAMILIES:
            chosen.append(members[families])
            new |= families - own
    return chosen


def direction_findings(
    problem: Problem, evidences: Evidences | None, relaxation: str, supported: bool
) -> list[Finding]:
    """A finding for each reversible arc. `supported` says that a residual check has failed.

    Without that no alarm is raised here, so these findings add nothing to the false alarms.
    """
    table, dag = problem.table, problem.dag
    if not table.continuous:
        reason = "A full table of probabilities fits any data, so there is no likelihood to relax."
        return [untested(ASSUMPTION, dag.nodes, reason)]
    others = rivals(problem, evidences.seed if evidences else 0)
    if not others:
        reason = "No other member of the class reverses an arc between continuous nodes."
        return [untested(ASSUMPTION, table.continuous, reason)]
    if evidences is None:
        return [needs_sampling(ASSUMPTION, table.continuous)]
    members = {
        member: [Request.of(relaxation, node, member.parents(node)) for node in table.continuous]
        for member in (dag, *others)
    }
    evidences.fetch(request for requests in members.values() for request in requests)
    reversible = [
        arc
        for arc in dag.arcs
        if arc[0] in table.continuous and any(arc not in member.arcs for member in others)
    ]
    return [_direction(arc, members, evidences, relaxation, supported) for arc in reversible]


def _direction(
    arc: Arc,
    members: dict[DAG, list[Request]],
    evidences: Evidences,
    relaxation: str,
    supported: bool,
) -> Finding:
    """The best member with the arc, against the best with its reverse."""
    common = set.intersection(*map(set, members.values()))
    varying = {member: set(requests) - common for member, requests in members.items()}
    if problems := sorted(
        {p for own in varying.values() for r in own for p in evidences[r].problems}
    ):
        return unsound(ASSUMPTION, arc, problems[:3])
    totals = {m: math.fsum(evidences[r].relaxed for r in own) for m, own in varying.items()}
    kept, turned = (
        max((m for m in members if (arc in m.arcs) == side), key=totals.__getitem__)
        for side in (True, False)
    )
    gap = totals[kept] - totals[turned]
    se = math.hypot(*sorted(evidences[r].se for r in varying[kept] ^ varying[turned]))
    favoured, needed = " → ".join(arc if gap > 0 else arc[::-1]), DECISIVE + 3 * se
    under = f"Under {RELAXATIONS[relaxation]}, among {len(members)} members of the class,"
    seen = f"{under} the data favour {favoured} by {abs(gap):.1f} ± {se:.2f} nats."
    shared = {"effect": abs(gap), "panel": _panel(arc, totals)}
    if abs(gap) <= needed:
        detail = f"No violation found. {seen} A gap under {needed:.1f} could have been missed."
        return finding(ASSUMPTION, arc, "holds", detail, missed=needed, **shared)
    if not supported:
        return untested(ASSUMPTION, arc, f"{seen} But no residual check supports that model.")
    reversed_arcs: Sequence[ArcWeight] = (
        [ArcWeight(*arc, relaxation, 0.0, gap, gap, se, "reversal")] if gap < 0 else []
    )
    return finding(
        ASSUMPTION,
        arc,
        "violated",
        f"{seen} The Gaussian score cannot see this.",
        matters=tuple(reversed_arcs),
        matters_detail=f"The DAG has {'the other' if gap < 0 else 'that'} direction.",
        **shared,
    )


def _panel(arc: Arc, totals: dict[DAG, float]) -> Panel:
    sides = np.array([arc not in member.arcs for member in totals], float)
    heights = np.array(list(totals.values()))
    ticks = ("as given", "reversed")
    return Panel(
        "a point for each member", "nats over the DAG", sides, heights - heights[0], ticks=ticks
    )
