"""Compare a function's answers on one table with the integral and with each other."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bnppl.auditing.cases import Case
from bnppl.auditing.explanations import explain
from bnppl.auditing.results import BridgeEstimate, CaseResult, Departure
from bnppl.auditing.worker import Outcome
from bnppl.checks.verdicts import Total, compare
from bnppl.graph import DAG, Family
from bnppl.problem import Problem
from bnppl.scoring.scorer import Scorer

Ask = Callable[[pd.DataFrame, str, tuple[str, ...]], Outcome]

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
        numbers = expected[worst], found[worst], gaps[worst]
        why = explain(scorer, list(found), np.array(list(found.values())))
        findings.append(Departure(case.name, "integral", *worst, len(wrong), detail, *numbers, why))

    changes = {
        arc: abs(sum(found[f] for f in arc.after) - sum(found[f] for f in arc.before))
        for arc in case.reversals
        if found.keys() >= {*arc.before, *arc.after}
    }
    unequal = [
        arc
        for arc, change in changes.items()
        # Where the integral changes with the arc's direction, a right function's must too.
        if scorer.prior.of(arc.tail).likelihood_equivalent
        and change > sum(allowed[family] for family in (*arc.before, *arc.after))
    ]
    if unequal:
        arc = max(unequal, key=changes.__getitem__)
        family, gap = arc.before[1], changes[arc]
        detail = f"has a covered arc from {arc.tail}, and reversing it changes the total by "
        detail += f"{gap:.3g}"
        findings.append(Departure(case.name, "equivalence", *family, len(unequal), detail, gap=gap))
    largest = max(gaps.values(), default=None), max(changes.values(), default=None)
    status: Any = "disagree" if findings else "agree"
    return CaseResult(case.name, case.description, status, len(found), *largest), findings


def _outcomes(
    ask: Ask, frame: pd.DataFrame, families: list[Family]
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


_SUPPORTS = {
    ("agree", "agree"): "both",
    ("agree", "disagree"): "closed_form",
    ("disagree", "agree"): "function",
    ("disagree", "disagree"): "neither",
}


def confirmed(finding: Departure, scorer: Scorer, seed: int) -> Departure:
    """Settle a departure by bridge sampling, which uses neither closed form nor function."""
    if finding.expected is None or finding.found is None:
        return finding
    from bnppl.checks.sampled import sampled_totals  # only now is JAX needed

    dag = DAG({**dict.fromkeys(scorer.names, ()), finding.node: finding.parents})
    problem = Problem(scorer.table, dag, scorer.prior, ())
    [total] = sampled_totals(problem, [[(finding.node, finding.parents)]], seed)
    ours, theirs = (compare(total, Total(v)).verdict for v in (finding.expected, finding.found))
    supports: Any = _SUPPORTS.get((ours, theirs), "inconclusive")
    return replace(finding, bridge=BridgeEstimate(total.log_evidence, total.se, supports))
