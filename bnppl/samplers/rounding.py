"""Likelihoods that are high only through rounding, far outside the prior.

NumPyro's negative binomial and Student-t densities lose every digit once their dispersion or
degrees of freedom pass about 1e15, and can then exceed any true value. A chain would stay there.
"""

from collections.abc import Callable

import numpy as np

from bnppl.core.arrays import Floats

_MAX_ROUNDING = 0.1  # nats
_HIGHER = 10.0  # nats above the highest real likelihood, from which a point is tested


class RoundingGuard:
    """A test takes a compilation, so only new heights beyond the prior's draws are tested."""

    def __init__(self, rounding: Callable[[Floats], Floats]) -> None:
        self.rounding, self.highest = rounding, -np.inf
        self.low: Floats = np.array(np.inf)
        self.high: Floats = np.array(-np.inf)

    def include(self, prior_draws: Floats) -> None:
        self.low = np.fmin(self.low, prior_draws.min(0))
        self.high = np.fmax(self.high, prior_draws.max(0))

    def erase(self, points: Floats, parts: Floats) -> None:
        """Give no density to such points. `parts` holds each one's log prior and log likelihood."""
        finite = np.isfinite(parts[:, 0] + parts[:, 1])
        higher = np.flatnonzero(finite & (parts[:, 1] > self.highest + _HIGHER))
        if not len(higher) or not self.low.ndim:
            return
        outside = ((points[higher] < self.low) | (points[higher] > self.high)).any(1)
        self.highest = parts[higher[~outside], 1].max(initial=self.highest)
        tested = higher[parts[higher, 1] > self.highest + _HIGHER]
        if len(tested):
            parts[tested[~(self.rounding(points[None, tested])[0] < _MAX_ROUNDING)]] = -np.inf
            self.highest = parts[tested, 1].max(initial=self.highest)
