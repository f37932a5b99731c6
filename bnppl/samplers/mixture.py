"""A mixture of Student-t densities, fitted to draws by stochastic EM with splits.

It is the proposal for posteriors of unknown shape. A component may be a mode, or one stretch of a
ridge or a funnel.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.proposal import refit_factor

MAX_COMPONENTS = 48
_MIN_POINTS = 4  # in a component
_EVEN_SHARE = 0.1  # of the weight is spread evenly, so that a minor mode is still proposed
# A component is left whole if log(density / mixture) has a smaller spread and peak than these.
_CLOSE_SPREAD, _CLOSE_PEAK = 0.45, 2.5
_CELLS_AT_ONCE = 2**16
_FARTHEST = 1e70  # a vague prior has draws beyond this, whose squared ratios would overflow


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats  # (components,)
    centres: Floats  # (components, dimension)
    factors: Floats  # (components, dimension, dimension): lower Cholesky factors of the scales

    @classmethod
    def around(cls, points: Floats) -> "Mixture":
        """One component. The second pass finds strong correlations, which the first understates."""
        points = points.clip(-_FARTHEST, _FARTHEST)
        rough = cls(np.ones(1), points[:1], np.diag(points.std(0).clip(1 / _FARTHEST))[None])
        labels = np.zeros(len(points), int)
        return rough._fitted(points, labels)._fitted(points, labels)

    @property
    def freedom(self) -> int:
        """Enough degrees of freedom to match a normal's radius, in any dimension."""
        return 5 + self.centres.shape[1]

    @cached_property
    def _inverses(self) -> Floats:
        return np.asarray(np.linalg.inv(self.factors), float)

    @cached_property
    def _log_constants(self) -> Floats:
        half, freedom = self.centres.shape[1] / 2, self.freedom
        constant = math.lgamma(freedom / 2 + half) - math.lgamma(freedom / 2)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(1)
        return np.log(self.weights) - log_volumes + constant - half * math.log(freedom * math.pi)

    def classify(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density at each point, and each component's share of it: (components, points)."""
        size, dimension = self.centres.shape
        logs, step = np.empty((size, len(points))), max(64, _CELLS_AT_ONCE // (size * dimension))
        whiten, shifts = (
            self._inverses.reshape(-1, dimension),
            self._inverses @ self.centres[..., None],
        )
        for start in range(0, len(points), step):
            white = (whiten @ points[start : start + step].T).reshape(size, dimension, -1)
            white -= shifts
            np.einsum("kdn,kdn->kn", white, white, out=logs[:, start : start + step])
        logs = np.log(1 + np.fmin(logs, 1e300) / self.freedom) * (-(self.freedom + dimension) / 2)
        logs += self._log_constants[:, None]
        top = logs.max(0)
        shares = np.exp((logs - top).clip(-700))  # subnormal numbers are slow
        total = shares.sum(0)
        return top + np.log(total), shares / total

    def log_density(self, points: Floats) -> Floats:
        return self.classify(points.reshape(-1, points.shape[-1]))[0].reshape(points.shape[:-1])

    def offer(self, rng: np.random.Generator, count: int, lattice: int) -> tuple[Floats, Floats]:
        """Independent draws for one block, as the bridge takes them, and their log density."""
        points = self.draw(rng, count)[None]
        return points, self.log_density(points)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        pieces = np.split(noise, rng.multinomial(count, self.weights).cumsum()[:-1])
        parts = zip(self.centres, pieces, self.factors, strict=True)
        points = np.concatenate([centre + piece @ factor.T for centre, piece, factor in parts])
        return points[rng.permutation(count)] if len(pieces) > 1 else points

    def refit(
        self, rng: np.random.Generator, points: Floats, log_density: Floats, rounds: int = 1
    ) -> "Mixture":
        """Follow draws from a density that is known up to a constant. Each round may double the
        components, by splitting those that fit it badly."""
        points = points.clip(-_FARTHEST, _FARTHEST)
        distinct = np.unique(points @ rng.standard_normal(points.shape[1]), return_index=True)[1]
        points, log_density = points[distinct], log_density[distinct]
        mixture = self._em(rng, points, 2)
        for _ in range(rounds):
            log_mixture, shares = mixture.classify(points)
            members = _members(draw_components(rng, shares), len(shares))
            parts, room = [], MAX_COMPONENTS - len(members)
            for k, own in enumerate(members):
                part = Mixture(np.ones(1), mixture.centres[k, None], mixture.factors[k, None])
                if room and _fits_badly(log_density[own] - log_mixture[own]):
                    part = part._split(rng, points[own])
                    room -= len(part.weights) - 1
                parts.append((part.weights * mixture.weights[k], part.centres, part.factors))
            if room == MAX_COMPONENTS - len(members):
                break
            mixture = Mixture(*map(np.concatenate, zip(*parts, strict=True)))._em(rng, points, 2)
        weights = (1 - _EVEN_SHARE) * mixture.weights + _EVEN_SHARE / len(mixture.weights)
        return Mixture(weights, mixture.centres, mixture.factors)

    def widened(self, factor: float) -> "Mixture":
        return Mixture(self.weights, self.centres, factor * self.factors)

    def joined(self, other: "Mixture", share: float = 0.5) -> "Mixture":
        """With this share of the weight on the other."""
        pairs = (self.weights * (1 - share), other.weights * share), (self.centres, other.centres)
        return Mixture(*map(np.concatenate, (*pairs, (self.factors, other.factors))))

    def _em(self, rng: np.random.Generator, points: Floats, steps: int) -> "Mixture":
        if len(self.weights) == 1:
            return self._fitted(points, np.zeros(len(points), int))
        mixture = self
        for _ in range(steps):
            mixture = mixture._fitted(points, draw_components(rng, mixture.classify(points)[1]))
        return mixture

    def _fitted(self, points: Floats, labels: Ints) -> "Mixture":
        parts = []
        for own, factor in zip(_members(labels, len(self.weights)), self.factors, strict=True):
            if len(own) >= _MIN_POINTS:
                mine = points[own]
                factor = refit_factor(mine[None], factor[None], len(own))[0]
                parts.append((len(own), mine.mean(0), factor * math.sqrt(1 + 4 / len(own))))
        if not parts:
            return self
        counts, centres, factors = map(np.array, zip(*parts, strict=True))
        return Mixture(counts / counts.sum(), centres, factors)

    def _split(self, rng: np.random.Generator, points: Floats) -> "Mixture":
        """Two components in place of this one, if they gain more than their parameters cost."""
        count, dimension = points.shape
        white = (points - self.centres) @ self._inverses[0].T
        # Directions of extreme kurtosis show clusters that no single coordinate does.
        axes = np.linalg.eigh((white * np.square(white).sum(1, keepdims=True)).T @ white)[1]
        labels = _best_cut(np.hstack([points, white @ axes[:, [0, -1]]]))
        pair = self.joined(self)._fitted(points, labels)._em(rng, points, 5)
        gain = (pair.log_density(points) - self.log_density(points)).sum()
        parameters = min(dimension * (dimension + 3) / 2, 2 * dimension + count / 4) + 1
        return pair if len(pair.weights) == 2 and gain > parameters + 6 + count / 200 else self


def draw_components(rng: np.random.Generator, shares: Floats) -> Ints:
    return (shares[:-1].cumsum(0) < rng.random(shares.shape[1])).sum(0)


def _members(labels: Ints, size: int) -> list[Ints]:
    ends = np.bincount(labels, minlength=size).cumsum()
    return np.split(np.argsort(labels.astype(np.uint8), kind="stable"), ends[:-1])


def _fits_badly(log_ratios: Floats) -> bool:
    if len(log_ratios) < 3 * _MIN_POINTS or not np.isfinite(log_ratios).all():
        return False
    return bool(
        log_ratios.std() > _CLOSE_SPREAD or log_ratios.max() > log_ratios.mean() + _CLOSE_PEAK
    )


def _best_cut(columns: Floats) -> Ints:
    """Labels from the cut of one column after which two normal densities fit that column best."""
    count = len(columns)
    columns = (columns - np.median(columns, 0)) / columns.std(0).clip(1e-300)
    ordered, sizes = np.sort(columns, 0), np.arange(1, count + 1)[:, None]

    def log_likelihoods(values: Floats) -> Floats:
        variance = np.square(values).cumsum(0) / sizes - np.square(values.cumsum(0) / sizes)
        return sizes * (np.log(sizes) - np.log(variance.clip(1e-12)) / 2)

    total = log_likelihoods(ordered)[:-1] + log_likelihoods(ordered[::-1])[-2::-1]
    # A normal sample is best cut in a far tail, which gains nothing, so the middle is favoured.
    share = sizes[:-1] / count
    total += 0.8 * count * share * (1 - share)
    total = total[_MIN_POINTS - 1 : count - _MIN_POINTS]
    row, column = np.unravel_index(total.argmax(), total.shape)
    return (columns[:, column] > ordered[row + _MIN_POINTS - 1, column]).astype(int)
