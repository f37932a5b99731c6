"""What an estimator is asked, and what it says about one block."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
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


class Failure(StrEnum):
    """Why an estimate cannot be relied on. Decisions read these codes, and never their wording."""

    # There is no estimate.
    DECLINED = auto()  # a forecast put the whole run beyond the budget
    TOO_LARGE = auto()
    ROUNDING = auto()
    NO_DENSITY = auto()
    BUDGET = auto()
    STALLED = auto()
    # The draws or the particles are poor.
    RHAT = auto()
    BULK_ESS = auto()
    TAIL_ESS = auto()
    DIVERGENCES = auto()
    FOREIGN_DRAWS = auto()
    INSERTION_RANKS = auto()
    WEIGHT_ESS = auto()
    UNMIXED = auto()
    FEW_PARTICLES = auto()
    LAGGING = auto()
    # The estimate may leave mass out.
    NOT_CONVERGED = auto()
    NO_OVERLAP = auto()
    MISSED_MASS = auto()
    UNFINISHED_SEARCH = auto()
    LOCAL_INTEGRAL = auto()
    LOCAL_MODES = auto()  # local variables that were taken to have one mode may have several
    # Of a whole run.
    STAND_IN = auto()  # tempered sampling stood in for nested sampling, and failed too
    CONTRADICTION = auto()
    IMPRECISE = auto()
    IMPROPER = auto()


Failures = Mapping[Failure, str]  # each with its wording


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
    """`failures` is empty if the run passed its diagnostics. One that does not apply is None."""

    log_evidence: float
    se: float
    failures: Failures = field(default_factory=dict)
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

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(self.failures.values())

    def failing(self, failures: Failures) -> "BlockEstimate":
        """The same estimate, with these failures before its own."""
        return replace(self, failures={**failures, **self.failures})


def failed(code: Failure, wording: str) -> BlockEstimate:
    return BlockEstimate(float("nan"), float("nan"), {code: wording})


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
        next((own.failures for own in factors if own.failures), {}),
        path=max(factors, key=lambda own: np.nan_to_num(own.se)).path,
        **joined,
    )


def faults(*tests: tuple[Failure, object, str]) -> dict[Failure, str]:
    """The failures that are present, from each one's code, its condition and its wording."""
    return {code: wording for code, present, wording in tests if present}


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
