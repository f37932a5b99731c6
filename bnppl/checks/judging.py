"""From estimates and exact values to a verdict with its reasons."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from bnppl.checks.results import ClassCheck, Estimate, FamilyEstimate, RawRowCheck, Settings
from bnppl.checks.sampled import Sampled
from bnppl.checks.verdicts import Total, add_up, compare, smallest_error_caught
from bnppl.core.errors import listing
from bnppl.core.result import Verdict, worst_verdict
from bnppl.core.text import counted
from bnppl.samplers.estimate import MAX_EFFORT

_NOTHING = Total(math.nan, math.nan, ("there is nothing to compare it with",))
_PROBLEMS_QUOTED = 2
_NESTED_OVERRUN = 4.0  # times its aim; beyond this, nested sampling would agree with anything

Reason = tuple[Verdict, str]
_NO_MODEL: Reason = (
    "inconclusive",
    "The score was not tested, because its family has no NumPyro model to integrate.",
)


def judge_run(
    sampled: Sampled,
    exact: Mapping[str, float] | None,
    settings: Settings,
    equivalence: ClassCheck,
    raw_rows: RawRowCheck | None,
) -> tuple[dict[str, Estimate], list[Reason]]:
    """Judge each estimator against `exact`, or against the other one if there is no closed form.

    `exact` has the keys of the sampled parts, unless those are one joint block. The reasons for
    any verdict but agree follow, with the disagreements first.
    """
    totals = {method: sampled.totals(method) for method in sampled.found}
    estimates: dict[str, Estimate] = {}
    reasons = list(_raw_row_reasons(raw_rows)) if totals else [_NO_MODEL]
    for method in totals:
        estimates[method], own = _judge_estimator(method, totals, sampled, exact, settings)
        reasons += own
    if equivalence.promised:
        reasons += _class_reasons(equivalence)
    return estimates, sorted(reasons, key=lambda reason: reason[0] != "disagree")


def _judge_estimator(
    method: str,
    totals: Mapping[Any, Mapping[str, Total]],
    sampled: Sampled,
    exact: Mapping[str, float] | None,
    settings: Settings,
) -> tuple[Estimate, list[Reason]]:
    own, others = totals[method], [name for name in totals if name != method]
    if exact is not None:
        references, source = {n: Total(v) for n, v in exact.items()}, "the closed form"
    elif others:
        references, source = dict(totals[others[0]]), f"{others[0]} sampling"
    else:
        references, source = dict.fromkeys(own, _NOTHING), ""
    families = {}
    for name in own if own.keys() == references.keys() else ():
        gap, *_, verdict = compare(own[name], references[name], len(own))
        log_evidence, se, problems = own[name]
        blocks = len(sampled.parts[name])
        families[name] = FamilyEstimate(log_evidence, se, gap, verdict, problems, blocks)

    reasons: list[Reason] = []
    # Two estimators that differ make one finding, which the first of them reports.
    reports = exact is not None or method == settings.methods[0]
    wrong = [name for name, family in families.items() if family.verdict == "disagree"]
    if wrong and reports:
        where = f"{'family' if len(wrong) == 1 else 'families'} of {listing(wrong)}"
        reasons.append(("disagree", f"{source} differs from {method} sampling in the {where}."))
    total = add_up(own.values())
    checked = [(source, add_up(references.values()), reports)] if source else []
    if settings.claim is not None:
        checked.append(("the claimed value", Total(settings.claim), True))
    verdicts = [family.verdict for family in families.values() if source]
    gap = se = math.nan
    for subject, value, reported in checked:
        gap, se, *_, verdict = compare(total, value)
        verdicts.append(verdict)
        if verdict == "disagree" and reported:
            size = f"{abs(gap):.4g} nats {'below' if gap > 0 else 'above'}"
            text = f"{subject} is {size} {method} sampling, with a standard error of {se:.2g}."
            reasons.append((verdict, text))
    decisive = not others or (exact is None and settings.claim is None)
    doubts = list(_doubts(method, total, bool(checked), decisive, settings))
    verdict = worst_verdict(*verdicts, "inconclusive" if doubts else "agree")
    passed = checked and not total.problems and not checked[-1][1].problems
    caught = smallest_error_caught(se, total.log_evidence) if passed else None
    estimate = Estimate(
        total.log_evidence, total.se, gap, verdict, caught, total.problems, families
    )
    return estimate, reasons + [("inconclusive", doubt) for doubt in doubts]


def _doubts(
    method: str, total: Total, compared: bool, decisive: bool, settings: Settings
) -> Iterator[str]:
    """An estimator is `decisive` if the verdict can be no more precise than it is."""
    more_effort = f"`effort={min(max(4 * settings.effort, 1), MAX_EFFORT):g}`"
    if settings.effort >= MAX_EFFORT:
        more_effort = "another `seed`"
    if total.problems:
        quoted = "; ".join(total.problems[:_PROBLEMS_QUOTED])
        rest = len(total.problems) - _PROBLEMS_QUOTED
        advice = more_effort + (", or without `joint`" if settings.joint else "")
        if method == "nested" and settings.method == "both":
            advice += ", or `method='bridge'`"
        more = f"; and {counted(rest, 'more block')}" if rest > 0 else ""
        yield f"{method.capitalize()} sampling failed diagnostics: {quoted}{more}. Try {advice}."
    elif not math.isfinite(total.log_evidence + total.se):
        yield f"{method.capitalize()} sampling gave no finite estimate. Try {more_effort}."
    elif method == "bridge" and total.se > settings.target_se:
        yield (
            f"The bridge's standard error of {total.se:.2g} missed the target of "
            f"{settings.target_se:g} within its budget. Try {more_effort}, or a larger `target_se`."
        )
    elif decisive and total.se > _NESTED_OVERRUN * settings.target_for(method):
        yield (
            f"Nested sampling's standard error of {total.se:.2g} is far above its aim of "
            f"{settings.target_for(method):g}. Try {more_effort}, or a larger `target_se`."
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


def _class_reasons(found: ClassCheck) -> Iterator[Reason]:
    if found.verdict == "disagree":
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
