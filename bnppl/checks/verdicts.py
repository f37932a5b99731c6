"""When a gap is beyond its error."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from scipy.special import ndtri

from bnppl.core.result import Verdict

# For each of a check's five groups of tests: two totals, two sets of families, and the members.
FALSE_ALARM = 0.001
POWER = 0.95


class _Estimated(Protocol):
    @property
    def log_evidence(self) -> float: ...
    @property
    def se(self) -> float: ...
    @property
    def problems(self) -> tuple[str, ...]: ...


class Total(NamedTuple):
    log_evidence: float
    se: float
    problems: tuple[str, ...]


def add_up(parts: Iterable[_Estimated]) -> Total:
    """The sum of independent estimates."""
    every = list(parts)
    return Total(
        math.fsum(part.log_evidence for part in every),
        math.sqrt(math.fsum(part.se**2 for part in every)),
        tuple(dict.fromkeys(problem for part in every for problem in part.problems)),
    )


def rounding(value: float) -> float:
    """How far two exact computations of a log evidence may differ."""
    return 1e-6 + 1e-10 * abs(value)


def allowed_gap(se: float, value: float, tests: int = 1) -> float:
    """The gap that chance exceeds, in any of so many tests, at the rate FALSE_ALARM."""
    return float(-ndtri(FALSE_ALARM / 2 / tests)) * se + rounding(value)


def smallest_error_caught(se: float, value: float) -> float:
    """An error of this size in a total gives `disagree` with probability POWER."""
    return allowed_gap(se, value) + float(ndtri(POWER)) * se


def judge(gap: float, allowed: float, problems: Sequence[str]) -> Verdict:
    if problems or not math.isfinite(allowed):
        return "inconclusive"
    return "agree" if abs(gap) <= allowed else "disagree"  # a gap of NaN never agrees
