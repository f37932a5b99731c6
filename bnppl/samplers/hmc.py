"""Hamiltonian Monte Carlo with a dense metric, on all blocks and chains at once.

The transitions are compiled, in stretches of a fixed length. NumPy draws their random numbers,
because JAX's generators are slow to compile and to run.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.estimate import CHAINS
from bnppl.samplers.modes import find_starts
from bnppl.samplers.proposal import refit_factor
from bnppl.samplers.target import Target

DIVERGENCE = 1000.0  # the energy error at which Stan and NumPyro call a trajectory divergent
_STRETCH = 100  # transitions in one compiled call


class Tuning(NamedTuple):
    acceptance: float
    duration: float  # of a trajectory, in posterior standard deviations
    max_steps: int


# One for each attempt: a block that fails its diagnostics gets smaller steps and longer paths.
TUNINGS = (Tuning(0.85, 1.6, 6), Tuning(0.93, 2.2, 16), Tuning(0.98, 3.0, 40))


class State(NamedTuple):
    points: Floats  # (blocks, chains, dimension)
    log_density: Floats
    gradient: Floats
    factor: Floats  # (blocks, dimension, dimension): the metric is the inverse of factor factor'
    step: Floats  # (blocks,)

    @classmethod
    def at(cls, target: Target, points: Floats, factor: Floats) -> "State":
        step = np.full(target.size, 0.6 * target.dimension**-0.25)
        return cls(points, *target.gradient(points), factor, step)


class Draws(NamedTuple):
    points: Floats  # (blocks, chains, draws, dimension)
    log_density: Floats
    diverging: Flags

    def followed_by(self, later: "Draws") -> "Draws":
        return Draws(*(np.concatenate(pair, 2) for pair in zip(self, later, strict=True)))

    def folded(self, target: Target) -> Floats:
        flat = self.points.reshape(target.size, -1, target.dimension)
        return target.folded(flat).reshape(self.points.shape)


class _Transition(NamedTuple):
    """What one transition is given. The axes of a stretch of them start with (blocks, draws)."""

    momentum: Floats
    jitter: Floats  # keeps trajectories from resonating with the posterior's period
    allowed_error: Floats
    adaptation_rate: Floats
    max_steps: Floats  # zero beyond the last draw


def warm_up(target: Target, rng: np.random.Generator, tuning: Tuning, window: int) -> State:
    return adapt(target, rng, State.at(target, *find_starts(target, rng)), tuning, window)


def adapt(
    target: Target, rng: np.random.Generator, state: State, tuning: Tuning, window: int
) -> State:
    for length in (window // 2, window, 2 * window):
        state, draws = sample(target, rng, state, tuning, length, adapt=True)
        settled = draws.points[:, :, length // 4 :]
        # Each chain is centred on its own, so that chains in different modes stay apart.
        within = settled - settled.mean(2, keepdims=True)
        pooled = within.reshape(target.size, -1, target.dimension)
        state = state._replace(factor=refit_factor(pooled, state.factor, pooled.shape[1] / 3))
    return sample(target, rng, state, tuning, window // 2, adapt=True)[0]


def sample(
    target: Target,
    rng: np.random.Generator,
    state: State,
    tuning: Tuning,
    count: int,
    adapt: bool = False,
) -> tuple[State, Draws]:
    most = math.ceil(tuning.max_steps * max(1, target.dimension / 8) ** 0.25)
    aims = np.tile([tuning.acceptance, tuning.duration], (target.size, 1))
    shape, stretches = (target.size, _STRETCH, CHAINS), []
    for done in range(0, count, _STRETCH):
        draw = np.tile(done + np.arange(_STRETCH), (target.size, 1))
        momentum = np.zeros((*shape, target.dimension))
        momentum[:, : count - done] = rng.standard_normal(momentum[:, : count - done].shape)
        noise = momentum, rng.uniform(0.7, 1.3, shape), rng.standard_exponential(shape)
        given = _Transition(
            *noise, 2 * adapt / np.sqrt(draw + 1), np.where(draw < count, most, 0.0)
        )
        state, draws = target.run(_stretch, state, given, aims)
        stretches.append([field[:, :, : count - done] for field in draws])
    return state, Draws(*(np.concatenate(field, axis=2) for field in zip(*stretches, strict=True)))


def _stretch(
    gradient: Callable[[Any], Any], state: State, transitions: _Transition, aims: Any
) -> tuple[State, Draws]:
    acceptance, duration = aims[0]

    def advance(moving: tuple[Any, ...], given: _Transition) -> tuple[Any, Draws]:
        *before, tuned = moving
        steps = jnp.minimum(jnp.ceil(duration / tuned.min()).clip(2), given.max_steps[0])
        step = (jnp.minimum(tuned, duration / steps)[:, None] * given.jitter)[..., None]

        def leapfrog(_: Any, carried: Any) -> Any:
            points, _, slope, momentum = carried
            momentum += step / 2 * _times(slope, state.factor)
            points += _times(step * momentum, state.factor.mT)
            log_density, slope = gradient(points)
            return points, log_density, slope, momentum + step / 2 * _times(slope, state.factor)

        *after, momentum = jax.lax.fori_loop(
            0, steps.astype(int), leapfrog, (*before, given.momentum)
        )
        error = (momentum**2 - given.momentum**2).sum(-1) / 2 + before[1] - after[1]
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        accepted = given.allowed_error > error
        points, log_density, slope = (
            jnp.where(accepted if new.ndim == 2 else accepted[..., None], new, old)
            for new, old in zip(after, before, strict=True)
        )
        excess = (steps > 0) * (jnp.exp(-error.clip(0)).mean(1) - acceptance)
        tuned = jnp.minimum(tuned * jnp.exp(given.adaptation_rate * excess), duration)
        draw = Draws._make([points, log_density, error > DIVERGENCE])
        return (points, log_density, slope, tuned), draw

    by_draw = jax.tree.map(lambda field: field.swapaxes(0, 1), transitions)
    (*moved, tuned), draws = jax.lax.scan(advance, (*state[:3], state.step), by_draw)
    draws = jax.tree.map(lambda field: jnp.moveaxis(field, 0, 2), draws)
    return State._make([*moved, state.factor, tuned]), draws


def _times(vectors: Any, matrices: Any) -> Any:
    """A matrix product. XLA calls a library for each, which costs more than a small one does."""
    if vectors.shape[-1] > 16:
        return vectors @ matrices
    return (vectors[..., None] * matrices[:, None]).sum(-2)
