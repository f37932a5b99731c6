"""Markov chains on prior × likelihood^β for one block, guided by a mixture.

A jump proposes an independent draw from the mixture, and so passes between modes. A local move is
Hamiltonian, in the metric of a component that covers the point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.samplers.hmc import DIVERGENCE
from bnppl.samplers.mixture import Mixture, draw_components
from bnppl.samplers.target import Target

_ACCEPTANCE = 0.8
_DURATION = 1.5  # of a trajectory, in standard deviations of a component
_SHORT_SHARE = 0.1  # of trajectories take far smaller steps, to free a point in a narrow place
_PROPOSALS_AT_ONCE = 2**20  # coordinates


class Particles(NamedTuple):
    points: Floats  # (..., dimension)
    log_prior: Floats
    log_likelihood: Floats

    @classmethod
    def at(cls, target: Target, points: Floats) -> "Particles":
        return cls(points, *(part[0] for part in target.parts(points[None])))

    def take(self, indices: Ints | Flags | slice | int) -> "Particles":
        return Particles(*(field[indices] for field in self))

    def joined(self, others: "Particles") -> "Particles":
        return Particles(*map(np.concatenate, zip(self, others, strict=True)))

    def flat(self) -> "Particles":
        """From (chain, draw) to one axis."""
        return Particles(*(field.reshape(-1, *field.shape[2:]) for field in self))

    def log_density(self, beta: float = 1.0) -> Floats:
        return self.log_prior + beta * self.log_likelihood


class LocalStep(NamedTuple):
    """Where a local move would take each chain, with the log odds of going there."""

    particles: Particles
    log_proposal: Floats  # of the mixture
    log_odds: Floats
    acceptance: float  # of the integrator alone, by which the step size is tuned
    diverging: Flags


class Kernel(NamedTuple):
    mixture: Mixture
    beta: float
    step_size: float

    def tuned(self, acceptance: float) -> "Kernel":
        step_size = self.step_size * math.exp(2 * (acceptance - _ACCEPTANCE))
        return self._replace(step_size=min(max(step_size, 1e-3), 0.8))


LocalMove = Callable[[Target, Kernel, Particles, np.random.Generator], LocalStep]


def hamiltonian(
    target: Target, kernel: Kernel, start: Particles, rng: np.random.Generator
) -> LocalStep:
    """The component is drawn given the point, so its share of the density enters the odds."""
    mixture, (count, dimension) = kernel.mixture, start.points.shape
    shares = mixture.classify(start.points)[1]
    component = draw_components(rng, shares)
    scaled = _scaling(mixture.factors, component)
    step = step_sizes(kernel, rng, count)[:, None]
    steps = min(math.ceil(_DURATION / kernel.step_size), math.ceil(5 * dimension**0.25))

    points, initial = start.points, rng.standard_normal(start.points.shape)
    momentum = initial + step / 2 * scaled(target.tempered(points, kernel.beta)[2], False)
    for left in range(steps, 0, -1):
        points = points + scaled(step * momentum, True)
        log_prior, log_likelihood, gradient = target.tempered(points, kernel.beta)
        momentum += (step if left > 1 else step / 2) * scaled(gradient, False)
    end = Particles(points, log_prior, log_likelihood)
    gain = end.log_density(kernel.beta) - start.log_density(kernel.beta)
    gain -= (momentum * momentum - initial * initial).sum(1) / 2
    gain[np.isnan(gain)] = -np.inf
    log_proposal, later = mixture.classify(points)
    each = np.arange(count)
    log_odds = gain + np.log(later[component, each] / shares[component, each])
    acceptance = float(np.exp(gain.clip(None, 0)).mean())
    log_odds = within_region(target, points, log_odds)
    # To leave the support is an ordinary rejection.
    diverging = (gain < -DIVERGENCE) & np.isfinite(log_likelihood)
    return LocalStep(end, log_proposal, log_odds, acceptance, diverging)


def step_sizes(kernel: Kernel, rng: np.random.Generator, count: int) -> Floats:
    """Without the few short ones, chains would never enter the neck of a funnel."""
    short = rng.random(count) < _SHORT_SHARE
    jitter = np.where(short, 10 ** rng.uniform(-2, 0, count), rng.uniform(0.7, 1.3, count))
    return kernel.step_size * jitter


def within_region(target: Target, points: Floats, log_odds: Floats) -> Floats:
    """A move that ends in another labelling is rejected, and is no fault of the integrator."""
    symmetry = target.blocks[0].symmetry
    return np.where(symmetry.contains(points), log_odds, -np.inf) if symmetry else log_odds


def _scaling(factors: Floats, component: Ints) -> Callable[[Floats, bool], Floats]:
    """Multiplies each row by its component's factor if `forward`, and else by the transpose."""
    if len(factors) > 1 and len(component) * factors[0].size <= 20_000 * len(factors):
        own = factors[component]
        return lambda rows, forward: np.einsum("nij,nj->ni" if forward else "nji,nj->ni", own, rows)
    groups = [(np.flatnonzero(component == k), factor) for k, factor in enumerate(factors)]

    def scaled(rows: Floats, forward: bool) -> Floats:
        result = np.empty_like(rows)
        for members, factor in groups:
            result[members] = rows[members] @ (factor.T if forward else factor)
        return result

    return scaled


class Chains(NamedTuple):
    states: Particles  # (chain, draw, ...)
    log_ratios: Floats  # log(density / mixture) at the states
    diverging: Flags
    jump_rate: float
    acceptance: float  # of the local moves

    @property
    def last(self) -> Particles:
        return Particles(*(field[:, -1] for field in self.states))


def run_chains(
    target: Target,
    kernel: Kernel,
    start: Particles,
    rng: np.random.Generator,
    length: int,
    jumps: int = 1,
    local: LocalMove | None = hamiltonian,
    local_every: int = 1,
) -> Chains:
    """Each draw follows so many jumps, and one in `local_every` a local move too."""
    mixture, beta, (count, dimension) = kernel.mixture, kernel.beta, start.points.shape

    def packed(particles: Particles, log_proposal: Floats) -> Floats:
        return np.column_stack([*particles, particles.log_density(beta) - log_proposal])

    def unpacked(rows: Floats) -> Particles:
        return Particles(rows[..., :-3], rows[..., -3], rows[..., -2])

    state = packed(start, mixture.log_density(start.points))
    states, diverging = np.empty((count, length, dimension + 3)), np.zeros((count, length), bool)
    batch, jumped, acceptance = max(1, _PROPOSALS_AT_ONCE // (count * jumps * dimension)), 0, 0.0
    for draw in range(length):
        if draw % batch == 0:
            points = mixture.draw(rng, min(batch, length - draw) * jumps * count)
            offers = packed(Particles.at(target, points), mixture.log_density(points))
            offers = offers.reshape(-1, jumps, count, dimension + 3)
            bars = offers[..., -1] + rng.standard_exponential(offers.shape[:-1])
        for offer, bar in zip(offers[draw % batch], bars[draw % batch], strict=True):
            accepted = np.flatnonzero(bar > state[:, -1])
            state[accepted] = offer[accepted]
            jumped += len(accepted)
        if local and draw % local_every == 0:
            step = local(target, kernel, unpacked(state), rng)
            accepted = np.flatnonzero(rng.standard_exponential(count) > -step.log_odds)
            state[accepted] = packed(step.particles, step.log_proposal)[accepted]
            diverging[:, draw], acceptance = step.diverging, acceptance + step.acceptance
        states[:, draw] = state
    rates = jumped / (count * length * jumps), acceptance / -(-length // local_every)
    return Chains(unpacked(states), states[..., -1], diverging, *rates)
