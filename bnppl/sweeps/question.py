"""What every question about a prior has to answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter, Setting
from bnppl.likelihoods.protocol import Prior
from bnppl.sweeps.results import ArcFinding, Flip

# Of the coordinate's range. On a log scale over 1e-300 to 1e300 this is still under 0.01%.
ROOT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The answer under one prior.

    `values` are log Bayes factors or arc probabilities. `state` is the conclusion: the signs of
    the log posterior odds, or the best DAG's families.
    """

    log_evidence: float
    values: Floats
    state: Ints
    log_marginal_likelihood: float
    se: Floats | None = None  # of the log Bayes factors, where they are estimated


@dataclass(frozen=True, eq=False)
class Line:
    """The priors along one axis, with any other varied hyperparameter held at `given`."""

    axis: Hyperparameter
    given: Setting
    prior: ResolvedPrior

    @property
    def coordinates(self) -> Floats:
        return self.axis.coordinate(self.axis.values)

    @property
    def tolerance(self) -> float:
        """A flip near 0 on a linear scale must still be right to a small share of its value."""
        span = float(self.axis.coordinate(self.axis.high) - self.axis.coordinate(self.axis.low))
        return span * ROOT_TOLERANCE * (1e-4 if self.axis.floor is None else 1)

    def at(self, coordinate: float) -> Prior:
        setting = {**self.given, self.axis.name: self.axis.value(coordinate)}
        return self.prior.varied(setting)

    def root(self, function: Callable[[float], float], left: float, right: float) -> float:
        """Where `function` crosses 0. If it only touches 0 at an end, that end."""
        from scipy.optimize import brentq

        ends = function(left), function(right)
        if ends[0] * ends[1] >= 0:
            return left if abs(ends[0]) <= abs(ends[1]) else right
        known = {left: ends[0], right: ends[1]}
        return brentq(
            lambda x: known[x] if x in known else function(x), left, right, xtol=self.tolerance
        )

    def flip(
        self, coordinate: float, before: str, after: str, changes: tuple[str, str], arc: Arc | None
    ) -> Flip:
        at = self.axis.value(coordinate)
        return Flip(self.axis.name, at, before, after, *changes, arc, dict(self.given))


class Question(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def arcs(self) -> Sequence[Arc]:
        """The arc that each of an answer's values is about. Empty for two whole DAGs."""

    def answers(self, priors: Sequence[Prior]) -> list[Evaluation]: ...

    def flips(self, line: Line, answers: Sequence[Evaluation]) -> list[Flip]:
        """Where the conclusion changes, given the answers at the line's grid values."""

    def evidences(self, answer: Evaluation) -> Floats:
        """The log evidence of each hypothesis whose integral over priors is needed."""

    def integrated(
        self, priors: Sequence[Prior], answers: Sequence[Evaluation], log_weights: Floats
    ) -> Evaluation:
        """The answer under a mixture of priors."""

    def conclusion(self, answer: Evaluation) -> str: ...

    def change(self, before: Evaluation, after: Evaluation) -> str:
        """What happens to the conclusion, as a clause. Empty if nothing does."""

    def structure(self, answer: Evaluation) -> DAG: ...

    def undirected(self, dag: DAG) -> tuple[Arc, ...]:
        """The arcs of `dag` whose direction is no part of the conclusion."""

    def findings(
        self, reference: Evaluation, grid: Sequence[Evaluation], flips: Sequence[Flip]
    ) -> list[ArcFinding]: ...

    def on(self, table: Table) -> "Question":
        """The same question about other values of the same columns."""


def tie_tolerance(magnitude: Floats | float) -> Floats:
    """Sums of scores this large that differ by less than this differ only by rounding."""
    return 1e-9 + 1e-12 * np.asarray(magnitude)
