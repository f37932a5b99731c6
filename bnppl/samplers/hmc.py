"""Hamiltonian Monte Carlo with a dense metric, on all blocks and chains at once."""

import math
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.estimate import CHAINS
from bnppl.samplers.modes import find_starts
from bnppl.samplers.proposal import refit_factor
from bnppl.samplers.target import Target

DIVERGENCE = 1000.0  # the energy error at which Stan and NumPyro call a trajectory divergent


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


def sample(
    target: Target,
    rng: np.random.Generator,
    state: State,
    tuning: Tuning,
    count: int,
    adapt: bool = False,
) -> tuple[State, Draws]:
    shape = (target.size, CHAINS, count)
    draws = Draws(np.empty((*shape, target.dimension)), np.empty(shape), np.empty(shape, bool))
    for draw in range(count):
        state, energy_error = _transition(target, rng, state, tuning)
        draws.points[:, :, draw], draws.log_density[:, :, draw] = state.points, state.log_density
        draws.diverging[:, :, draw] = energy_error > DIVERGENCE
        if adapt:
            excess = np.exp(-energy_error.clip(0)).mean(1) - tuning.acceptance
            step = state.step * np.exp(2 * excess / math.sqrt(draw + 1))
            state = state._replace(step=np.minimum(step, tuning.duration))
    return state, draws


def _transition(
    target: Target, rng: np.random.Generator, state: State, tuning: Tuning
) -> tuple[State, Floats]:
    most = math.ceil(tuning.max_steps * max(1, target.dimension / 8) ** 0.25)
    steps = min(math.ceil(tuning.duration / state.step.min()), most)
    # The jitter keeps trajectories from resonating with the posterior's period.
    jitter = rng.uniform(0.7, 1.3, (target.size, CHAINS, 1))
    step = np.minimum(state.step, tuning.duration / steps)[:, None, None] * jitter
    start = rng.standard_normal(state.points.shape)
    points, momentum = state.points, start + step / 2 * (state.gradient @ state.factor)
    for left in range(steps, 0, -1):
        points = points + (step * momentum) @ state.factor.mT
        log_density, gradient = target.gradient(points)
        momentum += (step if left > 1 else step / 2) * (gradient @ state.factor)
    kinetic_gain = (momentum * momentum - start * start).sum(-1) / 2
    energy_error = kinetic_gain + state.log_density - log_density
    energy_error[np.isnan(energy_error)] = np.inf
    accepted = rng.standard_exponential(energy_error.shape) > energy_error
    moved = State(
        np.where(accepted[..., None], points, state.points),
        np.where(accepted, log_density, state.log_density),
        np.where(accepted[..., None], gradient, state.gradient),
        state.factor,
        state.step,
    )
    return moved, energy_error
