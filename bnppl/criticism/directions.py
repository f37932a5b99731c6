"""Likelihood equivalence: does a relaxed likelihood tell the members of the class apart?"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bnppl.checks.verdicts import Total, compare
from bnppl.criticism.alarms import finding, untested
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.evidences import EvidenceRequest, Evidences, RelaxedEvidence
from bnppl.criticism.findings import ArcBayesFactor, Finding, Panel
from bnppl.criticism.hierarchical import failed_diagnostics, needs_sampling
from bnppl.graph import DAG, Arc, Family
from bnppl.graph.equivalence import class_members, equivalent, is_covered
from bnppl.problem import Problem
from bnppl.search.constraints import Permits

ASSUMPTION = "likelihood_equivalence"
DECISIVE = 5.0  # nats: a Bayes factor of about 150
MEMBERS_DRAWN, MAX_NEW_FAMILIES = 500, 24


def _families(problem: Problem, dag: DAG) -> frozenset[Family]:
    return frozenset((n, tuple(sorted(dag.parents(n)))) for n in problem.table.continuous)


def rivals(problem: Problem, seed: int, allows: Permits) -> list[DAG]:
    """Members that differ in a continuous family, nearest first, up to MAX_NEW_FAMILIES."""
    dag, table = problem.dag, problem.table
    targets, states = table.intervention_targets, table.states
    covered = [arc for arc in dag.arcs if arc[0] not in states and is_covered(dag, arc)]
    near = [dag.with_reversed(arc) for arc in covered]
    drawn = class_members(dag, MEMBERS_DRAWN, seed, targets, states).members
    own = _families(problem, dag)
    members = {
        _families(problem, member): member
        for member in (*near, *drawn)
        if equivalent(dag, member, targets) and all(allows(*arc) for arc in member.arcs)
    }
    chosen: list[DAG] = []
    new: set[Family] = set()
    for families in sorted(members, key=lambda families: len(families - own)):
        if families != own and len(new | (families - own)) <= MAX_NEW_FAMILIES:
            chosen.append(members[families])
            new |= families - own
    return chosen


def direction_findings(
    problem: Problem, evidences: Evidences | None, needed: Sequence[str], allows: Permits
) -> list[Finding]:
    """A finding for each reversible arc. `needed` are the relaxations that failed checks call for.

    Without any, no alarm is raised here, so these findings add nothing to the false alarms.
    """
    table, dag = problem.table, problem.dag
    if len(problem.conjugate_nodes) < len(dag.nodes):
        step = "`bnppl equivalence` shows how far equivalent DAGs differ."
        return [untested(ASSUMPTION, dag.nodes, "These likelihoods do not assume it.", step)]
    if any(part.by_node for part in problem.prior.parts):
        return [untested(ASSUMPTION, dag.nodes, "A prior with values by node does not assume it.")]
    if not table.continuous:
        reason = "A full table of probabilities fits any data, so there is no likelihood to relax."
        return [untested(ASSUMPTION, dag.nodes, reason)]
    others = rivals(problem, evidences.seed if evidences else 0, allows)
    if not others:
        reason = "No other allowed member of the class reverses an arc between continuous nodes."
        return [untested(ASSUMPTION, table.continuous, reason)]
    if evidences is None:
        return [needs_sampling(ASSUMPTION, table.continuous)]
    families = {member: _families(problem, member) for member in (dag, *others)}
    common = frozenset.intersection(*families.values())
    varying = {member: own - common for member, own in families.items()}
    # A wrong direction makes one kind of fault look like another, so no single relaxation may
    # decide: heavy tails reversed look like uneven variance, which then favours the reversal.
    relaxations = list(dict.fromkeys(["student-t", *needed]))
    requests = {
        family: [evidences.on_sample(EvidenceRequest.of(name, *family)) for name in relaxations]
        for family in sorted(frozenset.union(*varying.values()))
    }
    evidences.fetch(request for own in requests.values() for request in own)
    runs = {family: [evidences[request] for request in own] for family, own in requests.items()}
    words = " or ".join(RELAXATIONS[name] for name in relaxations)
    return [
        _direction(arc, varying, runs, words, bool(needed))
        for arc in dag.arcs
        if arc[0] in table.continuous and any(arc not in member.arcs for member in others)
    ]


def _direction(
    arc: Arc,
    varying: Mapping[DAG, frozenset[Family]],
    runs: Mapping[Family, Sequence[RelaxedEvidence]],
    words: str,
    supported: bool,
) -> Finding:
    """The best member with the arc against the best with its reverse.

    Each family's evidence is its average over the relaxed likelihoods.
    """
    unsure = {family for family, own in runs.items() if any(run.problems for run in own)}
    averages = {
        family: float(logsumexp([run.relaxed for run in own], b=1 / len(own)))
        for family, own in runs.items()
        if family not in unsure
    }
    totals = {
        m: math.fsum(map(averages.__getitem__, own))
        for m, own in varying.items()
        if not own & unsure
    }
    sides = [[m for m in totals if (arc in m.arcs) == side] for side in (True, False)]
    if next(iter(varying)) not in totals or not all(sides):
        problems = {
            problem for family in unsure for run in runs[family] for problem in run.problems
        }
        return failed_diagnostics(ASSUMPTION, arc, sorted(problems)[:3])
    kept, turned = (max(side, key=totals.__getitem__) for side in sides)
    se = math.hypot(
        *(max(run.se for run in runs[f]) for f in sorted(varying[kept] ^ varying[turned]))
    )
    gap, _, bar, _, verdict = compare(
        Total(totals[kept], se), Total(totals[turned]), margin=DECISIVE
    )
    favoured = " → ".join(arc if gap > 0 else arc[::-1])
    seen = (
        f"Among {len(totals)} members of the class, with {words}, the data favour {favoured} by "
        f"{abs(gap):.1f} ± {se:.2g} nats."
    )
    # Categorical families are not relaxed, so the direction of their arcs cannot be the cause.
    relaxed = {node for node, _ in varying[kept]}
    if also := [
        " → ".join(a) for a in kept.arcs if a[1] in relaxed and a not in (arc, *turned.arcs)
    ]:
        seen += f" The two best members also differ in {', '.join(also)}, which may be the cause."
    shared: dict[str, Any] = {"effect": abs(gap), "panel": _panel(arc, totals)}
    if verdict == "agree":
        detail = f"No violation found. {seen} A gap under {bar:.1f} could have been missed."
        return finding(ASSUMPTION, arc, "holds", detail, missed=bar, **shared)
    if not supported:
        return untested(ASSUMPTION, arc, f"{seen} But no residual check supports that model.")
    factor = ArcBayesFactor(*arc, "likelihoods", 0.0, gap, gap, se, "reversal")
    return finding(
        ASSUMPTION,
        arc,
        "violated",
        f"{seen} The Gaussian score cannot see this.",
        matters=(factor,) if gap < 0 else (),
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
