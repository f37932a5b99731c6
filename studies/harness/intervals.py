"""Intervals for measured rates."""

from scipy.stats import binomtest


def wilson(hits: int, trials: int, level: float = 0.95) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    if trials == 0:
        return 0.0, 1.0
    interval = binomtest(int(hits), int(trials)).proportion_ci(level, method="wilson")
    return float(interval.low), float(interval.high)
