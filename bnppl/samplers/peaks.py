"""The peaks of one block's posterior, by climbing from the prior's side and from the likelihood's.

Tempering from the prior misses a mode in the prior's far tail, and so does every estimator that
starts there. An optimiser that first follows the likelihood is not held back by the prior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bnppl.core.arrays import Floats
from bnppl.samplers.climb import Surface, ascend, rescaled, triangular
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.modes import NEGLIGIBLE
from bnppl.samplers.target import Target

MIN_ARRIVALS = 3  # of the starts; a mode that fewer reach suggests others that none did
_STARTS = 32  # from the prior, in one round; half as many come from elsewhere
_ROUNDS, _MAX_PEAKS = 4, 24
_LIKELIHOOD_FIRST = 1000.0  # the power at which the prior only keeps a climb from running away
_TOLERANCE = 0.005  # nats
_MATTERS = 1e-3  # the share of the posterior from which a peak must be reached several times
_MAX_SCANNED, _QUANTILES = 60, 64  # coordinates; values from the prior along each
# Evenly spaced at first, for a scale in logs, and then in growing steps, for a location.
_OFFSETS = np.r_[0.5, np.arange(1, 16, 1.5), 18 * 1.5 ** np.arange(8), 10.0 ** np.arange(3, 7)]


class Peaks(NamedTuple):
    mixture: Mixture | None  # a component for each; None if no start had a finite density
    settled: bool  # whether each peak that matters was reached from several starts
    prior_starts: int


class _Peak(NamedTuple):
    point: Floats
    factor: Floats  # lower Cholesky factor of the local covariance
    height: float

    @property
    def log_mass(self) -> float:
        return self.height + float(np.log(np.diagonal(self.factor)).sum())

    def holds(self, point: Floats) -> bool:
        distance = np.linalg.solve(self.factor, point - self.point)
        return bool(distance @ distance < 4)


def find_peaks(
    target: Target, rng: np.random.Generator, seen: Floats | None = None, rounds: int | None = None
) -> Peaks:
    """`seen` are draws to start from too. Given `rounds`, it makes so many rounds of starts, and
    then more until it has settled."""
    finder, count = _Finder(target, rng), _STARTS
    for done in range(1, rounds + _ROUNDS if rounds else 2):
        spreads = np.resize([2.0, 2.0, 6.0, 20.0], (count // 2, 1))
        anywhere = spreads * rng.uniform(-1, 1, (count // 2, target.dimension))
        starts = np.vstack([anywhere, rng.choice(finder.drawn, count)])
        towards_data = finder.surface(_LIKELIHOOD_FIRST)
        starts[::2] = ascend(towards_data, starts[::2], np.eye(target.dimension), 0.05, 30)[0]
        finder.climb_from(starts)
        if seen is not None and done == 1:
            finder.climb_from(rng.choice(seen.reshape(-1, target.dimension), count // 2))
        if finder.peaks and done == 1 and target.dimension <= _MAX_SCANNED:
            finder.climb_from(_scan(target, finder.drawn, finder.heaviest.point, count))
        if done >= (rounds or 1) and finder.settled():
            break
    return Peaks(finder.mixture(), finder.settled(), done * count)


class _Finder:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.overflowed, self.drawn = target, False, target.draw_prior(rng, 2048)[0]
        # A lower peak can hold as much as the highest if it is wider in every direction.
        self.lowest = -NEGLIGIBLE - 5 * target.dimension
        self.peaks: list[_Peak] = []
        self.arrivals: list[int] = []

    @property
    def heaviest(self) -> _Peak:
        return max(self.peaks, key=lambda peak: peak.log_mass)

    def surface(self, power: float = 1.0) -> Surface:
        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            log_prior, log_likelihood, gradient = self.target.tempered(points, power)
            return log_prior / power + log_likelihood, gradient / power

        return evaluate

    def climb_from(self, points: Floats) -> None:
        """The curvature at the highest point so far gives the units for a second climb."""
        if not len(points):
            return
        surface, root = self.surface(), np.eye(self.target.dimension)
        points, heights = self._ascend(points, root)
        for _ in range(4):
            if not len(points):
                return
            root, change = rescaled(surface, points[heights.argmax()], root)
            before = heights.max()
            points, heights = self._ascend(points, root)
            if change < 30 and heights.max(initial=-np.inf) < before + 0.1:
                break
        for index in np.argsort(-heights):
            self._arrive(points[index], float(heights[index]), root)

    def _ascend(self, points: Floats, root: Floats) -> tuple[Floats, Floats]:
        points, heights = ascend(self.surface(), points, root, _TOLERANCE)
        return points[np.isfinite(heights)], heights[np.isfinite(heights)]

    def _arrive(self, point: Floats, height: float, root: Floats) -> None:
        for number, peak in enumerate(self.peaks):
            if peak.holds(point):
                self.arrivals[number] += 1
                return
        if self.peaks and height < self.heaviest.height + self.lowest:
            return
        if len(self.peaks) == _MAX_PEAKS:
            self.overflowed = True
            return
        for _ in range(4):
            root, change = rescaled(self.surface(), point, root)
            if change < 3:
                break
        self.peaks.append(_Peak(point, triangular(root), height))
        self.arrivals.append(1)

    def _shares(self) -> Floats:
        return np.asarray(softmax([peak.log_mass for peak in self.peaks]))

    def settled(self) -> bool:
        if not self.peaks or self.overflowed:
            return False
        return bool((np.array(self.arrivals)[self._shares() > _MATTERS] >= MIN_ARRIVALS).all())

    def mixture(self) -> Mixture | None:
        """Laplace's approximation can be far off, so every peak that may matter gets a share."""
        if not self.peaks:
            return None
        shares = self._shares()
        kept = np.flatnonzero(shares > math.exp(-NEGLIGIBLE))
        weights = 0.7 * shares[kept] / shares[kept].sum() + 0.3 / len(kept)
        centres, factors, _ = zip(*(self.peaks[number] for number in kept), strict=True)
        return Mixture(weights, np.array(centres), np.array(factors))


def _scan(target: Target, drawn: Floats, centre: Floats, most: int) -> Floats:
    """The highest other local maxima along each coordinate's line through `centre`.

    An optimiser stops on a plateau, such as that of a variance near zero, and steps over a narrow
    peak. The maxima of the likelihood count as well as the posterior's.
    """
    dimension = target.dimension
    quantiles = np.quantile(
        drawn, (np.arange(_QUANTILES) + 0.5) / _QUANTILES, axis=0, method="lower"
    )
    offsets = np.r_[0, _OFFSETS, -_OFFSETS][:, None]
    values = np.sort(np.vstack([centre + offsets, quantiles]), axis=0).T
    lines = np.tile(centre, (dimension, values.shape[1], 1))
    lines[np.arange(dimension), :, np.arange(dimension)] = values
    parts = target.parts(lines.reshape(1, -1, dimension))
    log_prior, log_likelihood = (part.reshape(values.shape) for part in parts)
    posterior, peaked = log_prior + log_likelihood, np.zeros(values.shape, bool)
    for height in (posterior, log_likelihood):
        middle = height[:, 1:-1]
        peaked[:, 1:-1] |= (middle > height[:, :-2] + 1e-6) & (middle > height[:, 2:] + 1e-6)
    peaked &= values != centre[:, None]
    return lines[peaked][np.argsort(-posterior[peaked])[:most]]
