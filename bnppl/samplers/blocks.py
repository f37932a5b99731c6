"""The way in to the estimators, for any number of blocks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from bnppl.core.errors import require_choice, require_positive, require_whole
from bnppl.samplers import bridge, nested, tempered
from bnppl.samplers.estimate import (
    MAX_EFFORT,
    METHODS,
    SAMPLERS,
    BlockEstimate,
    Failure,
    Method,
    Request,
    Sampler,
    failed,
    product,
)
from bnppl.samplers.inspection import require_continuous, require_integrable
from bnppl.samplers.restarts import with_missed_modes
from bnppl.samplers.target import Block, Target


class Estimator(Protocol):
    """The modules `bridge`, `nested` and `tempered` are estimators."""

    MAX_DIMENSION: int

    def reaches(self, block: Block, request: Request) -> bool:
        """False if the block's depth shows that the budget would run out."""

    def estimate(self, blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
        """One for each block. The tasks depend on the blocks alone, and not on who runs them."""


ESTIMATORS: dict[Method, Estimator] = {"bridge": bridge, "nested": nested, "tempered": tempered}
MAX_DIMENSIONS = {method: estimator.MAX_DIMENSION for method, estimator in ESTIMATORS.items()}
_STAND_IN_SHARE = 0.65  # of the target error, which is about what nested sampling leaves unused
_MAX_ROUNDING = 1.0  # nats; a density this rough cannot be sampled

Seed = int | Sequence[int]
Key = TypeVar("Key")


def checked_request(seed: Seed, target_se: float, effort: float, sampler: Sampler) -> Request:
    require_choice("`sampler`", sampler, SAMPLERS)
    return Request(
        list(seed) if isinstance(seed, Sequence) else [require_whole("`seed`", seed)],
        float(np.clip(require_positive("`target_se`", target_se), 1e-50, 1e50)),
        require_positive("`effort`", effort, most=MAX_EFFORT),
        sampler,
    )


def factors_for(block: Block, method: Method, sampler: Sampler = "hmc") -> Sequence[Block]:
    """What an estimator samples. Factors are cheaper only where many are sampled at once."""
    alone = method == "tempered" or (method == "bridge" and sampler == "nuts")
    return (block,) if alone else block.factors


def estimate_blocks(
    blocks: Sequence[Block],
    method: Method = "bridge",
    seed: Seed = 0,
    target_se: float = 0.1,
    effort: float = 1.0,
    sampler: Sampler = "hmc",
    keep_draws: bool = True,
) -> list[BlockEstimate]:
    """An estimate for each block, aiming at `target_se` for the sum of their log evidences.

    `effort` scales the number of draws and every budget. The tasks depend on the blocks alone,
    so the result for a seed does not depend on where they run.
    """
    require_choice("`method`", method, METHODS)
    # The draws of a user's model show whether a mode was missed.
    keep_draws = keep_draws or any(block.is_users for block in blocks)
    request = checked_request(seed, target_se, effort, sampler)._replace(keep_draws=keep_draws)
    if far := [block for block in blocks if not ESTIMATORS[method].reaches(block, request)]:
        # There will be no total, so the other blocks are not worth waiting for.
        worst = max(far, key=lambda block: block.depth or 0)
        problem = (
            f"{worst.dimension:,} coupled parameters, whose posterior lies about "
            f"{worst.depth:,.0f} nats into their prior, are beyond its time budget"
        )
        return [failed(Failure.DECLINED, problem)] * len(blocks)
    estimates, sampled = {}, {}
    for index, block in enumerate(blocks):
        if block.is_users:
            require_continuous(block)
        factors = factors_for(block, method, sampler)
        dimension = max(factor.dimension for factor in factors)
        if dimension == 0:
            require_integrable(block)
            estimates[index] = _without_parameters(block)
        elif block.rounding > _MAX_ROUNDING:
            estimates[index] = failed(
                Failure.ROUNDING, f"floating-point error reaches {block.rounding:.1g} nats"
            )
        elif dimension > MAX_DIMENSIONS[method]:
            estimates[index] = failed(
                Failure.TOO_LARGE,
                f"{dimension:,} parameters are more than the {MAX_DIMENSIONS[method]:,} "
                "that it can sample together",
            )
        else:
            require_integrable(block)
            sampled[index] = factors
    if sampled:
        every = [factor for factors in sampled.values() for factor in factors]
        found = ESTIMATORS[method].estimate(every, request)
        if method != "bridge":  # which searches from both ends itself
            found = with_missed_modes(ESTIMATORS[method].estimate, every, found, request)
        found.reverse()
        for index, factors in sampled.items():
            estimate = product([found.pop() for _ in factors])
            estimates[index] = replace(estimate, se=math.hypot(estimate.se, blocks[index].rounding))
    return [estimates[index] for index in range(len(blocks))]


def estimate_parts(
    parts: Mapping[Key, Sequence[Block]], method: Method, request: Request
) -> dict[Key, list[BlockEstimate]]:
    """`estimate_blocks` for named groups of blocks, which are all sampled together.

    Tempered sampling stands in for the blocks that are `beyond_nested`. It too starts from the
    prior, but crosses a distance in far fewer levels.
    """
    every = [block for blocks in parts.values() for block in blocks]
    found = estimate_blocks(every, method, *request)
    if beyond := [index for index, own in enumerate(found) if own.beyond_nested]:
        share = request._replace(
            seed=[*request.seed, 6], target_se=_STAND_IN_SHARE * request.target_se
        )
        others = estimate_blocks([every[index] for index in beyond], "tempered", *share)
        for index, other in zip(beyond, others, strict=True):
            failures = {}
            if other.failures:
                also = f"tempered sampling stood in, but {other.problems[0]}"
                failures = {**found[index].failures, Failure.STAND_IN: also}
            found[index] = replace(other, failures=failures, beyond_nested=True)
    each = iter(found)
    return {key: [next(each) for _ in blocks] for key, blocks in parts.items()}


def _without_parameters(block: Block) -> BlockEstimate:
    value = float(Target([block]).log_density(np.zeros((1, 1, 0)))[0, 0])
    return (
        BlockEstimate(value, 0.0)
        if math.isfinite(value)
        else failed(Failure.NO_DENSITY, "the likelihood is zero")
    )
