"""A second run for an estimator that starts from the prior, and has missed a mode in its far tail.

That run starts half from the prior and half around the peaks that the climbs found. The rest of the
density counts as its likelihood, so the evidence is the same.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bnppl.core.parallel import run_tasks
from bnppl.samplers import density
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.derived import Derived
from bnppl.samplers.estimate import BlockEstimate, Failure, Request, faults
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.peaks import find_peaks
from bnppl.samplers.resampling import scaled_weights
from bnppl.samplers.search import MAX_UNREACHED, beyond, weighed
from bnppl.samplers.target import Block, Target

_WIDENING = 2.0
_WORTH_A_RUN = 0.5  # of the standard error

Estimator = Callable[[Sequence[Block], Request], list[BlockEstimate]]


def with_missed_modes(
    estimate: Estimator, blocks: Sequence[Block], found: Sequence[BlockEstimate], request: Request
) -> list[BlockEstimate]:
    """The estimates, with those of users' models that missed a mode made again."""
    found = list(found)

    def missed(indices: list[int], stream: int) -> dict[int, tuple[float, Mixture | None]]:
        tasks = [(blocks[b], found[b], [*request.seed, stream, b]) for b in indices]
        return dict(zip(indices, run_tasks(_missed, tasks, "climbing to modes"), strict=True))

    passed = [b for b, own in enumerate(found) if blocks[b].is_users and not own.failures]
    again = {
        b: Block(_FromPeaks(blocks[b], peaks.widened(_WIDENING)), {})
        for b, (share, peaks) in missed(passed, 7).items()
        if peaks and share > min(_WORTH_A_RUN * found[b].se, MAX_UNREACHED)
    }
    if not again:
        return found
    share_of_target = request.target_se * math.sqrt(len(again) / len(blocks))
    second = request._replace(seed=[*request.seed, 8], target_se=share_of_target)
    for b, own in zip(again, estimate(list(again.values()), second), strict=True):
        found[b] = replace(own, resolution=found[b].resolution)
    for b, (share, _) in missed([b for b in again if not found[b].failures], 9).items():
        lost = f"it misses a mode with about {share:.0%} of the posterior"
        failures = faults((Failure.MISSED_MASS, share > MAX_UNREACHED, lost))
        found[b] = replace(found[b].failing(failures), se=math.hypot(found[b].se, share))
    return found


@np.errstate(all="ignore")
def _missed(task: tuple[Block, BlockEstimate, list[int]]) -> tuple[float, Mixture | None]:
    """The share of the posterior that an estimate leaves out, and the peaks."""
    block, estimate, seed = task
    assert estimate.draws is not None
    target, rng = Target([block]), np.random.default_rng(seed)
    if (peaks := find_peaks(target, rng, estimate.draws).mixture) is None:
        return 0.0, None
    points = estimate.draws.reshape(-1, target.dimension)
    log_density = target.log_density(points[None])[0]
    fitted = Mixture.around(points).refit(rng, points, log_density, 5)
    at_draws = log_density - fitted.log_density(points)
    share = beyond(target, rng, peaks, fitted, at_draws, estimate.log_evidence)[0]
    # Particles can reach a mode too late for it to count. Importance sampling is seldom too high.
    log_weights = weighed(target, rng, fitted.joined(peaks), len(points))[1]
    weights = scaled_weights(log_weights)
    gap = log_weights.max() + math.log(weights.mean()) - estimate.log_evidence
    se = math.hypot(estimate.se, weights.std() / weights.mean() / math.sqrt(len(weights)))
    return max(
        share, -math.expm1(-gap) if gap > allowed_gap(se, estimate.log_evidence) else 0
    ), peaks


@dataclass(frozen=True, eq=False)
class _FromPeaks(Derived):
    block: Block
    peaks: Mixture

    @property
    def dimension(self) -> int:
        return self.block.dimension

    @property
    def source(self) -> object:
        return self.block.model

    def _around_peaks(self) -> dist.Distribution:
        weights, centres, factors = self.peaks.weights, self.peaks.centres, self.peaks.factors
        components = dist.MultivariateNormal(centres, scale_tril=factors)
        return dist.MixtureSameFamily(dist.Categorical(weights), components)

    def parts(self, point: Any) -> tuple[Any, Any]:
        found = density.at_point(self.block.model, point, self.block.data)
        start = jnp.logaddexp(found.log_prior, self._around_peaks().log_prob(point)) - math.log(2)
        return start, found.log_prior + found.log_likelihood - start

    def draw(self, key: Any) -> Any:
        keys = jax.random.split(key, 3)
        drawn = density.prior_point(self.block.model, keys[0], self.block.data)
        return jnp.where(jax.random.bernoulli(keys[1]), drawn, self._around_peaks().sample(keys[2]))
