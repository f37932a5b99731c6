"""How far two estimates of one log evidence may differ."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from scipy.special import ndtri

# For each of a check's groups of tests: each total, each set of families, and the members.
FALSE_ALARM = 5e-5


def rounding(value: float) -> float:
    """How far two exact computations of a log evidence may differ."""
    return 1e-6 + 1e-10 * abs(value)


def allowed_gap(se: float, value: float, tests: int = 1) -> float:
    """The gap that chance exceeds, in any of so many tests, at the rate FALSE_ALARM."""
    return float(-ndtri(FALSE_ALARM / 2 / tests)) * se + rounding(value)


class Contradiction(NamedTuple):
    first: str
    second: str
    parts: list[str]  # none, if only the totals differ
    gap: float  # the largest
    se: float


Value = tuple[float, float]  # a log evidence and its standard error


def contradictions(
    passed: Mapping[str, Mapping[str, Value]], parts: int
) -> Iterator[Contradiction]:
    """The pairs of estimators that differ by more than chance allows.

    `passed` holds, for each estimator, the values of those of the `parts` whose runs passed their
    diagnostics. Totals are compared where all of them did.
    """
    pairs = list(itertools.combinations(passed.items(), 2))
    for (first, one), (second, other) in pairs:
        shared = [part for part in one if part in other]
        gaps = {p: (one[p][0] - other[p][0], math.hypot(one[p][1], other[p][1])) for p in shared}
        apart = [p for p in shared if _beyond_chance(gaps[p], one[p][0], parts * len(pairs))]
        total = sum(gap for gap, _ in gaps.values()), math.hypot(*(se for _, se in gaps.values()))
        size = sum(one[part][0] for part in shared)
        if apart or (len(shared) == parts and _beyond_chance(total, size, len(pairs))):
            largest = max((gaps[p] for p in apart), key=lambda gap: abs(gap[0]), default=total)
            yield Contradiction(first, second, apart, *largest)


def _beyond_chance(gap: Value, size: float, tests: int) -> bool:
    return abs(gap[0]) > allowed_gap(gap[1], size, tests)
