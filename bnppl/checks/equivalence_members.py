"""The two levels of `equivalence` that compare whole members: closed forms and sampled evidence."""

import math
from collections.abc import Sequence

import numpy as np

from bnppl.arrays import Floats
from bnppl.checks.check_result import MemberGap
from bnppl.checks.equivalence_levels import Level, not_applicable
from bnppl.checks.equivalence_result import Member
from bnppl.checks.equivalence_subjects import Custom, Shipped
from bnppl.checks.members import closed_form_totals, most_different, sampled_gaps
from bnppl.checks.settings import Settings
from bnppl.checks.verdicts import judge, rounding, smallest_error_caught
from bnppl.graph.dag import DAG
from bnppl.result import Verdict, worst_verdict


def member_levels(
    subject: Shipped | Custom, members: Sequence[DAG], settings: Settings
) -> tuple[Level, Level, tuple[Member, ...]]:
    """Both levels, and each member's values. Those of a mixture are its first component's."""
    totals = np.array([closed_form_totals(members, score) for score in subject.scores()])
    chosen = most_different(members, settings.sampled_members)
    if len(chosen) < 2:
        gaps, sampled = [], not_applicable("skipped, as asked")
    else:
        # `sampled_gaps` shares its target among the members, and each is to meet it alone.
        strict = Settings(
            "bridge",
            settings.target_se / math.sqrt(len(chosen) - 1),
            effort=settings.effort,
            seed=settings.seed,
        )
        gaps = [gap for blocks in subject.blocks() for gap in sampled_gaps(chosen, blocks, strict)]
        sampled = _sampled_level(gaps, len(chosen), settings)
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
    gap, allowed = float(np.abs(totals - totals[:, :1]).max()), rounding(totals[0, 0])
    verdict, count = judge(gap, allowed, ()), totals.shape[1]
    size = f"are equal to within {gap:.1g}" if verdict == "agree" else f"differ by up to {gap:.4g}"
    detail = f"{count:,} members {size} nats"
    return Level(verdict, detail, tested=count, max_gap=gap, tolerance=allowed)


def _sampled_level(gaps: Sequence[MemberGap], count: int, settings: Settings) -> Level:
    if not gaps:
        return not_applicable("this control has no NumPyro model")
    more = f"Try --effort {max(4 * settings.effort, 1):g}"
    verdict: Verdict = worst_verdict(*(gap.verdict for gap in gaps))
    worst = max((gap for gap in gaps if gap.verdict == verdict), key=lambda gap: abs(gap.gap))
    if verdict == "inconclusive":
        problem = worst.problems[0] if worst.problems else "no finite estimate"
        return Level(verdict, f"bridge sampling is not sound: {problem}. {more}", tested=count)
    size, se = f"{abs(worst.gap):.3f} ± {worst.se:.3f} nats", max(gap.se for gap in gaps)
    caught = smallest_error_caught(se, 0.0)
    if verdict == "disagree":
        detail = f"{count} members differ by up to {size}"
    elif se > settings.target_se:
        verdict = "inconclusive"
        detail = f"the error of {se:.2g} missed the target of {settings.target_se:g}. {more}"
    else:
        detail = f"{count} members are within {size}; {caught:.2g} would show"
    return Level(verdict, detail, tested=count, max_gap=abs(worst.gap), tolerance=caught)
