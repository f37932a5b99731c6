"""How far two estimates of one log evidence may differ."""

from scipy.special import ndtri

# For each of a check's groups of tests: each total, each set of families, and the members.
FALSE_ALARM = 1e-4


def rounding(value: float) -> float:
    """How far two exact computations of a log evidence may differ."""
    return 1e-6 + 1e-10 * abs(value)


def allowed_gap(se: float, value: float, tests: int = 1) -> float:
    """The gap that chance exceeds, in any of so many tests, at the rate FALSE_ALARM."""
    return float(-ndtri(FALSE_ALARM / 2 / tests)) * se + rounding(value)
