"""The result of `bnppl.report`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from bnppl.checks.results import Check
from bnppl.core.result import BULKY, TableResult, Verdict, plain
from bnppl.criticism.findings import Assumptions
from bnppl.graph import Arc
from bnppl.scoring.effects import Effect
from bnppl.search.results import StructureClass, Structures
from bnppl.sweeps.results import Sensitivity

PARTS = ("check", "sensitivity", "assumptions", "structures")


@dataclass(frozen=True)
class Answer:
    question: str
    short: str
    detail: str
    tone: Literal["good", "bad", "unsure", "absent"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Report(TableResult):
    """A check, a sensitivity analysis and the assumption checks, of one table, DAG and prior."""

    kind = "report"

    source: str
    data_sha256: str
    seed: int
    quick: bool
    versions: dict[str, str]
    command: str | None = None  # None if it was put together from results saved earlier
    # The arcs that point the other way in some allowed equivalent DAG; None if that is not known.
    reversible: tuple[Arc, ...] | None
    check: Check = field(metadata=BULKY)
    sensitivity: Sensitivity | None = field(metadata=BULKY)
    assumptions: Assumptions | None = field(metadata=BULKY)
    structures: Structures | None = field(metadata=BULKY)
    structure_class: StructureClass | None  # the DAG's, among those `structures`
    chosen_on_data: bool = False
    constraints: dict[str, Any]
    effects: tuple[Effect, ...] = ()
    left_out: dict[str, str]  # why a part is None, or why there are no effects

    @property
    def verdict(self) -> Verdict:
        """The check's."""
        return self.check.verdict

    @property
    def answers(self) -> dict[str, Answer]:
        """Is the number right? Does it survive other priors? Do the assumptions hold?"""
        return self._view().three_answers(self)

    @property
    def title(self) -> str:
        return self._view().title(self)

    @property
    def subject(self) -> str:
        return self._view().subject(self)

    def to_dict(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in PARTS}
        return {
            **super().to_dict(),
            "verdict": self.verdict,
            "log_marginal_likelihood": plain(self.check.log_marginal_likelihood),
            "answers": plain(self.answers),
            **{name: part and part.to_dict() for name, part in parts.items()},
        }


def parts_of(report: Report) -> dict[str, Any]:
    """Those that were run, by kind."""
    return {name: part for name in PARTS if (part := getattr(report, name)) is not None}
