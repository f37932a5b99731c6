"""Whether a gap is larger than its standard error allows."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from scipy.special import ndtri

from bnppl.core.result import Verdict
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.estimate import BlockEstimate

POWER = 0.95
_BEYOND_MARGIN = 3  # standard errors
# A claim with fewer decimals and fewer digits than these is taken to end in zeros. R prints seven.
_CLAIM_DECIMALS, _CLAIM_DIGITS = 2, 7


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


def claim_rounding(claim: float) -> float:
    """Half a unit in a claim's last decimal place, since other tools print only so many.

    The bridge is often precise enough to refute a right value that was rounded.
    """
    digits = Decimal(repr(float(claim))).normalize()
    coarsest = max(-_CLAIM_DECIMALS, digits.adjusted() + 1 - _CLAIM_DIGITS)
    return 0.5 * 10.0 ** min(int(digits.as_tuple().exponent), coarsest)


class Comparison(NamedTuple):
    gap: float
    se: float
    allowed: float
    problems: tuple[str, ...]
    verdict: Verdict

    @property
    def smallest_error_caught(self) -> float:
        """A discrepancy of this size gives `disagree` with probability POWER."""
        return self.allowed + float(ndtri(POWER)) * self.se


def compare(
    found: Total,
    reference: Total,
    tests: int = 1,
    *,
    margin: float = 0.0,
    max_se: float = math.inf,
    rounding: float = 0.0,
) -> Comparison:
    """Judge the gap between two values, either of which may be exact. Every command does so here.

    `tests` comparisons share the rate of false alarms. With a `margin`, the question is instead
    whether the gap is clearly larger than that. A standard error above `max_se` cannot agree.
    `rounding` is a further gap to allow for.
    """
    gap, se = found.log_evidence - reference.log_evidence, math.hypot(found.se, reference.se)
    problems = tuple(dict.fromkeys(found.problems + reference.problems))
    allowed = margin + _BEYOND_MARGIN * se if margin else allowed_gap(se, found.log_evidence, tests)
    allowed += rounding
    verdict: Verdict = "agree" if abs(gap) <= allowed else "disagree"  # NaN never agrees
    if problems or not math.isfinite(allowed) or (verdict == "agree" and se > max_se):
        verdict = "inconclusive"
    return Comparison(gap, se, allowed, problems, verdict)


def compare_claim(found: Total, claim: float) -> Comparison:
    return compare(found, Total(claim), rounding=claim_rounding(claim))
