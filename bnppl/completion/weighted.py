"""Weighted completions, whose weights add up to the evidence."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from bnppl.completion.cases import Statistics
from bnppl.completion.conjugate import Conjugate
from bnppl.core.arrays import Floats

MIN_SE = 1e-4


@dataclass(frozen=True, eq=False)
class Completions:
    """`log_weights` has a row for each independent run, and just one for an exact sum.

    A completion weighs exp(`log_weights` + `conjugate.base`). Those of a run add up to its
    estimate of the evidence. Unless they are `whole`, they were thinned from an exact sum.
    """

    conjugate: Conjugate
    statistics: Statistics
    log_weights: Floats
    problems: tuple[str, ...] = ()
    whole: bool = True
    doubt: float = 0.0  # in nats; it joins the standard error

    @cached_property
    def runs(self) -> Floats:
        return logsumexp(self.log_weights, axis=1) + self.conjugate.base

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.runs) - math.log(len(self.runs)))

    @property
    def se(self) -> float:
        if len(runs := self.runs) == 1:
            return 0.0
        # Runs can be alike only because none drew some rare completion.
        spread = float(softmax(runs).std(ddof=1) * math.sqrt(len(runs)))
        return math.hypot(max(spread, MIN_SE), self.doubt)

    def under(self, other: Conjugate) -> "Completions":
        """The same completions, weighted for another prior."""
        shift = other.log_evidence(self.statistics) - self.conjugate.log_evidence(self.statistics)
        log_weights = self.log_weights + shift.reshape(self.log_weights.shape)
        return replace(self, conjugate=other, log_weights=log_weights)

    def draws(self, count: int, rng: np.random.Generator) -> Statistics:
        """Equally weighted ones, in the order of the runs."""
        return self.statistics.take(resample(softmax(self.log_weights).reshape(1, -1), count, rng))


def resample(shares: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling of `count` from each row of `shares`, as indices into all of them."""
    edges = np.floor(shares.cumsum(1) * count + rng.random((len(shares), 1))).clip(0, count)
    edges[:, -1] = count
    return np.repeat(np.arange(shares.size), np.diff(edges, prepend=0).astype(int).ravel())
