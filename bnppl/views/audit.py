"""An audit of another library's score."""

from typing import Any

from bnppl.auditing.results import Audit, CaseResult, Departure
from bnppl.core.result import plain
from bnppl.core.text import columns, counted, family_label, paragraph, with_error
from bnppl.views import by_column

_SUPPORT = {
    "closed_form": "which confirms the fault",
    "function": "which sides with the function; please report this as a bug in bnppl",
    "both": "too coarse to tell the two apart",
    "neither": "which fits neither value",
    "inconclusive": "but its diagnostics failed",
}
_MAX_FINDINGS_SHOWN = 6
_COLUMNS = ("case", "kind", "node", "count", "detail", "expected", "found", "gap", "explanation")


def summary(result: Audit) -> str:
    run = [case for case in result.cases if case.status != "skipped"]
    failed = sum(case.status == "disagree" for case in run)
    answer = f"departs on {failed} of" if failed else "matches the integral on"
    answer += f" {counted(len(run), 'table')}, at a tolerance of {result.tolerance:g} nats"
    head = f"{result.verdict.upper()}: {result.function} {answer}\n{result.prior['summary']}"
    rows = [
        (case.name, _status(result, case), _nats(case.max_gap), _nats(case.equivalence_gap))
        for case in result.cases
    ]
    table = columns([("table", "result", "integral gap", "equivalence gap"), *rows], "<<>>")
    lines = [_sentence(finding) for finding in result.findings[:_MAX_FINDINGS_SHOWN]]
    if (more := len(result.findings) - len(lines)) > 0:
        lines.append(f"and {more} more in .findings")
    lines += [f"note: {note}" for note in result.notes]
    text = "\n".join(paragraph(line, "    ") for line in lines)
    return "\n\n".join(part for part in (head, table, text) if part)


def _status(result: Audit, case: CaseResult) -> str:
    kinds = [f.kind.replace("_", " ") for f in result.findings if f.case == case.name]
    return f"FAILS: {', '.join(kinds)}" if kinds else case.status


def _nats(gap: float | None) -> str:
    return "" if gap is None else f"{gap:.3g}"


def _sentence(finding: Departure) -> str:
    text = f"{finding.case}: {family_label(finding.node, finding.parents)} {finding.detail}"
    text = text.removesuffix(".") + "."
    if finding.explanation:
        text += f" {finding.explanation}"
    if sampled := finding.bridge:
        text += (
            f" Bridge sampling gives {with_error(sampled.log_evidence, sampled.se, 3)}, "
            f"{_SUPPORT[sampled.supports]}."
        )
    return text


def tables(result: Audit) -> dict[str, Any]:
    return {"cases": plain(result.cases), "findings": by_column(result.findings, _COLUMNS)}
