"""What an estimator is asked, and what it says about one block."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats

Method = Literal["bridge", "nested", "tempered"]
Sampler = Literal["hmc", "nuts"]
METHODS: tuple[Method, ...] = ("bridge", "nested", "tempered")
SAMPLERS: tuple[Sampler, ...] = ("hmc", "nuts")
# What may work where an estimator fails.
OTHER_METHODS = {
    "bridge": "`method='tempered'`",
    "nested": "`method='bridge'` or `method='tempered'`",
    "tempered": "`method='bridge'` or `method='nested'`",
}

DECLINED = "are beyond its time budget"  # ends a problem of the whole run, and of no one block
STOOD_IN = "tempered sampling stood in"

MAX_EFFORT = 100.0
CHAINS, DRAWS = 8, 400  # the shape of the posterior draws that are kept
BUDGET = 60.0  # for one block at an effort of 1, in a target's estimated seconds
# A mode that so many of the first prior draws reach is not lost by resampling.
_DRAWS_IN_A_MODE = 20
_WORST: dict[str, Callable[[list[Any]], Any]] = {
    **dict.fromkeys(("min_ess", "min_ess_bulk", "min_ess_tail", "insertion_p"), min),
    **dict.fromkeys(("max_rhat", "resolution", "beyond_nested"), max),
    "divergences": sum,
}


class Request(NamedTuple):
    seed: Sequence[int]
    target_se: float  # of the sum of the blocks' log evidences
    effort: float
    sampler: Sampler = "hmc"
    keep_draws: bool = True  # if not, an estimator may spare itself the posterior draws

    @property
    def budget(self) -> float:
        return BUDGET * self.effort

    def for_block(self, *stream: int, of: int) -> "Request":
        """For one `of` so many blocks that share the target."""
        return self._replace(seed=[*self.seed, *stream], target_se=self.target_se / math.sqrt(of))


@dataclass(frozen=True, eq=False)
class NestedPath:
    """A nested run, level by level."""

    log_volume: Floats  # prior mass above each threshold
    log_likelihood: Floats  # the thresholds
    weight: Floats  # share of the evidence between each threshold and the next
    insertion_ranks: Floats  # counts in equal bins; flat when the sampler is right


@dataclass(frozen=True, eq=False)
class BlockEstimate:
    """`problems` is empty if the run passed its diagnostics. One that does not apply is None."""

    log_evidence: float
    se: float
    problems: tuple[str, ...] = ()
    min_ess: float | None = None  # bridge: the lesser of bulk and tail; nested: of the weights
    max_rhat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int = 0
    insertion_p: float | None = None
    doubling_z: float | None = None  # how far twice the moves shifted the tempered estimate
    resolution: float | None = None  # a mode with less of the prior's mass could have been missed
    draws: Floats | None = None  # unconstrained, (chain, draw, dimension)
    diverging: Flags | None = None  # (chain, draw)
    path: NestedPath | None = None
    beyond_nested: bool = False  # nested sampling ran out of budget on its way to the posterior


def failed(problem: str) -> BlockEstimate:
    return BlockEstimate(float("nan"), float("nan"), (problem,))


def product(factors: Sequence[BlockEstimate]) -> BlockEstimate:
    """The estimate of a block from those of its factors, with the worst of their diagnostics."""
    if len(factors) == 1:
        return factors[0]
    joined: dict[str, Any] = {}
    for name, worst in _WORST.items():
        known = [value for own in factors if (value := getattr(own, name)) is not None]
        joined[name] = worst(known) if known else None
    draws = [own.draws for own in factors if own.draws is not None]
    if len(draws) == len(factors):
        length = min(own.shape[1] for own in draws)
        joined["draws"] = np.concatenate([own[:, :length] for own in draws], axis=2)
        flags = [own.diverging[:, :length] for own in factors if own.diverging is not None]
        joined["diverging"] = np.any(flags, axis=0)
    return BlockEstimate(
        math.fsum(own.log_evidence for own in factors),
        math.hypot(*(own.se for own in factors)),
        next((own.problems for own in factors if own.problems), ()),
        path=max(factors, key=lambda own: np.nan_to_num(own.se)).path,
        **joined,
    )


def faults(present: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(fault for fault, found in present.items() if found)


def resolution(unimodal: bool, prior_draws: int) -> float | None:
    return None if unimodal else min(_DRAWS_IN_A_MODE / prior_draws, 1.0)


def batches(entries: Iterable[tuple[int, Hashable, int]]) -> list[list[int]]:
    """Split (index, kind, most in a batch) entries into even batches of one kind, largest first."""
    kinds: dict[tuple[Hashable, int], list[int]] = defaultdict(list)
    for index, kind, most in entries:
        kinds[kind, max(most, 1)].append(index)
    sized = [
        (len(batch) / most, batch.tolist())
        for (_, most), indices in kinds.items()
        for batch in np.array_split(indices, math.ceil(len(indices) / most))
    ]
    return [batch for _, batch in sorted(sized, key=lambda pair: -pair[0])]
