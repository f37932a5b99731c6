"""Nested sampling's live points, and their moves on the prior above a likelihood threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import Target

_MAX_WITHOUT_TURNS = 24  # dimensions


class Live(NamedTuple):
    points: Floats  # (runs, live points, dimension)
    log_prior: Floats
    log_likelihood: Floats

    @classmethod
    def at(cls, target: Target, points: Floats) -> "Live":
        return cls(points, *target.parts(points))

    def take(self, runs: Ints | Flags) -> "Live":
        return Live(*(field[runs] for field in self))

    def where(self, chosen: Flags, others: "Live") -> "Live":
        return Live(*(_where(chosen, *pair) for pair in zip(self, others, strict=True)))

    def refill(self, rng: np.random.Generator, alive: Flags) -> tuple["Live", Ints]:
        """Copies of the survivors in equal shares, and the flat index each was copied from."""
        runs, count, dimension = self.points.shape
        survivors = alive.sum(1, keepdims=True)
        turn = ((np.arange(count) + rng.random((runs, 1))) * (survivors / count)).astype(np.intp)
        source = np.flatnonzero(alive)[turn + survivors.cumsum(0) - survivors]
        first = source + count * (dimension - 1) * np.arange(runs)[:, None]
        points = self.points.mT.take(first[:, None] + count * np.arange(dimension)[:, None]).mT
        return Live(points, self.log_prior.take(source), self.log_likelihood.take(source)), source


def _where(chosen: Flags, new: Floats, old: Floats) -> Floats:
    """Points are stored coordinate by coordinate, so that NumPy's inner loops are long."""
    if new.ndim == 2:
        return np.where(chosen, new, old)
    return np.where(chosen[:, None], new.mT, old.mT).mT


class Kernel(NamedTuple):
    """A proposal, fitted after taking `straightening` times the target's ridge off the points.

    With a `mixture`, all the runs are of one block, and jump between its components.
    """

    proposal: Proposal
    straightening: Floats  # (runs, 1, dimension)
    mixture: Mixture | None = None

    @classmethod
    def fit(cls, target: Target, points: Floats) -> "Kernel":
        count, dimension = points.shape[1:]
        straightening = np.zeros_like(points[:, :1])
        if target.has_ridge:
            ridge = target.ridge(points)
            curved, seen = _beyond_linear(ridge, points), _beyond_linear(points, points)
            slope = (curved * seen).sum(1, keepdims=True) / (curved**2).sum(1, keepdims=True)
            straightening = np.nan_to_num(slope).clip(0, 1)
            points = points - straightening * ridge
        spread = points.std(1).clip(1e-100)[:, :, None] * np.eye(dimension)
        # A second pass finds strong correlations, which one shrunken pass understates.
        factor = refit_factor(points, refit_factor(points, spread, count / 3), count / 3)
        return cls(Proposal.fit(points, factor, knots=7 if dimension < 8 else 5), straightening)

    @classmethod
    def join(cls, kernels: Sequence["Kernel"]) -> "Kernel":
        proposals, straightenings, mixtures = zip(*kernels, strict=True)
        proposal = Proposal(*map(np.concatenate, zip(*proposals, strict=True)))
        return cls(proposal, np.concatenate(straightenings), mixtures[0])

    def take(self, runs: Ints) -> "Kernel":
        return Kernel(self.proposal.take(runs), self.straightening[runs], self.mixture)


def _beyond_linear(values: Floats, points: Floats) -> Floats:
    """What is left of the values after a straight line in the first coordinate."""
    first = points[..., :1] - points[..., :1].mean(1, keepdims=True)
    centred = values - values.mean(1, keepdims=True)
    return centred - first * (first * centred).sum(1, keepdims=True) / (first**2).sum(1)[:, None]


class Walk:
    """Metropolis moves in the proposal's normal scores.

    A step size of 1 is an independent draw, and a small one is a random walk.
    """

    def __init__(self, target: Target, live: Live, kernel: Kernel, threshold: Floats) -> None:
        self.target, self.live, self.kernel, self.threshold = target, live, kernel, threshold
        self._locate()

    def _locate(self) -> None:
        points = self.live.points
        self.scores, log_proposal = self.kernel.proposal.scores(self._shifted(points, -1))
        self.log_ratio = self.live.log_prior - log_proposal

    def _jump(self, rng: np.random.Generator, mixture: Mixture) -> None:
        shape = self.live.points.shape
        tried = Live.at(self.target, mixture.draw(rng, shape[0] * shape[1]).reshape(shape))
        above = np.nonzero(tried.log_likelihood > self.threshold[:, None])
        new, old = (
            at.log_prior[above] - mixture.log_density(at.points[above]) for at in (tried, self.live)
        )
        accepted = np.zeros(shape[:2], bool)
        accepted[above] = rng.standard_exponential(len(new)) > old - new
        self.live = tried.where(accepted, self.live)
        self._locate()

    def _shifted(self, points: Floats, sign: int) -> Floats:
        if not self.target.has_ridge:
            return points
        return (points.mT + sign * self.kernel.straightening.mT * self.target.ridge(points).mT).mT

    def step(self, rng: np.random.Generator, step_size: Floats) -> Floats:
        """Move every point once, and return each run's acceptance rate."""
        if self.kernel.mixture:
            self._jump(rng, self.kernel.mixture)
        count, dimension = self.scores.shape[1:]
        kind = rng.random((count,))
        # Short steps free the points that sit where the proposal is too thin.
        length = np.where(kind < 0.1, 0.3, 1) * step_size[:, None]
        move = _turn if dimension > _MAX_WITHOUT_TURNS else _crank_nicolson
        scores, correction = move(rng, self.scores, length, kind)
        points, log_proposal = self.kernel.proposal.points(scores)
        tried = Live.at(self.target, self._shifted(points, 1))
        log_ratio = tried.log_prior - log_proposal
        log_odds = log_ratio - self.log_ratio + correction
        accepted = rng.standard_exponential(log_odds.shape) > -log_odds
        accepted &= tried.log_likelihood > self.threshold[:, None]
        self.live = tried.where(accepted, self.live)
        self.scores = _where(accepted, scores, self.scores)
        self.log_ratio = np.where(accepted, log_ratio, self.log_ratio)
        return accepted.mean(1)


def _crank_nicolson(
    rng: np.random.Generator, scores: Floats, length: Floats, kind: Floats
) -> tuple[Floats, Floats]:
    """New scores, and the log odds of accepting them if the target were a standard normal.

    Some steps are wide and reach past the proposal. Without them, the points huddle as they go
    deep into the prior's tail.
    """
    dimension = scores.shape[-1]
    width = np.where(kind > 0.7, 1 + 1.5 / dimension**0.5, 1)
    old = scores.mT
    new = rng.standard_normal(old.shape)
    new *= (length * width)[:, None]
    new += np.sqrt(1 - length * length)[:, None] * old
    outward = np.einsum("rdp,rdp->rp", new, new) - np.einsum("rdp,rdp->rp", old, old)
    return new.mT, outward * ((width**-2 - 1) / 2)


def _turn(
    rng: np.random.Generator, scores: Floats, length: Floats, kind: Floats
) -> tuple[Floats, Floats]:
    """Like `_crank_nicolson`, but the direction and the distance from the centre move apart.

    In d dimensions nearly all points lie in a shell of relative thickness 1/d under the threshold,
    and a long step that changes the distance freely leaves it. The distance changes by shares from
    that to 1/√d, which suits the first levels, where the prior still sets the spread.
    """
    dimension = scores.shape[-1]
    squares = np.einsum("...i,...i", scores, scores)
    new = rng.standard_normal(scores.mT.shape).mT
    new *= length[..., None]
    new += np.sqrt((1 - length * length) * dimension / squares)[..., None] * scores
    log_stretch = rng.standard_normal(squares.shape) * dimension ** (kind**3 / 2 - 1)
    new_squares = squares * np.exp(2 * log_stretch)
    new *= np.sqrt(new_squares / np.einsum("...i,...i", new, new))[..., None]
    return new, dimension * log_stretch - (new_squares - squares) / 2
