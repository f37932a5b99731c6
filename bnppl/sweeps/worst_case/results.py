"""The worst case over classes of priors, as a result."""

from dataclasses import dataclass, field
from typing import Any, Literal

from bnppl.core.result import BULKY, arc_record, plain
from bnppl.graph import DAG, Arc

PriorClass = Literal["ess_by_node", "contamination", "structure_prior"]
MAX_EPSILON = 0.999999
MINOR_SHARE = 0.5  # with a smaller ε, most of the prior is still the stated one


@dataclass(frozen=True)
class NodeBounds:
    """The extremes of a log Bayes factor when each node has hyperparameters of its own.

    `at_low` and `at_high` hold the values that attain them, by hyperparameter and node. `error` is
    numerical if the bounds are `exact`, and otherwise a Monte Carlo standard error.
    """

    low: float
    high: float
    flips: bool
    exact: bool
    error: float
    at_low: dict[str, dict[str, float]]
    at_high: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Contamination:
    """A q was found for which (1 − ε)·p + ε·q overturns the conclusion. A smaller ε may exist."""

    epsilon: float


@dataclass(frozen=True, kw_only=True)
class Breakdown:
    """What it takes to overturn one conclusion: on an `arc`, or on the DAG against a `rival`.

    `side` is the sign of the log posterior odds, and 0 if they are even. It is proved that no
    contamination up to `safe_epsilon` overturns it. `contamination` is None if none up to
    `searched_epsilon` was found to, and all are None if that class is `not_tested`. A structure
    prior must change some DAG's probability by a factor above exp(`log_structure_factor`).
    """

    label: str
    arc: Arc | None
    rival: DAG | None
    present: bool  # false for an arc that the DAG lacks
    log_bayes_factor: float
    log_prior_odds: float
    se: float
    side: int
    ess_by_node: NodeBounds | None
    contamination: Contamination | None
    safe_epsilon: float | None
    searched_epsilon: float | None
    log_structure_factor: float
    not_tested: dict[str, str]  # the reason, by class


@dataclass(frozen=True, kw_only=True)
class Witness:
    """A prior that overturns a conclusion. Its `log_odds` are from scoring both sides afresh.

    `options` state it, when they are added to those of the run. They name the saved `files`.
    """

    prior_class: PriorClass
    conclusion: int  # its index among the conclusions
    description: str
    options: str
    log_odds: float
    files: dict[str, str] = field(metadata=BULKY)


@dataclass(frozen=True)
class ProbabilityBounds:
    """An arc's posterior probability, and its exact extremes over the class of structure priors."""

    tail: str
    head: str
    probability: float
    low: float
    high: float

    def to_plain(self) -> dict[str, Any]:
        return arc_record(self)


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """`ranges` are those of each node's own hyperparameters."""

    ranges: dict[str, tuple[float, float]]
    structure_factor: float
    conclusions: tuple[Breakdown, ...]
    witnesses: tuple[Witness, ...]
    arc_probabilities: tuple[ProbabilityBounds, ...]
    single: bool  # whether the question is one Bayes factor

    def to_plain(self) -> dict[str, Any]:
        shown = plain({name: value for name, value in vars(self).items() if name != "single"})
        return {**plain(self.conclusions[0]), **shown} if self.single else shown
