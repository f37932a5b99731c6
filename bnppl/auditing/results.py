"""What an audit found."""

from dataclasses import dataclass
from typing import Literal

from bnppl.auditing.calling import Failure
from bnppl.result import Result, Verdict
from bnppl.text import columns, counted, family_label, paragraph


@dataclass(frozen=True)
class Sampled:
    """Bridge sampling's estimate of one family, and which of the two values it rules out."""

    log_evidence: float
    se: float
    supports: Literal["closed_form", "function", "both", "neither", "inconclusive"]


@dataclass(frozen=True)
class Finding:
    """The worst departure of one kind on one table, among `count` of that kind."""

    case: str
    kind: Literal["integral", "equivalence"] | Failure
    node: str
    parents: tuple[str, ...]
    count: int
    detail: str
    expected: float | None = None
    found: float | None = None
    gap: float | None = None
    explanation: str | None = None
    bridge: Sampled | None = None


@dataclass(frozen=True)
class CaseResult:
    name: str
    description: str
    status: Literal["agree", "disagree", "skipped"]
    families: int = 0  # how many the function answered
    max_gap: float | None = None
    equivalence_gap: float | None = None
    reason: str | None = None  # for skipping it


_SUPPORT = {
    "closed_form": "which confirms the fault",
    "function": "which sides with the function; please report this as a bug in bnppl",
    "both": "too coarse to tell the two apart",
    "neither": "which fits neither value",
    "inconclusive": "but its diagnostics failed",
}
_MOST_FINDINGS_SHOWN = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Audit(Result):
    """An outside family score against the integral and against likelihood equivalence."""

    kind = "audit"

    function: str
    verdict: Verdict
    tolerance: float
    cases: tuple[CaseResult, ...]
    findings: tuple[Finding, ...]

    def summary(self) -> str:
        run = [case for case in self.cases if case.status != "skipped"]
        failed = sum(case.status == "disagree" for case in run)
        answer = f"departs on {failed} of" if failed else "matches the integral on"
        answer += f" {counted(len(run), 'table')}, at a tolerance of {self.tolerance:g} nats"
        head = f"{self.verdict.upper()}: {self.function} {answer}\n{self.prior['summary']}"
        rows = [
            (case.name, self._status(case), _nats(case.max_gap), _nats(case.equivalence_gap))
            for case in self.cases
        ]
        table = columns([("table", "result", "integral gap", "equivalence gap"), *rows], "<<>>")
        lines = [_sentence(finding) for finding in self.findings[:_MOST_FINDINGS_SHOWN]]
        if (more := len(self.findings) - len(lines)) > 0:
            lines.append(f"and {more} more in .findings")
        lines += [f"note: {note}" for note in self.notes]
        text = "\n".join(paragraph(line, "    ") for line in lines)
        return "\n\n".join(part for part in (head, table, text) if part)

    def _status(self, case: CaseResult) -> str:
        kinds = [f.kind.replace("_", " ") for f in self.findings if f.case == case.name]
        return f"FAILS: {', '.join(kinds)}" if kinds else case.status


def _nats(gap: float | None) -> str:
    return "" if gap is None else f"{gap:.3g}"


def _sentence(finding: Finding) -> str:
    text = f"{finding.case}: {family_label(finding.node, finding.parents)} {finding.detail}"
    text = text.removesuffix(".") + "."
    if finding.explanation:
        text += f" {finding.explanation}"
    if sampled := finding.bridge:
        text += (
            f" Bridge sampling gives {sampled.log_evidence:.3f} ± {sampled.se:.3f}, "
            f"{_SUPPORT[sampled.supports]}."
        )
    return text
