"""Compare a function's answers on one table with the integral and with each other."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bnppl.auditing.calling import Outcome
from bnppl.auditing.cases import Case
from bnppl.auditing.explanations import explain
from bnppl.auditing.results import CaseResult, Departure
from bnppl.graph.base import Family
from bnppl.scoring.scorer import Scorer

if TYPE_CHECKING:
    import pandas as pd

Ask = Callable[["pd.DataFrame", str, tuple[str, ...]], Outcome]

_RELATIVE_TOLERANCE = 1e-10


def compare_case(
    ask: Ask, case: Case, scorer: Scorer, tolerance: float
) -> tuple[CaseResult, list[Departure]]:
    expected = dict(zip(case.families, scorer.families(case.families).tolist(), strict=True))
    allowed = {f: max(tolerance, _RELATIVE_TOLERANCE * abs(v)) for f, v in expected.items()}
    outcomes = dict(_outcomes(ask, scorer.table.to_frame(), case.families))
    found = {f: outcome.value for f, outcome in outcomes.items() if outcome.value is not None}
    findings = list(_failures(case, outcomes))

    gaps = {family: abs(value - expected[family]) for family, value in found.items()}
    if wrong := [family for family in found if gaps[family] > allowed[family]]:
        worst = max(wrong, key=gaps.__getitem__)
        detail = (
            f"scores {found[worst]:.12g}, and the integral is {expected[worst]:.12g} "
            f"({len(wrong)} of {len(found)} families are off)"
        )
        findings.append(
            Departure(
                case.name,
                "integral",
                *worst,
                len(wrong),
                detail,
                expected[worst],
                found[worst],
                gaps[worst],
                explain(scorer, list(found), np.array(list(found.values()))),
            )
        )

    changes = {
        (before, after): abs(sum(map(found.__getitem__, after)) - sum(found[f] for f in before))
        for before, after in case.reversals
        if all(family in found for family in (*before, *after))
    }
    unequal = [
        (before, after)
        for (before, after), change in changes.items()
        # Where the integral changes with the arc's direction, a right function's must too.
        if scorer.prior.of(before[0][0]).likelihood_equivalent
        and change > sum(allowed[family] for family in (*before, *after))
    ]
    if unequal:
        reversal = max(unequal, key=changes.__getitem__)
        ((tail, _), family), change = reversal[0], changes[reversal]
        detail = (
            f"has a covered arc from {tail}, and reversing it changes the total by {change:.3g}"
        )
        findings.append(
            Departure(case.name, "equivalence", *family, len(unequal), detail, gap=change)
        )

    result = CaseResult(
        case.name,
        case.description,
        "disagree" if findings else "agree",
        len(found),
        max(gaps.values(), default=None),
        max(changes.values(), default=None),
    )
    return result, findings


def _outcomes(
    ask: Ask, frame: "pd.DataFrame", families: list[Family]
) -> Iterator[tuple[Family, Outcome]]:
    for family in families:
        outcome = ask(frame, *family)
        yield family, outcome
        if outcome.failure in ("crash", "timeout"):  # each further one would cost a new process
            return


def _failures(case: Case, outcomes: Mapping[Family, Outcome]) -> Iterator[Departure]:
    for kind in dict.fromkeys(outcome.failure for outcome in outcomes.values()):
        if kind is not None:
            failed = [family for family, outcome in outcomes.items() if outcome.failure == kind]
            yield Departure(case.name, kind, *failed[0], len(failed), outcomes[failed[0]].detail)
