"""The text that `bnppl assumptions` prints."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, counted, paragraph, some
from bnppl.criticism.alarms import percent
from bnppl.criticism.catalogue import ASSUMPTIONS, RELAXATIONS
from bnppl.criticism.findings import STRONG, WEAK, ArcBayesFactor, Assumptions, Finding, strength
from bnppl.graph import Arc
from bnppl.views.links import link

MAX_NAMES, MAX_ARCS = 6, 8
HIDDEN_CAUSES = "A hidden common cause, or added arcs"
STATUSES = ("violated", "holds", "unclear", "untested")
STRENGTHS = {-2: "strong against", -1: "weak against", 0: "none", 1: "weak for", 2: "strong for"}
GRADES = (
    f"A change is major if the evidence is strong ({STRONG:g} nats or more) on one side, and "
    f"absent (under {WEAK:g} nat) or opposite on the other."
)
SECTIONS = {"data": "What the data can test", "prior": "Properties of the prior"}


def subject(found: Finding) -> str:
    """The node, arc or set of nodes that a finding is about."""
    if found.assumption == "likelihood_equivalence" and found.effect is not None:
        return " → ".join(found.nodes)
    if found.assumption == "global_parameter_independence":
        return counted(len(found.nodes), "node")
    return found.nodes[0]


def status(found: Finding) -> str:
    return "unclear" if found.powerless else found.status


def changed_arcs(
    result: Assumptions, undirected: Collection[Arc] = ()
) -> dict[str, list[ArcBayesFactor]]:
    """By arc, the Bayes factors that change when a violation is repaired, the gravest first."""
    every = dict.fromkeys([*(w for f in result.violations for w in f.matters or ()), *result.arcs])
    graded = [factor for factor in every if factor.grade != "none"]
    changes: dict[str, list[ArcBayesFactor]] = {}
    for factor in sorted(graded, key=lambda f: (f.grade, -abs(f.relaxed - f.standard))):
        changes.setdefault(link((factor.tail, factor.head), undirected, " "), []).append(factor)
    return changes


def arcs_by_grade(
    result: Assumptions, undirected: Collection[Arc] = ()
) -> tuple[list[str], list[str]]:
    """Those with a major change, and those with only minor ones."""
    changes = changed_arcs(result, undirected)
    major = [arc for arc, own in changes.items() if own[0].grade == "major"]
    return major, [arc for arc in changes if arc not in major]


def change_in_words(factor: ArcBayesFactor) -> str:
    before, after = (STRENGTHS[strength(x)] for x in (factor.standard, factor.relaxed))
    return f"{before} → {after}"


def tested_titles(result: Assumptions) -> set[str]:
    """The titles of the assumptions for which some test could have found a violation."""
    return {found.title for found in result.findings if status(found) in ("holds", "violated")}


def mostly_tested(result: Assumptions) -> bool:
    """Only then does the absence of a violation speak for the model."""
    return 2 * len(tested_titles(result)) > len({found.title for found in result.findings})


def why_untested(findings: Sequence[Finding]) -> str:
    """Each reason why one assumption was not tested, with the nodes for which it is true."""
    nodes: dict[str, list[str]] = {}
    for found in findings:
        nodes.setdefault(found.detail, []).extend(found.nodes)
    if len(nodes) == 1:
        return findings[0].detail
    return " ".join(f"At {some(names, 3)}: {reason}" for reason, names in nodes.items())


def weakest(holding: Sequence[Finding]) -> Finding:
    """The finding that could have missed the most."""
    return max(holding, key=lambda found: math.inf if found.missed is None else found.missed)


def outcome(findings: Sequence[Finding]) -> tuple[str, list[Finding], str]:
    """The status of one assumption, the findings that have it, and a remark on the others."""
    by_status = {name: [f for f in findings if status(f) == name] for name in STATUSES}
    name = next(name for name, own in by_status.items() if own)
    others = [(len(by_status[n]), n) for n in ("unclear", "untested") if n != name]
    return name, by_status[name], ", ".join(f"{count} {n}" for count, n in others if count)


def headline(result: Assumptions) -> str:
    count, violated = len(tested_titles(result)), {found.assumption for found in result.violations}
    if not count:
        return "No assumption could be tested."
    if not violated and not mostly_tested(result):
        every = len({found.title for found in result.findings})
        return f"Not settled: only {count} of {every} assumptions could be tested, and none failed."
    if not violated:
        return f"No violation found, in {counted(count, 'assumption')} tested."
    grades = zip(("major", "minor"), map(len, arcs_by_grade(result)), strict=True)
    changes = [f"a {grade} change for {counted(size, 'arc')}" for grade, size in grades if size]
    unassessed = sum(found.matters is None for found in result.violations)
    effect = f"the evidence shows {' and '.join(changes)}"
    if not changes:
        effect = "the evidence on each arc stands"
    if unassessed:
        left = f"{counted(unassessed, 'violation')} not assessed"
        effect = left if unassessed == len(result.violations) else f"{effect}; {left}"
    return f"Violated: {len(violated)} of {counted(count, 'assumption')} tested; {effect}."


def _entry(findings: Sequence[Finding]) -> str:
    (name, own, others), title, indent = outcome(findings), findings[0].title, " " * 12
    if name == "violated":
        worst = max(own, key=lambda found: abs(found.effect or 0))
        lines = [
            f"  VIOLATED  {title}, at {some(map(subject, own), MAX_NAMES)}",
            f"{indent}{subject(worst)}: {worst.detail} Next: {worst.next_step}",
        ]
    elif name == "untested":
        step = "" if own[0].next_step == "Nothing to do." else own[0].next_step
        lines = [f"  untested  {title}. {why_untested(own)} {step}"]
    else:
        shown = weakest(own)
        where = f" At {subject(shown)}:" if name == "holds" and len(findings) > 1 else ""
        detail = shown.detail.removeprefix("No violation found. ")
        lines = [f"  {name:<10}{title}{f' ({others})' * bool(others)}.{where} {detail}"]
    return "\n".join(paragraph(line, indent) for line in lines)


def _changes(result: Assumptions) -> list[str]:
    changes, rows = changed_arcs(result), [("arc", "change", "standard", "relaxed", "under")]
    for arc, (first, *others) in list(changes.items())[:MAX_ARCS]:
        under = RELAXATIONS[first.relaxation]
        under += ", against its reverse" if first.against == "reversal" else ""
        under += f" (and {len(others)} more)" if others else ""
        rows.append((arc, first.grade, f"{first.standard:+.1f}", f"{first.relaxed:+.1f}", under))
    if not changes:
        return []
    more = [f"  and {len(changes) - MAX_ARCS} more"] if len(changes) > MAX_ARCS else []
    table = [f"  {line}" for line in columns(rows, "<<>><").splitlines()]
    title = "Arcs whose evidence changes (log Bayes factor for the arc)"
    return ["", title, *table, *more, paragraph(f"  {GRADES}", "  ")]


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
    lines = [paragraph(headline(result)), paragraph(setting), *_changes(result)]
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
