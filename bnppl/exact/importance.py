"""Importance sampling from a Laplace approximation, which gives an evidence with its error.

Draws come in mirrored pairs, which cancels the posterior's skewness. Every eighth pair has heavy
tails, which bounds the weights (Hesterberg 1995), and the normal's own weight is a control
variate (Owen and Zhou 2000). Pilot runs improve the proposal and set the size of the last run,
which alone gives the estimate. Where no normal fits, the draws are annealed (Neal 2001).
"""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError

Precision = Literal["laplace", "quick", "full"]
LogDensity = Callable[[Floats], Floats]

# The fewest pairs of draws, and the standard error to aim at. With fewer pairs, the few that have
# heavy tails leave the standard error itself in doubt.
_PLANS = {"quick": (512, 0.01), "full": (2048, 0.004)}
_MAX_GROWTH = 16
_HEAVY_EVERY, _HEAVY_DF, _HEAVY_SCALE = 8, 3, 1.3
_PILOT_PAIRS, _REFITS = 1024, 3
# Relative variances of a pair's weight.
_WORTH_REFITTING, _WORTH_ANNEALING, _UNRELIABLE = 0.1, 4.0, 20.0
_LEVELS = (8, 64, 512)
_POINTS_AT_ONCE = 64


class Weighted(NamedTuple):
    log_evidence: float
    se: float
    points: Floats
    weights: Floats  # they add up to 1

    @property
    def variance(self) -> float:
        return self.se**2 * len(self.points) / 2

    def resampled(self, count: int) -> Floats:
        """Equally weighted draws from the posterior."""
        chosen = self.weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)
        return self.points[chosen.clip(max=len(self.points) - 1)]


def stream(names: Iterable[str]) -> np.random.Generator:
    """A family's own random numbers, so that its score is the same wherever it is asked for."""
    return np.random.default_rng([zlib.crc32(n.encode(errors="replace")) for n in names])


@dataclass(frozen=True, eq=False)
class _Proposal:
    function: LogDensity
    centre: Floats
    root: Floats

    def target(self, z: Floats) -> Floats:
        """The density of the whitened points."""
        pieces = np.array_split(self.centre + z @ self.root.T, -(-len(z) // _POINTS_AT_ONCE))
        values = np.concatenate([self.function(piece) for piece in pieces])
        return np.where(values < np.inf, values, -np.inf) + np.linalg.slogdet(self.root)[1]

    def run(self, pairs: int, levels: int, rng: np.random.Generator) -> Weighted:
        z = rng.standard_normal((pairs, len(self.centre)))
        heavy = z[::_HEAVY_EVERY]
        heavy *= _HEAVY_SCALE * np.sqrt(_HEAVY_DF / rng.chisquare(_HEAVY_DF, (len(heavy), 1)))
        z = np.concatenate([z, -z])
        normal, mixture = _log_proposals(z)
        log_weights = self.target(z) - mixture
        if levels:
            z, log_weights = self._anneal(z, log_weights, levels, rng)
        peak = log_weights.max()
        weights = np.exp(log_weights - peak)
        paired, control = weights.reshape(2, -1).mean(0), np.exp(normal - mixture)[:pairs] - 1
        centred = control - control.mean()
        paired -= control * (centred @ paired) / (centred @ centred)
        if not paired.mean() > 0:
            return Weighted(math.nan, math.inf, z, np.full(len(z), 1 / len(z)))
        # The two components were drawn in fixed numbers, so only the spread within each counts.
        groups = paired[::_HEAVY_EVERY], np.delete(paired, slice(None, None, _HEAVY_EVERY))
        se = math.sqrt(sum(len(own) * own.var(ddof=1) for own in groups)) / paired.sum()
        points = self.centre + z @ self.root.T
        return Weighted(peak + math.log(paired.mean()), se, points, weights / weights.sum())

    def _anneal(
        self, z: Floats, ratios: Floats, levels: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Crank-Nicolson moves, which leave the normal unchanged, at each power of the ratio."""
        log_weights, rest = np.zeros(len(z)), np.subtract(*_log_proposals(z)[::-1])
        for power in np.arange(1, levels + 1) / levels:
            log_weights += ratios / levels
            angle = np.exp(rng.uniform(math.log(0.1), math.log(math.pi / 2), (len(z), 1)))
            tried = z * np.cos(angle) + rng.standard_normal(z.shape) * np.sin(angle)
            normal, mixture = _log_proposals(tried)
            new, new_rest = self.target(tried) - mixture, mixture - normal
            moved = -rng.exponential(size=len(z)) < power * (new - ratios) + new_rest - rest
            z = np.where(moved[:, None], tried, z)
            ratios, rest = np.where(moved, new, ratios), np.where(moved, new_rest, rest)
        return z, log_weights

    def refitted(self, pilot: Weighted) -> "_Proposal":
        """Moved towards the pilot's moments, as far as its effective size can estimate them."""
        size, effective = len(self.centre), 1 / np.square(pilot.weights).sum()
        z = np.linalg.solve(self.root, (pilot.points - self.centre).T).T
        mean, trust = pilot.weights @ z, effective / (effective + 10 + size**2 / 2)
        covariance = trust * (z - mean).T * pilot.weights @ (z - mean) + (1 - trust) * np.eye(size)
        centre = self.centre + self.root @ mean * effective / (effective + size)
        return replace(self, centre=centre, root=self.root @ np.linalg.cholesky(covariance))


def _log_proposals(z: Floats) -> tuple[Floats, Floats]:
    """The standard normal's log density, and that of its mixture with Student's t."""
    size, squares, width = z.shape[1], np.square(z).sum(1), _HEAVY_DF * _HEAVY_SCALE**2
    normal = -(squares + size * math.log(math.tau)) / 2
    heavy = math.lgamma((_HEAVY_DF + size) / 2) - math.lgamma(_HEAVY_DF / 2)
    heavy -= size * math.log(math.pi * width) / 2
    tails = heavy - (_HEAVY_DF + size) / 2 * np.log1p(squares / width)
    return normal, np.logaddexp(normal + math.log(_HEAVY_EVERY - 1), tails) - math.log(_HEAVY_EVERY)


@np.errstate(all="ignore")
def integrate(
    function: LogDensity,
    mode: Floats,
    root: Floats,
    precision: Precision,
    rng: np.random.Generator,
    label: str,
) -> Weighted:
    """The integral of exp(`function`), which takes (points, dimension) arrays."""
    pairs, aim = _PLANS[precision]
    proposal, levels = _Proposal(function, mode, root), 0
    pilot = proposal.run(pairs // 4, 0, rng)
    if pilot.variance > _WORTH_REFITTING:
        pilot = proposal.run(_PILOT_PAIRS, 0, rng)
        for _ in range(_REFITS):
            if pilot.variance > _WORTH_REFITTING:
                proposal = proposal.refitted(pilot)
                pilot = proposal.run(_PILOT_PAIRS, 0, rng)
        for more in _LEVELS:
            if pilot.variance > _WORTH_ANNEALING:
                proposal, levels = proposal.refitted(pilot), more
                pilot = proposal.run(_PILOT_PAIRS // 2, levels, rng)
    most = _PILOT_PAIRS if levels else pairs * _MAX_GROWTH
    while pairs < most and pilot.variance > pairs * aim**2:
        pairs *= 2
    found = proposal.run(pairs, levels, rng)
    if not found.variance < _UNRELIABLE and levels < _LEVELS[-1]:  # the pilots were lucky
        found = proposal.run(_PILOT_PAIRS, max(8 * levels, _LEVELS[1]), rng)
    if not found.variance < _UNRELIABLE:
        raise InputError(
            f"The evidence of {label} could not be estimated, because its posterior is far from "
            "normal. Merge rare states, use fewer parents, lower `effect_scale`, or leave out a "
            "column that the others determine exactly."
        )
    return found
