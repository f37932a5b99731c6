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
    Method,
    Request,
    Sampler,
    failed,
)
from bnppl.samplers.inspection import require_integrable
from bnppl.samplers.target import Block, Target


class Estimator(Protocol):
    """The modules `bridge`, `nested` and `tempered` are estimators."""

    MAX_DIMENSION: int

    def estimate(self, blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
        """One for each block. The tasks depend on the blocks alone, and not on who runs them."""


ESTIMATORS: dict[Method, Estimator] = {"bridge": bridge, "nested": nested, "tempered": tempered}
MAX_DIMENSIONS = {method: estimator.MAX_DIMENSION for method, estimator in ESTIMATORS.items()}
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


def estimate_blocks(
    blocks: Sequence[Block],
    method: Method = "bridge",
    seed: Seed = 0,
    target_se: float = 0.1,
    effort: float = 1.0,
    sampler: Sampler = "hmc",
) -> list[BlockEstimate]:
    """An estimate for each block, aiming at `target_se` for the sum of their log evidences.

    `effort` scales the number of draws and every budget. The tasks depend on the blocks alone,
    so the result for a seed does not depend on where they run.
    """
    require_choice("`method`", method, METHODS)
    request = checked_request(seed, target_se, effort, sampler)
    estimates, sampled = {}, []
    for index, block in enumerate(blocks):
        if block.dimension == 0:
            require_integrable(block)
            estimates[index] = _without_parameters(block)
        elif block.rounding > _MAX_ROUNDING:
            estimates[index] = failed(f"floating-point error reaches {block.rounding:.1g} nats")
        elif block.dimension > MAX_DIMENSIONS[method]:
            estimates[index] = failed(
                f"{block.dimension:,} parameters are more than the {MAX_DIMENSIONS[method]:,} "
                "that it can sample together"
            )
        else:
            require_integrable(block)
            sampled.append(index)
    if sampled:
        found = ESTIMATORS[method].estimate([blocks[index] for index in sampled], request)
        for index, estimate in zip(sampled, found, strict=True):
            estimates[index] = replace(estimate, se=math.hypot(estimate.se, blocks[index].rounding))
    return [estimates[index] for index in range(len(blocks))]


def estimate_parts(
    parts: Mapping[Key, Sequence[Block]],
    method: Method,
    seed: Seed,
    target_se: float,
    effort: float = 1.0,
    sampler: Sampler = "hmc",
) -> dict[Key, list[BlockEstimate]]:
    """`estimate_blocks` for named groups of blocks, which are all sampled together."""
    every = [block for blocks in parts.values() for block in blocks]
    found = iter(estimate_blocks(every, method, seed, target_se, effort, sampler))
    return {key: [next(found) for _ in blocks] for key, blocks in parts.items()}


def _without_parameters(block: Block) -> BlockEstimate:
    value = float(Target([block]).log_density(np.zeros((1, 1, 0)))[0, 0])
    return BlockEstimate(value, 0.0) if math.isfinite(value) else failed("the likelihood is zero")
