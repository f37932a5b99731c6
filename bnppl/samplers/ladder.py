"""Bridges between successive powers of the likelihood (Gelman and Meng 1998).

More hidden classes than the data can identify make a thin, curved ridge. Long trajectories follow
it, but no fitted proposal overlaps it. The chains go down the ladder from the modes, and others go
up it from the prior. Chains that lag behind the power err in opposite directions on the two ways.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpyro.primitives import Messenger

from bnppl.core.arrays import Floats
from bnppl.samplers import hmc
from bnppl.samplers.climb import climb
from bnppl.samplers.estimate import CHAINS, DRAWS, BlockEstimate, Failure, Request, failed, faults
from bnppl.samplers.latents import Model
from bnppl.samplers.meng_wong import MAX_BLOCK_SE, MAX_DIVERGENT_SHARE, judged_chains
from bnppl.samplers.mixing import ess_of_mean
from bnppl.samplers.target import Block, BlockTask, Target
from bnppl.samplers.tempered import MAX_SHIFT

_TUNING = hmc.Tuning(0.95, 2.0, 80)
_SPACING = 1.2  # between rungs, in standard deviations of the log likelihood
_MAX_RUNGS = 100
_WINDOW, _BURN_IN, _DOUBLINGS = 25, 25, 3
_AFFORDABLE = 2e-4  # seconds for one evaluation, times the square root of the depth


class Rung(NamedTuple):
    power: float
    log_likelihood: Floats  # (chain, draw)
    divergences: int = 0


def affordable(block: Block, request: Request) -> bool:
    return block.seconds * math.sqrt(block.depth or 0) <= _AFFORDABLE * max(request.effort, 1)


class _Power(Messenger):
    def __init__(self, power: Any) -> None:
        self.power = power
        super().__init__()

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "sample" and msg["is_observed"]:
            msg["scale"] = self.power * (1 if msg["scale"] is None else msg["scale"])


@functools.cache
def _powered(model: Model) -> Model:
    def powered(power: Any, **data: Any) -> None:
        with _Power(power):
            model(**data)

    return powered


class _Chains:
    """Hamiltonian chains on the unfolded prior × likelihood^power."""

    def __init__(self, block: Block, rng: np.random.Generator) -> None:
        self.block, self.rng, self.folding = block, rng, Target([block])
        self.plain = Target([replace(block, symmetry=None)])

    def at_power(self, power: float, state: hmc.State) -> hmc.State:
        """All the chains start in one labelling, so that one metric suits them."""
        data = {**self.block.data, "power": np.float64(power)}
        self.power, self.target = power, Target([Block(_powered(self.block.model), data)])
        points = self.folding.folded(state.points)
        return hmc.State(points, *self.target.gradient(points), state.factor, state.step)

    def adapt(self, state: hmc.State, window: int) -> hmc.State:
        return hmc.adapt(self.target, self.rng, state, _TUNING, window)

    def sample(self, state: hmc.State, count: int) -> tuple[hmc.State, hmc.Draws]:
        return hmc.sample(self.target, self.rng, state, _TUNING, count)

    def rung(self, draws: hmc.Draws) -> Rung:
        flat = draws.points.reshape(1, -1, self.plain.dimension)
        log_likelihood = self.plain.parts(flat)[1].reshape(CHAINS, -1)
        return Rung(self.power, log_likelihood, int(draws.diverging.sum()))

    def prior(self, count: int) -> tuple[Floats, Rung]:
        points = self.plain.draw_prior(self.rng, CHAINS * count)
        return points, Rung(0.0, self.plain.parts(points)[1].reshape(CHAINS, -1))


@np.errstate(all="ignore")
def run_ladder(task: BlockTask, earlier: BlockEstimate | None = None) -> BlockEstimate:
    """`earlier` failed its diagnostics, but may have seen a mode that these chains miss."""
    block, request, _ = task
    chains, count = (
        _Chains(block, np.random.default_rng(request.seed)),
        round(DRAWS * request.effort),
    )
    count, summits = max(count, 48), climb(chains.folding, chains.rng)
    state = hmc.State.at(chains.plain, summits.points[None], summits.factor[None] / 3)
    state = chains.adapt(chains.adapt(chains.at_power(1, state), _WINDOW), 3 * _WINDOW)
    state, draws = chains.sample(state, 2 * count)
    for _ in range(_DOUBLINGS):
        if not _judged_top(chains, draws).failures:
            break
        state, later = chains.sample(state, draws.points.shape[2])
        draws = draws.followed_by(later)
    # The ladder is not worth its cost if the chains cannot sample the posterior itself.
    if (top := _judged_top(chains, draws)).failures:
        return top
    down, tuned = [chains.rung(draws)], [state]
    while (power := down[-1].power - _SPACING / float(down[-1].log_likelihood.std())) > 0:
        if len(down) == _MAX_RUNGS:
            return failed(
                Failure.BUDGET, f"the prior is over {_MAX_RUNGS} powers of the likelihood away"
            )
        state, some = chains.sample(
            chains.adapt(chains.at_power(power, state), _WINDOW), count // 2
        )
        down.append(chains.rung(some))
        tuned.append(state)
    points, prior = chains.prior(4 * count)
    up, points = [prior], points[:, :CHAINS]
    for rung, state in zip(down[::-1], tuned[::-1], strict=True):
        state = chains.at_power(rung.power, state._replace(points=points))
        state, some = chains.sample(chains.sample(state, _BURN_IN)[0], 3 * count // 4)
        up.append(chains.rung(some))
        points = state.points
    found = _judged([chains.prior(4 * count)[1], *down[::-1]], up, top)
    gap = earlier.log_evidence - found.log_evidence if earlier else 0
    if earlier and gap > MAX_SHIFT * math.hypot(found.se, earlier.se):
        missed = f"the search for modes found {gap:.2g} nats more evidence than the chains"
        return found.failing({Failure.MISSED_MASS: missed})
    return found


def _judged_top(chains: _Chains, draws: hmc.Draws) -> BlockEstimate:
    unknown = np.full(1, np.nan)
    [found] = judged_chains(unknown, unknown, draws.folded(chains.folding), draws.diverging)
    return replace(found, resolution=1.0)


def _judged(down: Sequence[Rung], up: Sequence[Rung], top: BlockEstimate) -> BlockEstimate:
    (first, first_variance), (second, second_variance) = _evidence(down), _evidence(up)
    log_evidence, se = (first + second) / 2, math.sqrt(first_variance + second_variance) / 2
    if not math.isfinite(log_evidence + se):
        return failed(Failure.NO_DENSITY, "no point with a finite density was found")
    shift, moved = (first - second) / (2 * se), [*down[1:], *up[1:]]
    divergences = sum(rung.divergences for rung in moved)
    allowed = MAX_DIVERGENT_SHARE * sum(rung.log_likelihood.size for rung in moved)
    apart = f"the ways up and down differ by {shift:+.1f} standard errors"
    diverged = f"{divergences} transitions diverged on the way from the prior"
    failures = faults(
        (Failure.LAGGING, abs(shift) > MAX_SHIFT, apart),
        (Failure.DIVERGENCES, divergences > allowed, diverged),
        (
            Failure.NO_OVERLAP,
            se > MAX_BLOCK_SE,
            "successive powers of the likelihood barely overlap",
        ),
    )
    return replace(top, log_evidence=log_evidence, se=se, failures=failures)


def _evidence(rungs: Sequence[Rung]) -> tuple[float, float]:
    """The log evidence and its variance, from rising powers. Two neighbours meet halfway."""
    halves = np.diff([rung.power for rung in rungs]) / 2
    log_evidence = variance = 0.0
    for rung, below, above in zip(rungs, (0, *halves), (*halves, 0), strict=True):
        influence = np.zeros(rung.log_likelihood.shape)
        for sign, step in ((1, above), (-1, below)):
            logs = sign * step * rung.log_likelihood if step else 0 * influence
            weights = np.exp(logs - logs.max())
            log_evidence += sign * float(logs.max() + np.log(weights.mean()))
            influence += sign * weights / weights.mean()
        variance += float(influence.var() / ess_of_mean(influence))
    return log_evidence, variance
