"""The verdict of each level of `equivalence`, from what was measured there."""

from collections.abc import Sequence

import numpy as np

from bnppl.checks.equivalence.results import Level
from bnppl.checks.equivalence.subjects import Subject
from bnppl.core.progress import progress
from bnppl.core.result import Verdict
from bnppl.core.text import counted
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
