"""What an estimator says about one block."""

from dataclasses import dataclass

from bnppl.core.arrays import Flags, Floats

MAX_EFFORT = 100.0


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
    draws: Floats | None = None  # unconstrained, (chain, draw, dimension)
    diverging: Flags | None = None  # (chain, draw)
    path: NestedPath | None = None


def failed(problem: str) -> BlockEstimate:
    return BlockEstimate(float("nan"), float("nan"), (problem,))
