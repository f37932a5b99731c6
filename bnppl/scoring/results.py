"""A score, as a result."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bnppl.core.result import BULKY, Result, TableResult
from bnppl.graph import DAG
from bnppl.scoring.effects import Effect

if TYPE_CHECKING:
    from bnppl.completion.classes import HiddenClasses


@dataclass(frozen=True)
class StateCount:
    """One choice of the hidden nodes' numbers of `states`. All have the same prior probability."""

    states: dict[str, int]
    log_marginal_likelihood: float
    se: float
    probability: float
    approximations: dict[str, float]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Score(TableResult):
    """A log marginal likelihood in nats. It never includes a structure prior.

    Families that missing cells join have one entry in `families`, as in "A + B". If several
    `state_counts` were compared, the other fields are those of the most probable.
    """

    kind = "score"

    dag: DAG
    log_marginal_likelihood: float
    se: float  # its Monte Carlo standard error
    families: dict[str, float]
    family_se: dict[str, float]
    effects: tuple[Effect, ...] = ()
    approximations: dict[str, float] = field(default_factory=dict)  # where cells are missing
    hidden: "tuple[HiddenClasses, ...]" = ()
    state_counts: tuple[StateCount, ...] = ()
    # When it saves, the command adds the parameters' posterior, so that its files are saved too.
    posterior: Result | None = field(default=None, metadata=BULKY)
