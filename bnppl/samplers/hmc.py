"""Hamiltonian Monte Carlo with a dense metric, on all blocks and chains at once."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.arrays import Flags, Floats
from bnppl.samplers.modes import find_starts
from bnppl.samplers.proposal import refit_factor
from bnppl.samplers.target import CHAINS, Target

_DIVERGENCE = 1000.0  # the energy error at which Stan and NumPyro call a trajectory divergent
_STRETCH = 16  # transitions in one compiled call


class Tuning(NamedTuple):
    acceptance: float
    duration: float  # of a trajectory, in posterior standard deviations
    most_steps: int


# One for each attempt: a block that fails its diagnostics gets smaller steps and longer paths.
TUNINGS = (Tuning(0.85, 1.6, 6), Tuning(0.93, 2.2, 16), Tuning(0.98, 3.0, 40))


class State(NamedTuple):
    points: Floats  # (blocks, chains, dimension)
    log_density: Floats
    gradient: Floats
    factor: Floats  # (blocks, dimension, dimension): the metric is the inverse of factor factor'
    step: Floats  # (blocks,)


class Draws(NamedTuple):
    points: Floats  # (blocks, chains, draws, dimension)
    log_density: Floats
    diverging: Flags


def warm_up(target: Target, rng: np.random.Generator, tuning: Tuning, window: int) -> State:
    points, factor = find_starts(target, rng)
    step = np.full(target.size, 0.6 * target.dimension**-0.25)
    state = State(points, *target.gradient(points), factor, step)
    for length in (window // 2, window, 2 * window):
        state, draws = sample(target, rng, state, tuning, length, adapt=True)
        settled = draws.points[:, :, length // 4 :]
        # Each chain is centred on its own, so that chains in different modes stay apart.
        within = settled - settled.mean(2, keepdims=True)
        pooled = within.reshape(target.size, -1, target.dimension)
        state = state._replace(factor=refit_factor(pooled, state.factor, pooled.shape[1] / 3))
    return sample(target, rng, state, tuning, window // 2, adapt=True)[0]


class _Noise(NamedTuple):
    """What one transition is given. NumPy draws it, since JAX's generators are slow to compile."""

    momentum: Floats
    jitter: Floats  # keeps trajectories from resonating with the posterior's period
    allowed_error: Floats
    gain: Floats  # of the step's adaptation


def sample(
    target: Target,
    rng: np.random.Generator,
    state: State,
    tuning: Tuning,
    count: int,
    adapt: bool = False,
) -> tuple[State, Draws]:
    """At least `count` draws, in whole stretches."""
    most = math.ceil(tuning.most_steps * max(1, target.dimension / 8) ** 0.25)
    settings = np.tile([tuning.acceptance, tuning.duration, most], (target.size, 1))
    shape, stretches = (target.size, _STRETCH, CHAINS), []
    for done in range(0, count, _STRETCH):
        noise = _Noise(
            rng.standard_normal((*shape, target.dimension)),
            rng.uniform(0.7, 1.3, shape),
            rng.standard_exponential(shape),
            np.tile(2 * adapt / np.sqrt(done + 1 + np.arange(_STRETCH)), (target.size, 1)),
        )
        state, draws = target.run(_stretch, state, noise, settings)
        stretches.append(draws)
    return state, Draws(*(np.concatenate(field, axis=2) for field in zip(*stretches, strict=True)))


def _stretch(
    gradient: Callable[[Any], Any], state: State, noise: _Noise, settings: Any
) -> tuple[State, Draws]:
    tuning = Tuning(*settings[0])

    def advance(state: State, noise: _Noise) -> tuple[State, Draws]:
        state, energy_error = _transition(gradient, state, noise, tuning)
        excess = jnp.exp(-energy_error.clip(0)).mean(1) - tuning.acceptance
        step: Any = jnp.minimum(state.step * jnp.exp(noise.gain * excess), tuning.duration)
        draw = Draws(state.points, state.log_density, energy_error > _DIVERGENCE)
        return state._replace(step=step), draw

    state, draws = jax.lax.scan(advance, state, jax.tree.map(lambda x: x.swapaxes(0, 1), noise))
    return state, jax.tree.map(lambda x: jnp.moveaxis(x, 0, 2), draws)


def _transition(
    gradient: Callable[[Any], Any], state: State, noise: _Noise, tuning: Tuning
) -> tuple[State, Any]:
    # One step for the whole trajectory is too coarse even for a Gaussian.
    steps = jnp.ceil(tuning.duration / state.step.min()).clip(2, tuning.most_steps)
    step = (jnp.minimum(state.step, tuning.duration / steps)[:, None] * noise.jitter)[..., None]

    def leap(_: Any, carried: Any) -> Any:
        points, _, slope, momentum = carried
        momentum += step / 2 * _times(slope, state.factor)
        points += _times(step * momentum, state.factor.mT)
        log_density, slope = gradient(points)
        return points, log_density, slope, momentum + step / 2 * _times(slope, state.factor)

    *reached, momentum = jax.lax.fori_loop(0, steps.astype(int), leap, (*state[:3], noise.momentum))
    kinetic_gain = (momentum**2 - noise.momentum**2).sum(-1) / 2
    energy_error = kinetic_gain + state.log_density - reached[1]
    energy_error = jnp.where(jnp.isnan(energy_error), jnp.inf, energy_error)
    accepted = noise.allowed_error > energy_error
    kept = (
        jnp.where(accepted if new.ndim == 2 else accepted[..., None], new, old)
        for new, old in zip(reached, state[:3], strict=True)
    )
    return State._make([*kept, *state[3:]]), energy_error


def _times(vectors: Any, matrices: Any) -> Any:
    """A matrix product. XLA calls a library for each, which costs more than a small one does."""
    if vectors.shape[-1] > 16:
        return vectors @ matrices
    return (vectors[..., None] * matrices[:, None]).sum(-2)
