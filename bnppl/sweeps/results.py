"""Whether a conclusion survives another prior, as a result."""

from dataclasses import dataclass, field
from typing import Any, Literal

from bnppl.core.arrays import Floats
from bnppl.core.result import BULKY, TableResult, Verdict, arc_record
from bnppl.graph import DAG, Arc
from bnppl.sweeps.worst_case.results import WorstCase

HELD = "Not varied by the sweep:"
UNDECIDED = "They count for neither side, so a change of sign among them is not called a flip."


@dataclass(frozen=True)
class Flip:
    """As `parameter` rises through `at`, the conclusion goes from `before` to `after`.

    Those are model strings, or "present" and "absent" when the flip is about one `arc`. `change`
    says it in words, and `change_back` says what happens on the way down. `given` holds the other
    varied hyperparameter, if there is one.
    """

    parameter: str
    at: float
    before: str
    after: str
    change: str
    change_back: str
    arc: Arc | None
    given: dict[str, float]
    se: float = 0.0  # of `at`, where scores are estimated


@dataclass(frozen=True)
class ArcFinding:
    """An arc's log Bayes factor or probability: at the reference prior, and over the grid.

    `present` says whether the DAG, or the winner, has the arc. `favoured` says whether the
    evidence is for it (for a winner: for the adjacency). `status` is "robust", "fragile", or
    "direction" when the winners all join the pair and differ only in how.
    """

    tail: str
    head: str
    present: bool
    favoured: bool
    status: str
    value: float
    low: float
    high: float
    se: float = 0.0  # of an estimated log Bayes factor at the reference prior

    @property
    def label(self) -> str:
        return f"{self.tail}→{self.head}"

    @property
    def robust(self) -> bool:
        return self.status == "robust"

    def to_plain(self) -> dict[str, Any]:
        return arc_record(self)


@dataclass(frozen=True)
class Integrated:
    """The conclusion with one hyperparameter integrated out. `change` is empty if it stands."""

    hyperprior: str
    log_evidence: float
    posterior_mean: float
    conclusion: str
    change: str
    log_bayes_factor: float | None
    values: Floats = field(metadata=BULKY)

    @property
    def changed(self) -> bool:
        return bool(self.change)


@dataclass(frozen=True)
class ParameterFinding:
    """One varied hyperparameter, with any other held at its reference value."""

    parameter: str
    symbol: str
    low: float
    high: float
    floor: float | None  # the grid is even in log(value − floor), or in the value if None
    reference: float
    holds_from: float
    holds_to: float
    optimum: float
    optimum_log_evidence: float
    optimum_at_edge: bool
    optimum_change: str
    optimum_versus: float | None
    integrated: Integrated


@dataclass(frozen=True)
class Derivative:
    """Slopes with respect to one hyperparameter at the stated prior. `values` has every arc's."""

    parameter: str
    at: float
    log_evidence: float
    log_bayes_factor: float | None
    steepest_arc: Arc | None
    steepest: float | None
    values: Floats = field(metadata=BULKY)


@dataclass(frozen=True)
class UnitCheck:
    """`largest_shift` is in a log Bayes factor or in the probability of an arc or adjacency."""

    transformation: str
    change: str
    largest_shift: float

    @property
    def changed(self) -> bool:
        return bool(self.change)


@dataclass(frozen=True)
class Verification:
    """A log marginal likelihood or log Bayes factor, in closed form and by bridge sampling."""

    where: dict[str, float]
    what: str
    exact: float
    sampled: float
    se: float
    verdict: Verdict
    reasons: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity(TableResult):
    """`dag` is the one given, or the winner at the reference prior.

    `values[point, arc]` are the log Bayes factors or arc probabilities on the `grid`.
    """

    kind = "sensitivity"

    headline: str = field()
    question: Literal["arcs", "bayes_factor", "winner"]
    robust: bool
    conclusion: str
    dag: DAG
    versus: DAG | None
    differences: dict[str, tuple[Arc, ...]] | None = None  # the arcs that only one of the two has
    se: float  # of the DAG's score at the stated prior, where scores are estimated
    log_prior_odds: float | None
    undirected: tuple[Arc, ...]  # the winner's arcs that its class does not orient
    parameters: tuple[ParameterFinding, ...]
    flips: tuple[Flip, ...]
    grid: tuple[dict[str, Any], ...]
    arcs: tuple[ArcFinding, ...]
    values: Floats = field(metadata=BULKY)
    derivatives: tuple[Derivative, ...]
    units: tuple[UnitCheck, ...]
    verification: tuple[Verification, ...]
    verdict: Verdict | None
    constraints: dict[str, Any]
    structure_prior: dict[str, Any]
    data_sha256: str
    seed: int
    worst_case: WorstCase | None

    @property
    def tried_stated_prior(self) -> bool:
        """If not, the conclusion is that of the nearest prior in the range."""
        stated = {slope.parameter: slope.at for slope in self.derivatives}
        return all(stated.get(found.parameter) == found.reference for found in self.parameters)
