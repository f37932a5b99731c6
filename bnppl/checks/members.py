"""Likelihood equivalence across the members of a class, in closed form and by sampling."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bnppl.checks.results import ClassCheck, MemberGap, Settings
from bnppl.checks.verdicts import Comparison, Total, add_up, compare
from bnppl.core.arrays import Floats
from bnppl.core.result import worst_verdict
from bnppl.graph import DAG, EquivalenceClass, Family

if TYPE_CHECKING:
    from bnppl.samplers.target import Block

ScoreFamilies = Callable[[Sequence[Family]], Floats]  # the scores, then their standard errors
FamilyBlocks = Callable[[str, tuple[str, ...]], Sequence["Block"]]


def sorted_families(dag: DAG) -> list[Family]:
    return [(node, tuple(sorted(parents))) for node, parents in dag.families]


def closed_form_totals(members: Sequence[DAG], score: ScoreFamilies) -> Floats:
    """Each member's score, and below it the standard error of its gap from the first member."""
    families = [sorted_families(member) for member in members]
    distinct = list(dict.fromkeys(family for own in families for family in own))
    values, errors = (dict(zip(distinct, row, strict=True)) for row in score(distinct).tolist())
    totals = [math.fsum(values[family] for family in own) for own in families]
    differing = (sorted(set(own) ^ set(families[0])) for own in families)
    return np.array([totals, [math.hypot(*(errors[f] for f in own)) for own in differing]])


def most_different(members: Sequence[DAG], count: int) -> list[DAG]:
    """The first member, then each next one as unlike those chosen as can be."""
    families = [set(sorted_families(member)) for member in members]
    chosen, distance = [0], np.full(len(members), np.inf)
    while len(chosen) < min(count, len(members)):
        distance = np.minimum(distance, [len(own - families[chosen[-1]]) for own in families])
        chosen.append(int(distance.argmax()))
    return [members[index] for index in chosen]


def sampled_gaps(
    members: Sequence[DAG],
    blocks_of: FamilyBlocks,
    settings: Settings,
    known: Mapping[Family, Total] | None = None,
) -> tuple[MemberGap, ...]:
    """Each later member's sampled evidence less the first's.

    Families that both have cancel, and are not sampled. `known` holds those already estimated.
    """
    from bnppl.samplers.blocks import estimate_parts

    first = sorted_families(members[0])
    others = (dict(sorted_families(member)) for member in members[1:])
    changes = [[((n, own[n]), (n, old)) for n, old in first if own[n] != old] for own in others]
    totals = dict(known or {})
    wanted = dict.fromkeys(f for pairs in changes for pair in pairs for f in pair)
    blocks = {family: blocks_of(*family) for family in wanted if family not in totals}
    method = settings.methods[0]
    request = settings.request(method, 1, scale=math.sqrt(max(len(changes), 1)))
    found = estimate_parts(blocks, method, request._replace(keep_draws=False))
    totals |= {family: add_up(estimates) for family, estimates in found.items()}
    gaps = []
    for member, pairs in zip(members[1:], changes, strict=True):
        new, old = (add_up(totals[pair[side]] for pair in pairs) for side in (0, 1))
        gap, se, _, problems, verdict = compare(new, old, len(changes))
        gaps.append(MemberGap(member, gap, se, verdict, problems))
    return tuple(gaps)


def largest_gap(scored: Floats) -> Comparison:
    """From the first member, among `closed_form_totals`. Any earlier axis is a prior's."""
    totals, se = scored[..., 0, :], float(scored[..., 1, :].max())
    first, gap = float(totals.flat[0]), float(np.abs(totals - totals[..., :1]).max())
    return compare(Total(first, se), Total(first - gap), totals.size)._replace(gap=gap)


def check_class(
    found: EquivalenceClass[DAG],
    score: ScoreFamilies | None,
    gaps: Sequence[MemberGap],
    promised: bool,
) -> ClassCheck:
    """`promised` says whether the prior claims to give equivalent DAGs equal evidence."""
    exact = [largest_gap(closed_form_totals(found.members, score))] if score else []
    verdicts = [each.verdict for each in exact] + [gap.verdict for gap in gaps]
    return ClassCheck(
        members=found.size,
        tested=len(found.members) if score else len(gaps) + 1,
        max_gap=exact[0].gap if exact else None,
        verdict="agree" if found.size == 1 else worst_verdict(*verdicts),
        promised=promised,
        sampled=tuple(gaps),
    )
