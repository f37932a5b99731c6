"""The text that `bnppl assumptions` prints."""

import math
from collections.abc import Sequence
from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, counted, paragraph, some
from bnppl.criticism.alarms import percent
from bnppl.criticism.catalogue import ASSUMPTIONS, RELAXATIONS
from bnppl.criticism.findings import ArcBayesFactor, Assumptions, Finding

MAX_NAMES, MAX_ARCS = 6, 8
HIDDEN_CAUSES = "A hidden common cause, or added arcs"
SECTIONS = {"data": "What the data can test", "prior": "Properties of the prior"}


def subject(found: Finding) -> str:
    """The node, arc or set of nodes that a finding is about."""
    if found.assumption == "likelihood_equivalence" and found.effect is not None:
        return " → ".join(found.nodes)
    if found.assumption == "global_parameter_independence":
        return counted(len(found.nodes), "node")
    return found.nodes[0]


def changed_arcs(result: Assumptions) -> dict[str, list[ArcBayesFactor]]:
    """By arc, the Bayes factors that change sign when a violation is repaired, largest first."""
    changes: dict[str, list[ArcBayesFactor]] = {}
    for factor in dict.fromkeys(w for found in result.violations for w in found.matters or ()):
        changes.setdefault(f"{factor.tail} → {factor.head}", []).append(factor)
    return {arc: sorted(own, key=lambda f: -abs(f.relaxed)) for arc, own in changes.items()}


def weakest(holding: Sequence[Finding]) -> Finding:
    """The finding that could have missed the most."""
    return max(holding, key=lambda found: math.inf if found.missed is None else found.missed)


def headline(result: Assumptions) -> str:
    tested = {found.assumption for found in result.findings if found.status != "untested"}
    violated = {found.assumption for found in result.violations}
    if not tested:
        return "No assumption could be tested."
    if not violated:
        return f"No violation found, in {counted(len(tested), 'assumption')} tested."
    changes = changed_arcs(result)
    unassessed = sum(found.matters is None for found in result.violations)
    outcome = f"the evidence for {counted(len(changes), 'arc')} changes sign"
    if not changes:
        outcome = "no arc's evidence changes sign"
    if unassessed:
        left = f"{counted(unassessed, 'violation')} not assessed"
        outcome = left if unassessed == len(result.violations) else f"{outcome}; {left}"
    return f"Violated: {len(violated)} of {counted(len(tested), 'assumption')} tested; {outcome}."


def _entry(findings: Sequence[Finding]) -> str:
    violated, holding, skipped = (
        [found for found in findings if found.status == status]
        for status in ("violated", "holds", "untested")
    )
    title, indent = findings[0].title, " " * 12
    if violated:
        worst = max(violated, key=lambda found: abs(found.effect or 0))
        lines = [
            f"  VIOLATED  {title}, at {some(map(subject, violated), MAX_NAMES)}",
            f"{indent}{subject(worst)}: {worst.detail} Next: {worst.next_step}",
        ]
    elif holding:
        shown = weakest(holding)
        where = f" At {subject(shown)}:" if len(holding) > 1 else ""
        detail = shown.detail.removeprefix("No violation found. ")
        scope = f" ({len(skipped)} untested)" if skipped else ""
        lines = [f"  holds     {title}{scope}.{where} {detail}"]
    else:
        step = "" if skipped[0].next_step == "Nothing to do." else skipped[0].next_step
        lines = [f"  untested  {title}. {skipped[0].detail} {step}"]
    return "\n".join(paragraph(line, indent) for line in lines)


def _sign_changes(result: Assumptions) -> list[str]:
    changes, rows = changed_arcs(result), [("arc", "standard", "relaxed", "under")]
    for arc, (largest, *others) in list(changes.items())[:MAX_ARCS]:
        under = RELAXATIONS[largest.relaxation]
        under += ", against its reverse" if largest.against == "reversal" else ""
        under += f" (and {len(others)} more)" if others else ""
        rows.append((arc, f"{largest.standard:+.1f}", f"{largest.relaxed:+.1f}", under))
    if not changes:
        return []
    more = [f"  and {len(changes) - MAX_ARCS} more"] if len(changes) > MAX_ARCS else []
    table = [f"  {line}" for line in columns(rows, "<>><").splitlines()]
    return ["", "Arcs whose evidence changes sign (log Bayes factor for the arc)", *table, *more]


def _relaxed(result: Assumptions) -> list[str]:
    lines = []
    for relaxation in dict.fromkeys(fit.relaxation for fit in result.relaxed):
        fits = [fit for fit in result.relaxed if fit.relaxation == relaxation]
        gains = [fit.log_bayes_factor for fit in fits if fit.log_bayes_factor is not None]
        left = len(fits) - len(gains)
        failed = f" ({left} left out, for failed diagnostics)" * bool(left)
        lines.append(f"{RELAXATIONS[relaxation]} {f'{sum(gains):+,.1f}' if gains else '?'}{failed}")
    text = f"Log Bayes factors against the standard model, summed over nodes: {'; '.join(lines)}."
    return ["", paragraph(text)] if lines else []


def _loo(result: Assumptions) -> list[str]:
    text = f"Leave-one-out log predictive density {sum(v.elpd for v in result.loo.values()):,.1f}."
    if len(result.loo) < len(result.dag.nodes):
        text = f"{text[:-1]}, for the {counted(len(result.loo), 'node')} with a closed form."
    compared = [values for values in result.loo.values() if values.compared]
    if compared:
        gap = max(values.max_reliable_gap or 0 for values in compared)
        unreliable = sum(values.unreliable for values in compared)
        text += f" PSIS is within {gap:.2g} of the exact value in each row compared"
        text += f", but for {unreliable} with Pareto k above 0.7." if unreliable else "."
    return [paragraph(text)] if result.loo else []


def summary(result: Assumptions) -> str:
    setting = f"{counted(result.rows, 'row')}; {result.prior['summary']}"
    setting += f"; chance of any false alarm at most {percent(result.false_alarm_rate)}"
    lines = [paragraph(headline(result)), paragraph(setting), *_sign_changes(result)]
    for about, title in SECTIONS.items():
        lines += ["", title]
        for name, entry in ASSUMPTIONS.items():
            findings = [found for found in result.findings if found.assumption == name]
            lines += [_entry(findings)] if findings and entry.about == about else []
    if result.hidden_causes:
        lines += ["", HIDDEN_CAUSES]
        lines += (paragraph(f"  {own.detail}", "  ") for own in result.hidden_causes)
    closing = "The JSON has every node's finding, and the saved result has the plots and tables."
    advice = ["", result.next_step] if result.next_step else []
    return "\n".join([*lines, *_relaxed(result), *_loo(result), closing, *advice])


def tables(result: Assumptions) -> dict[str, Any]:
    def cell(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return "; ".join(f"{v['from']} → {v['to']}" if isinstance(v, dict) else v for v in value)

    return {
        name: [{key: cell(v) for key, v in row.items()} for row in plain(getattr(result, name))]
        for name in ("findings", "relaxed", "arcs")
    }
