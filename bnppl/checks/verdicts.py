"""Whether a gap is larger than its standard error allows."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import ndtri

from bnppl.core.result import Verdict
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.estimate import BlockEstimate

POWER = 0.95
_BEYOND_MARGIN = 3  # standard errors


class Total(NamedTuple):
    log_evidence: float
    se: float = 0.0
    problems: tuple[str, ...] = ()


def add_up(parts: Iterable[Total | BlockEstimate]) -> Total:
    """The sum of independent estimates."""
    every = list(parts)
    return Total(
        math.fsum(part.log_evidence for part in every),
        math.sqrt(math.fsum(part.se**2 for part in every)),
        tuple(dict.fromkeys(problem for part in every for problem in part.problems)),
    )


def smallest_error_caught(se: float, value: float) -> float:
    """A discrepancy of this size in a total gives `disagree` with probability POWER."""
    return allowed_gap(se, value) + float(ndtri(POWER)) * se


class Comparison(NamedTuple):
    gap: float
    se: float
    allowed: float
    problems: tuple[str, ...]
    verdict: Verdict


def compare(
    found: Total, reference: Total, tests: int = 1, *, margin: float = 0.0, max_se: float = math.inf
) -> Comparison:
    """Judge the gap between two values, either of which may be exact. Every command does so here.

    `tests` comparisons share the rate of false alarms. With a `margin`, the question is instead
    whether the gap is clearly larger than that. A standard error above `max_se` cannot agree.
    """
    gap, se = found.log_evidence - reference.log_evidence, math.hypot(found.se, reference.se)
    problems = tuple(dict.fromkeys(found.problems + reference.problems))
    allowed = margin + _BEYOND_MARGIN * se if margin else allowed_gap(se, found.log_evidence, tests)
    verdict: Verdict = "agree" if abs(gap) <= allowed else "disagree"  # NaN never agrees
    if problems or not math.isfinite(allowed) or (verdict == "agree" and se > max_se):
        verdict = "inconclusive"
    return Comparison(gap, se, allowed, problems, verdict)
