"""Likelihood equivalence across the members of a class, in closed form and by sampling."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bnppl.checks.results import ClassCheck, MemberGap
from bnppl.checks.settings import Settings
from bnppl.checks.verdicts import Total, add_up, allowed_gap, judge, rounding
from bnppl.core.arrays import Floats
from bnppl.core.result import worst_verdict
from bnppl.graph.base import Family
from bnppl.graph.dag import DAG
from bnppl.graph.equivalence import EquivalenceClass

if TYPE_CHECKING:
    from bnppl.samplers.target import Block

ScoreFamilies = Callable[[Sequence[Family]], Floats]
FamilyBlocks = Callable[[str, tuple[str, ...]], Sequence["Block"]]


def _families(dag: DAG) -> list[Family]:
    return [(node, tuple(sorted(parents))) for node, parents in dag.families]


def closed_form_totals(members: Sequence[DAG], score: ScoreFamilies) -> Floats:
    distinct = list(dict.fromkeys(family for member in members for family in _families(member)))
    values = dict(zip(distinct, score(distinct).tolist(), strict=True))
    return np.array([math.fsum(values[f] for f in _families(member)) for member in members])


def most_different(members: Sequence[DAG], count: int) -> list[DAG]:
    """The first member, then each next one as unlike those chosen as can be."""
    families = [set(_families(member)) for member in members]
    chosen, distance = [0], np.full(len(members), np.inf)
    while len(chosen) < min(count, len(members)):
        distance = np.minimum(distance, [len(own - families[chosen[-1]]) for own in families])
        chosen.append(int(distance.argmax()))
    return [members[place] for place in chosen]


def sampled_gaps(
    members: Sequence[DAG],
    blocks_of: FamilyBlocks,
    settings: Settings,
    known: Mapping[Family, Total] | None = None,
) -> tuple[MemberGap, ...]:
    """Each later member's sampled evidence less the first's.

    Families that both have cancel, and are not sampled. `known` holds those already estimated.
    """
    from bnppl.samplers.blocks import estimate_blocks

    first = _families(members[0])
    changes = [
        [(new, old) for new, old in zip(_by_node(member, first), first, strict=True) if new != old]
        for member in members[1:]
    ]
    totals = {(n, tuple(sorted(parents))): total for (n, parents), total in (known or {}).items()}
    wanted = dict.fromkeys(f for pairs in changes for pair in pairs for f in pair)
    blocks = {family: blocks_of(*family) for family in wanted if family not in totals}
    method = settings.methods[0]
    every = [block for own in blocks.values() for block in own]
    target = settings.target_for(method) * math.sqrt(max(len(changes), 1))
    found = iter(estimate_blocks(every, method, [settings.seed, 1], target, settings.effort))
    totals |= {family: add_up(itertools.islice(found, len(own))) for family, own in blocks.items()}

    gaps = []
    for member, pairs in zip(members[1:], changes, strict=True):
        new, old = (add_up(totals[pair[side]] for pair in pairs) for side in (0, 1))
        gap, se = new.log_evidence - old.log_evidence, math.hypot(new.se, old.se)
        problems = tuple(dict.fromkeys(new.problems + old.problems))
        allowed = allowed_gap(se, old.log_evidence, len(changes))
        gaps.append(MemberGap(member, gap, se, judge(gap, allowed, problems), problems))
    return tuple(gaps)


def _by_node(member: DAG, like: Sequence[Family]) -> list[Family]:
    return [(node, tuple(sorted(member.parents(node)))) for node, _ in like]


def check_class(
    found: EquivalenceClass,
    score: ScoreFamilies | None,
    blocks_of: FamilyBlocks,
    settings: Settings,
    known: Mapping[Family, Total] | None = None,
    promised: bool = True,
) -> ClassCheck:
    """`promised` says whether the prior claims to give equivalent DAGs equal evidence."""
    verdicts, max_gap = [], None
    if score is not None:
        totals = closed_form_totals(found.members, score)
        max_gap = float(np.abs(totals - totals[0]).max())
        verdicts.append(judge(max_gap, rounding(totals[0]), ()))
    chosen = most_different(found.members, settings.sampled_members)
    gaps = sampled_gaps(chosen, blocks_of, settings, known)
    verdicts += [gap.verdict for gap in gaps]
    return ClassCheck(
        members=found.size,
        tested=len(chosen if score is None else found.members),
        max_gap=max_gap,
        verdict="agree" if found.size == 1 else worst_verdict(*verdicts),
        promised=promised,
        sampled=gaps,
    )
