"""From estimates and exact values to a verdict with its reasons."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from bnppl.checks.results import (
    COMPLETION,
    ClassCheck,
    Estimate,
    FamilyEstimate,
    InputCheck,
    RawRowCheck,
    Settings,
    estimator_name,
    score_name,
)
from bnppl.checks.sampled import Sampled
from bnppl.checks.verdicts import Total, add_up, compare, compare_claim
from bnppl.core.errors import listing
from bnppl.core.result import Verdict, worst_verdict
from bnppl.core.text import counted, sentence
from bnppl.samplers.agreement import contradictions
from bnppl.samplers.estimate import MAX_EFFORT, OTHER_METHODS, Failure

_NOTHING = Total(math.nan, math.nan, ("there is nothing to compare it with",))
_PROBLEMS_QUOTED = 2
_HIGHER = 1.0  # nats
_OVERRUN = 4.0  # times its aim; beyond this, an estimator would agree with anything

Reason = tuple[Verdict, str]
Totals = Mapping[Any, Mapping[str, Total]]  # by estimator, then by part
_NO_MODEL: Reason = (
    "inconclusive",
    "The score was not tested, because its family has no NumPyro model to integrate.",
)


def judge_run(
    sampled: Sampled,
    exact: Mapping[str, Total] | None,
    settings: Settings,
    equivalence: ClassCheck,
    raw_rows: RawRowCheck | None,
    inputs: InputCheck | None,
) -> tuple[dict[str, Estimate], list[Reason]]:
    """Judge each estimator against `exact`, or against another one if there is no closed form.

    `exact` has the keys of the sampled parts, unless those are one joint block. The reasons for
    any verdict but agree follow, with the disagreements first.
    """
    totals = {method: sampled.totals(method) for method in sampled.methods}
    estimates: dict[str, Estimate] = {}
    reasons = list(_raw_row_reasons(raw_rows)) if totals else [_NO_MODEL]
    for failure in inputs.failures if inputs else ():
        reasons.append(("disagree", f"{failure}. This is a bug in bnppl. Trust neither route."))
    if unsure := [name for name, own in (exact or {}).items() if not math.isfinite(own.se)]:
        text = f"The score of {listing(unsure)} has no finite standard error, so it was not tested."
        reasons.append(("inconclusive", text))
    # An exact sum is judged as a closed form is, and is listed with the estimates.
    if (summed := totals.get(COMPLETION)) and not add_up(summed.values()).se:
        exact = totals.pop(COMPLETION)
    disputes = list(_contradictions(totals, settings))
    reasons += [("inconclusive", text) for _, text in disputes]
    disputed = {part for parts, _ in disputes for part in parts} if disputes else None
    for method in totals:
        estimates[method], own = _judge_estimator(
            method, totals, sampled, exact, settings, disputed
        )
        reasons += own
    if summed and COMPLETION not in totals:
        estimates = {COMPLETION: _exact_estimate(summed, estimates, sampled, settings), **estimates}
    if equivalence.promised:
        total = add_up((exact or {}).values()).log_evidence
        reasons += _class_reasons(equivalence, bool(disputes), total)
    return estimates, sorted(reasons, key=lambda reason: reason[0] != "disagree")


def leave_out_failures(sampled: Sampled, settings: Settings) -> Sampled:
    """An estimator that cannot reach does not block a verdict that two others support.

    A failed run is usually too low. One that is clearly higher may have found a mode that the
    others missed, and stays in.
    """
    totals = {method: add_up(sampled.totals(method).values()) for method in sampled.methods}
    failed = {m: own for m, own in totals.items() if any(_doubts(m, own, True, True, settings))}
    passed = [own for method, own in totals.items() if method not in failed]
    if len(passed) < 2:
        return sampled
    highest = max(passed, key=lambda own: own.log_evidence)
    return sampled.without(
        {
            method: own.problems[0] if own.problems else f"its standard error is {own.se:.2g}"
            for method, own in failed.items()
            if not (found := compare(own, highest)).gap > found.allowed + _HIGHER
        }
    )


def _exact_estimate(
    exact: Mapping[str, Total], others: Mapping[str, Estimate], sampled: Sampled, settings: Settings
) -> Estimate:
    """The exact sum, with its gaps from the first estimator, and the worst of their verdicts."""
    first, total = next(iter(others.values())), add_up(exact.values()).log_evidence
    families = {}
    for name, own in exact.items():
        verdict = worst_verdict(*(found.families[name].verdict for found in others.values()))
        gap, blocks = -first.families[name].gap, len(sampled.parts[name])
        families[name] = FamilyEstimate(own.log_evidence, 0.0, gap, verdict, (), blocks)
    verdict = worst_verdict(*(found.verdict for found in others.values()))
    gap = -first.gap if settings.claim is None else total - settings.claim
    return Estimate(total, 0.0, gap, verdict, first.smallest_error_caught, (), families)


def _contradictions(totals: Totals, settings: Settings) -> Iterator[tuple[list[str], str]]:
    """The parts in which two estimators differ, though both passed, and the reason to give."""
    passed = {
        method: {part: own[:2] for part, own in parts.items() if not own.problems}
        for method, parts in totals.items()
    }
    count = max(map(len, totals.values()), default=0)
    for first, second, parts, gap, se in contradictions(passed, count):
        third = "" if settings.method == "all" else "`method='all'`, or "
        both = f"{sentence(estimator_name(first))} and {estimator_name(second)}"
        both = both.replace(" sampling and", " and")
        reason = (
            f"{both} contradict each other by up to {abs(gap):.3g} ± {se:.2g} nats, in "
            f"{listing(parts) or 'the total'}. The lower may have missed a mode. "
            f"Try {third}{_more_effort(settings)}."
        )
        yield parts, reason


def _judge_estimator(
    method: str,
    totals: Totals,
    sampled: Sampled,
    exact: Mapping[str, Total] | None,
    settings: Settings,
    disputed: Collection[str] | None,
) -> tuple[Estimate, list[Reason]]:
    """`disputed` holds the parts in which estimators contradict each other, or is None if they
    never do. What is disputed is evidence for nothing."""
    own, others = totals[method], [name for name in totals if name != method]
    if exact is not None:
        references, source = dict(exact), f"the {score_name(add_up(exact.values()).se)}"
        source = estimator_name(COMPLETION) if sampled.summed else source
    elif others:
        references, source = dict(totals[others[0]]), estimator_name(others[0])
    else:
        references, source = dict.fromkeys(own, _NOTHING), ""
    # Among estimators alone, `_contradictions` has made the one test that counts.
    among_estimators = exact is None and bool(others)

    def judged(verdict: Verdict, in_dispute: bool, mutual: bool) -> Verdict:
        return (
            "inconclusive"
            if in_dispute
            else "agree"
            if mutual and verdict == "disagree"
            else verdict
        )

    families = {}
    for name in own if own.keys() == references.keys() else ():
        gap, *_, verdict = compare(own[name], references[name], len(own))
        verdict = judged(verdict, name in (disputed or ()), among_estimators)
        log_evidence, se, problems = own[name]
        blocks = len(sampled.parts[name])
        families[name] = FamilyEstimate(log_evidence, se, gap, verdict, problems, blocks)

    reasons: list[Reason] = []
    if wrong := [name for name, family in families.items() if family.verdict == "disagree"]:
        where = f"{'family' if len(wrong) == 1 else 'families'} of {listing(wrong)}"
        reasons.append(("disagree", f"{source} differs from {method} sampling in the {where}."))
    total = add_up(own.values())
    reference = add_up(references.values())
    checked = [(source, compare(total, reference), among_estimators)] if source else []
    if settings.claim is not None:
        checked.append(("the claimed value", compare_claim(total, settings.claim), False))
    verdicts = [family.verdict for family in families.values() if source]
    gap = math.nan
    for subject, (gap, se, *_, verdict), mutual in checked:
        verdicts.append(judged(verdict, disputed is not None, mutual))
        if verdicts[-1] == "disagree":
            size = f"{abs(gap):.4g} nats {'below' if gap > 0 else 'above'}"
            text = (
                f"{subject} is {size} {estimator_name(method)}, with a standard error of {se:.2g}."
            )
            reasons.append((verdict, text))
    decisive = not others or (exact is None and settings.claim is None)
    doubts = list(
        _doubts(method, total, bool(checked), decisive, settings, sampled.failures(method))
    )
    verdict = worst_verdict(*verdicts, "inconclusive" if doubts else "agree")
    passed = checked and not checked[-1][1].problems and disputed is None
    caught = checked[-1][1].smallest_error_caught if passed else None
    estimate = Estimate(
        total.log_evidence, total.se, gap, verdict, caught, total.problems, families
    )
    return estimate, reasons + [("inconclusive", doubt) for doubt in doubts]


def _more_effort(settings: Settings) -> str:
    more = min(max(4 * settings.effort, 1), MAX_EFFORT)
    return "another `seed`" if settings.effort >= MAX_EFFORT else f"`effort={more:g}`"


def _doubts(
    method: str,
    total: Total,
    compared: bool,
    decisive: bool,
    settings: Settings,
    failures: Collection[Failure] = (),
) -> Iterator[str]:
    """An estimator is `decisive` if the verdict can be no more precise than it is."""
    more_effort, name = _more_effort(settings), sentence(estimator_name(method))
    if total.problems:
        quoted = "; ".join(total.problems[:_PROBLEMS_QUOTED])
        rest = len(total.problems) - _PROBLEMS_QUOTED
        advice = more_effort + (", or without `joint`" if settings.joint else "")
        other = "`method='bridge'`" if Failure.STAND_IN in failures else OTHER_METHODS.get(method)
        advice += f", or {other}" if other else ""
        more = f"; and {counted(rest, 'more block')}" if rest > 0 else ""
        yield f"{name} failed diagnostics: {quoted}{more}. Try {advice}."
    elif not math.isfinite(total.log_evidence + total.se):
        yield f"{name} gave no finite estimate. Try {more_effort}."
    elif method == "bridge" and total.se > settings.target_se:
        yield (
            f"The bridge's standard error of {total.se:.2g} missed the target of "
            f"{settings.target_se:g} within its budget. Try {more_effort}, or a larger `target_se`."
        )
    elif decisive and total.se > _OVERRUN * settings.target_for(method):
        yield (
            f"The standard error of {estimator_name(method)}, {total.se:.2g}, is far above its "
            f"aim of {settings.target_for(method):g}. Try {more_effort}, or a larger `target_se`."
        )
    if not compared:
        yield "There is no closed form, and one estimator cannot check itself. Use `method='both'`."


def _raw_row_reasons(raw_rows: RawRowCheck | None) -> Iterator[Reason]:
    if raw_rows is not None and raw_rows.verdict == "disagree":
        yield (
            "disagree",
            f"the sufficient statistics do not match the raw rows in the family of "
            f"{listing(raw_rows.failed)}. This is a counting bug, unless a note gives another "
            "cause. Trust neither route.",
        )
    elif raw_rows is not None and raw_rows.verdict == "inconclusive":
        yield (
            "inconclusive",
            f"Rounding is too large to confirm the counts of {listing(raw_rows.failed)}. "
            "Centre and rescale the columns, or use a weaker prior.",
        )


def _class_reasons(found: ClassCheck, disputed: bool, total: float) -> Iterator[Reason]:
    """While estimators are in dispute, only the closed forms can tell members apart."""
    alike = compare(Total(total), Total(total - (found.max_gap or 0))).verdict == "agree"
    if found.verdict == "disagree" and not (disputed and alike):
        gaps = [abs(member.gap) for member in found.sampled if member.verdict == "disagree"]
        largest = max([found.max_gap or 0, *gaps])
        yield (
            "disagree",
            f"equivalent DAGs differ by up to {largest:.4g} nats. `bnppl equivalence` shows where.",
        )
    elif problems := [problem for member in found.sampled for problem in member.problems]:
        yield (
            "inconclusive",
            f"The run for an equivalent DAG failed its diagnostics: {problems[0]}. Raise `effort`, "
            "or skip it with `sampled_members=0`.",
        )
