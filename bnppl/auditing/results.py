"""What an audit found."""

from dataclasses import dataclass
from typing import Literal

from bnppl.auditing.worker import Failure
from bnppl.core.result import TableResult, Verdict


@dataclass(frozen=True)
class BridgeEstimate:
    """Bridge sampling's estimate of one family, and which of the two values it rules out."""

    log_evidence: float
    se: float
    supports: Literal["closed_form", "function", "both", "neither", "inconclusive"]


@dataclass(frozen=True)
class Departure:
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
    bridge: BridgeEstimate | None = None


@dataclass(frozen=True)
class CaseResult:
    name: str
    description: str
    status: Literal["agree", "disagree", "skipped"]
    families: int = 0  # how many the function answered
    max_gap: float | None = None
    equivalence_gap: float | None = None
    reason: str | None = None  # for skipping it


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Audit(TableResult):
    """An outside family score against the integral and against likelihood equivalence."""

    kind = "audit"

    function: str
    verdict: Verdict
    tolerance: float
    cases: tuple[CaseResult, ...]
    findings: tuple[Departure, ...]
