"""The two levels of `equivalence` that compare whole members: closed forms and sampled evidence."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.checks.equivalence.levels import not_applicable
from bnppl.checks.equivalence.results import Level, Member
from bnppl.checks.equivalence.subjects import Subject
from bnppl.checks.members import closed_form_totals, largest_gap, most_different, sampled_gaps
from bnppl.checks.results import MemberGap
from bnppl.checks.settings import Settings
from bnppl.checks.verdicts import smallest_error_caught
from bnppl.core.arrays import Floats
from bnppl.core.result import Verdict, worst_verdict
from bnppl.graph.dag import DAG

MAX_PARAMETERS = 20_000


def member_levels(
    subject: Subject, members: Sequence[DAG], settings: Settings
) -> tuple[Level, Level, tuple[Member, ...]]:
    """Both levels, and each member's values. Those of a mixture are its first component's."""
    totals = np.array([closed_form_totals(members, score) for score in subject.scores()])
    sampled, gaps = _sample(subject, most_different(members, settings.sampled_members), settings)
    estimates = {gap.dag: (gap.gap, gap.se) for gap in reversed(gaps) if not gap.problems}
    differences = (totals[0] - totals[0, 0]).tolist() if totals.size else [None] * len(members)
    compared = tuple(
        Member(member, difference, *estimates.get(member, ()))
        for member, difference in zip(members, differences, strict=True)
    )
    return _closed_form_level(totals), sampled, compared


def _closed_form_level(totals: Floats) -> Level:
    if not totals.size:
        return not_applicable("there is no closed form")
    (gap, _, allowed, _, verdict), count = largest_gap(totals), totals.shape[1]
    detail = f"{count:,} members are equal" + (f" to within {gap:.1g} nats" if gap else "")
    if verdict != "agree":
        detail = f"{count:,} members differ by up to {gap:.4g} nats"
    return Level(verdict, detail, tested=count, max_gap=gap, tolerance=allowed)


def _sample(
    subject: Subject, chosen: Sequence[DAG], settings: Settings
) -> tuple[Level, list[MemberGap]]:
    if len(chosen) < 2:
        return not_applicable("skipped, as asked"), []
    components = [functools.cache(blocks) for blocks in subject.blocks()]
    if not components:
        return not_applicable("there is no NumPyro model to sample"), []
    families = [{(n, tuple(sorted(given))) for n, given in dag.families} for dag in chosen]
    differing = sorted(set.union(*families) - set.intersection(*families))
    sizes = (block.dimension for family in differing for block in components[0](*family))
    if any(total > MAX_PARAMETERS for total in itertools.accumulate(sizes)):
        detail = (
            f"the members differ in over {MAX_PARAMETERS:,} parameters, too many to sample. "
            "Lower `sampled_members`, or skip this level with 0"
        )
        return Level("inconclusive", detail), []
    # `sampled_gaps` shares its target among the members, and each is to meet it alone.
    strict = replace(settings, target_se=settings.target_se / math.sqrt(len(chosen) - 1))
    gaps = [gap for blocks in components for gap in sampled_gaps(chosen, blocks, strict)]
    return _sampled_level(gaps, len(chosen), settings), gaps


def _sampled_level(gaps: Sequence[MemberGap], count: int, settings: Settings) -> Level:
    more = f"Try `effort={max(4 * settings.effort, 1):g}`"
    verdict: Verdict = worst_verdict(*(gap.verdict for gap in gaps))
    worst = max((gap for gap in gaps if gap.verdict == verdict), key=lambda gap: abs(gap.gap))
    if verdict == "inconclusive":
        problem = worst.problems[0] if worst.problems else "no finite estimate"
        return Level(
            verdict, f"bridge sampling failed its diagnostics: {problem}. {more}", tested=count
        )
    size, se = f"{abs(worst.gap):.3f} ± {worst.se:.3f} nats", max(gap.se for gap in gaps)
    caught = smallest_error_caught(se, 0.0)
    if verdict == "disagree":
        detail = f"{count} members differ by up to {size}"
    elif se > settings.target_se:
        verdict = "inconclusive"
        detail = (
            f"the standard error of {se:.2g} missed the target of {settings.target_se:g}. {more}"
        )
    else:
        detail = f"{count} members are within {size}; a gap of {caught:.2g} would show"
    return Level(verdict, detail, tested=count, max_gap=abs(worst.gap), tolerance=caught)
