"""The least share ε of another prior that overturns a conclusion: found, and bounded by proof.

The classes are nested, since a mixture with a small ε is also one with a larger. So a conclusion
that is safe at one ε is safe below it, and the search can only move ε down.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit, logit

from bnppl.core.arrays import Floats
from bnppl.sweeps.worst_case.contrasts import Odds
from bnppl.sweeps.worst_case.results import MAX_EPSILON, MINOR_SHARE

# The values of ε at which a proof is tried.
PROOF_GRID = np.array(
    [
        *(1e-9, 1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15),
        *(0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 0.9999),
        MAX_EPSILON,
    ]
)
_MAX_ROUNDS, _STEPS = 12, 40
_SETTLED = 1e-3  # in the logit of ε
_CLEAR = 1e-6  # nats by which a witness passes even odds, so that rounding cannot undo it


class Effort(NamedTuple):
    starts: int
    patience: int  # rounds with fresh starts that must bring no gain
    largest: float  # ε


THOROUGH, LIGHT = Effort(48, 3, MAX_EPSILON), Effort(6, 1, MINOR_SHARE)


class Part(Protocol):
    """Terms of the log odds that one q moves, signed so that a fall is towards a flip.

    Candidates for q are stacked along the first axis, and `epsilon` has one value for each.
    """

    def starts(self, rng: np.random.Generator, count: int, epsilon: float) -> Floats: ...

    def change(self, q: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        """The change from the stated prior, and a direction in which it falls."""

    def moved(self, q: Floats, direction: Floats, step: Floats) -> Floats: ...

    def tidied(self, q: Floats) -> Floats:
        """Nearly the same q, but easier to read."""

    def least_change(self) -> Floats:
        """For each ε in PROOF_GRID, a value below which no q takes the change."""


def safe_epsilon(parts: Sequence[Part], odds: Odds) -> float:
    least = abs(odds.log_odds) + sum((part.least_change() for part in parts), 0 * PROOF_GRID)
    return float(PROOF_GRID[least > odds.margin + _CLEAR].max(initial=0))


def breakdown(
    parts: Sequence[Part], odds: Odds, safe: float, effort: Effort, rng: np.random.Generator
) -> tuple[float, list[Floats]] | None:
    """In turn, the worst q for the current ε and the least ε for that q. None if nothing flips."""
    need = abs(odds.log_odds) + odds.margin + _CLEAR
    epsilon, best, idle = effort.largest, list[Floats](), 0
    for _ in range(_MAX_ROUNDS if safe < epsilon else 0):
        # With nothing found yet, a smoother problem may lead to a q that the sharpest one hides.
        trial = epsilon if best or not idle else 1 - 0.1**idle
        known: Sequence[Floats | None] = best or [None] * len(parts)
        found = [_worst(*own, trial, effort, rng) for own in zip(parts, known, strict=True)]
        least = _crossing(parts, found, need, safe, epsilon)
        gain = -math.inf if least is None else logit(epsilon) - logit(least)
        idle = 0 if gain > _SETTLED else idle + 1
        if least is not None:
            epsilon, best = least, found
        if idle >= effort.patience:
            break
    if not best:
        return None
    tidy = [part.tidied(q) for part, q in zip(parts, best, strict=True)]
    limit = min(float(expit(logit(epsilon) + _SETTLED)), MAX_EPSILON)
    if (least := _crossing(parts, tidy, need, safe, limit)) is not None:
        epsilon, best = least, tidy
    rounded = _rounded_up(epsilon)
    return rounded if _total(parts, best, np.array([rounded]))[0] < -need else epsilon, best


def _worst(
    part: Part, known: Floats | None, epsilon: float, effort: Effort, rng: np.random.Generator
) -> Floats:
    """Descent from many starts, each with a step that grows while it succeeds."""
    q = part.starts(rng, effort.starts, epsilon)
    if known is not None:
        q[-1] = known
    at, step = np.full(len(q), epsilon), np.ones(len(q))
    value, direction = part.change(q, at)
    for number in range(1, 1 + _STEPS * min(effort.patience, 2)):
        tried = part.moved(q, direction, step)
        new, onward = part.change(tried, at)
        better, gain = new < value, value - new
        q[better], value[better], direction[better] = tried[better], new[better], onward[better]
        step = np.where(better, step * 2, step / 4).clip(max=1e6)
        if (np.abs(gain) <= 1e-7 * np.abs(value)).all():
            break
        if number == _STEPS:  # only the most promising go on
            kept = np.argsort(value)[:4]
            q, value, direction, step, at = (own[kept] for own in (q, value, direction, step, at))
    return q[value.argmin()]


def _total(parts: Sequence[Part], qs: Sequence[Floats], epsilon: Floats) -> Floats:
    stacked = (np.broadcast_to(q, (len(epsilon), *q.shape)) for q in qs)
    return np.sum([part.change(q, epsilon)[0] for part, q in zip(parts, stacked, strict=True)], 0)


def _crossing(
    parts: Sequence[Part], qs: Sequence[Floats], need: float, low: float, high: float
) -> float | None:
    """The least ε between `low` and `high` at which these q lower the odds by more than `need`."""
    found = None
    for _ in range(6 if low else 8):
        grid = expit(np.linspace(logit(max(low, 1e-300)), logit(high), 13))
        grid[-1] = high
        if not (flipped := _total(parts, qs, grid[1:]) < -need).any():
            break
        low, high = grid[flipped.argmax() :][:2]
        found = float(high)
    return found


def _rounded_up(epsilon: float) -> float:
    """To four digits of whichever is smaller, ε or 1 − ε."""
    digits = 3 - math.floor(math.log10(min(epsilon, 1 - epsilon)))
    return min(round(math.ceil(epsilon * 10.0**digits) / 10.0**digits, digits), MAX_EPSILON)
