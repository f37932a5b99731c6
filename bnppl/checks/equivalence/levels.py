"""The verdict of each level of `equivalence`, from what was measured there."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnppl.checks.equivalence.results import Level, Member
from bnppl.checks.equivalence.subjects import Subject
from bnppl.checks.members import (
    closed_form_totals,
    largest_gap,
    most_different,
    sampled_gaps,
    sorted_families,
)
from bnppl.checks.results import MemberGap, Settings
from bnppl.checks.verdicts import Total, compare
from bnppl.core.arrays import Floats
from bnppl.core.progress import progress
from bnppl.core.result import Verdict, worst_verdict
from bnppl.core.text import counted, with_error
from bnppl.graph import DAG
from bnppl.theory.independence import FamilyTests, Significance
from bnppl.theory.reversals import Gap, Reversal, worst_gap

FALSE_ALARM_RATE = 0.001  # of all the independence tests of one run together


NOTHING_TO_COMPARE = Level("agree", "no other member to compare with", applies=False, max_gap=0.0)


def not_applicable(reason: str) -> Level:
    return Level("inconclusive", reason, applies=False)


def reversal_levels(
    subject: Subject, turns: Sequence[Reversal], rng: np.random.Generator
) -> list[Level]:
    """For the likelihoods, and for the prior densities."""
    if not (subject.problem.prior.has("model") or subject.problem.prior.has("maps")):
        return [not_applicable("the family has no function `local`")] * 2
    if subject.problem.prior.likelihoods:
        return [not_applicable("no map between the parameters of these likelihoods is known")] * 2
    gaps = []
    with progress("covered reversals", len(turns)) as advance:
        for turn in turns:
            gaps.append(subject.gaps(turn, rng))
            advance(1)
    return [_reversal_level(turns, side) for side in zip(*gaps, strict=True)]


def _reversal_level(turns: Sequence[Reversal], gaps: Sequence[Gap]) -> Level:
    worst = worst_gap(gaps)
    turn, compared = turns[gaps.index(worst)], [gap for gap in gaps if not gap.obstacle]
    total = counted(len(turns), "covered reversal")
    if worst.obstacle:
        detail = f"could not test {turn}: {worst.obstacle}"
        return Level("inconclusive", detail, tested=len(compared))
    if failed := sum(gap.size > gap.allowed for gap in gaps):
        size = f"by {worst.size:.3g} nats" if worst.size < float("inf") else "in its support"
        detail = f"{failed:,} of {total} failed; {turn} differs {size}"
    else:
        detail = f"equal to within {worst.size:.1g} nats over {total}"
    return Level(
        "disagree" if failed else "agree",
        detail,
        tested=len(compared),
        max_gap=worst.size,
        tolerance=worst.allowed,
    )


def independence_level(families: Sequence[FamilyTests], draws: int, local: bool) -> Level:
    """`local` says whether the prior claims local independence; if not, that is only reported."""
    if not families:
        return not_applicable("only local priors are stated, so there is no joint one to draw from")
    parts = {
        "global": Significance.pooled(tests.between_nodes for tests in families),
        "local": Significance.pooled(tests.within_node for tests in families),
        "marginals": Significance.pooled(tests.marginals for tests in families),
    }
    p_values = {name: part.p_value for name, part in parts.items() if part.tests}
    rejected = [name for name, p in p_values.items() if p < FALSE_ALARM_RATE / len(parts)]
    obstacles = [tests.obstacle for tests in families if tests.obstacle]
    tested = len(families) - len(obstacles)
    verdict: Verdict
    if failed := [name for name in rejected if local or name != "local"]:
        worst = min(failed, key=p_values.__getitem__)
        words = [n if n == "marginals" else f"{n} independence" for n in failed]
        p = f"= {p_values[worst]:.1g}" if p_values[worst] > 1e-99 else "< 1e-99"
        verdict, detail = "disagree", f"rejected: {', '.join(words)} (p {p}, {parts[worst].where})"
    elif obstacles:
        verdict = "inconclusive"
        detail = f"could not test {counted(len(obstacles), 'family', 'families')}: {obstacles[0]}"
    elif not p_values:
        return not_applicable("there are no parameters to test")
    else:
        verdict = "agree"
        detail = f"no departure in {counted(tested, 'family', 'families')}, {draws:,} draws each"
        if rejected:
            detail = "global independence holds; local independence, which is not assumed, fails"
    return Level(verdict, detail, tested=tested, p_values=p_values)


MAX_PARAMETERS = 20_000


def member_levels(
    subject: Subject, members: Sequence[DAG], settings: Settings
) -> tuple[Level, Level, tuple[Member, ...]]:
    """Both levels, and each member's values. Those of a mixture are its first component's."""
    scored = np.array([closed_form_totals(members, score) for score in subject.scores()])
    sampled, gaps = _sample(subject, most_different(members, settings.sampled_members), settings)
    estimates = {gap.dag: (gap.gap, gap.se) for gap in reversed(gaps) if not gap.problems}
    differences = (
        (scored[0, 0] - scored[0, 0, 0]).tolist() if scored.size else [None] * len(members)
    )
    compared = tuple(
        Member(member, difference, *estimates.get(member, ()))
        for member, difference in zip(members, differences, strict=True)
    )
    return _closed_form_level(scored), sampled, compared


def _closed_form_level(totals: Floats) -> Level:
    if not totals.size:
        return not_applicable("there is no closed form")
    (gap, _, allowed, _, verdict), count = largest_gap(totals), totals.shape[-1]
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
    families = [set(sorted_families(dag)) for dag in chosen]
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
    size, se = f"{with_error(abs(worst.gap), worst.se, 3)} nats", max(gap.se for gap in gaps)
    caught = compare(Total(0.0, se), Total(0.0)).smallest_error_caught
    if verdict == "disagree":
        detail = f"{count} members differ by up to {size}"
    elif se > settings.target_se:
        verdict = "inconclusive"
        detail = f"the standard error {se:.2g} missed the target of {settings.target_se:g}. {more}"
    else:
        detail = f"{count} members are within {size}; a gap of {caught:.2g} would show"
    return Level(verdict, detail, tested=count, max_gap=abs(worst.gap), tolerance=caught)
