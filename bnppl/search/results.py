"""The posterior over structures, as a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from bnppl.core.arrays import Floats
from bnppl.core.result import BULKY, TableResult, arc_record
from bnppl.graph import DAG, Arc
from bnppl.scoring.effects import Effect

_MIN_TIMES_DRAWN = 5


@dataclass(frozen=True)
class StructureClass:
    """An equivalence class, through its best allowed member `dag`.

    `size` and `probability` are those of its allowed members. `arcs` point the same way in all
    of them. `log_structure_prior` is `dag`'s, up to a constant that all structures share.
    """

    dag: DAG
    log_marginal_likelihood: float
    log_structure_prior: float
    probability: float
    estimated: bool  # whether `probability` rests on a sample
    size: int
    arcs: tuple[Arc, ...]
    edges: tuple[Arc, ...]
    change: str  # from the best structure's class
    se: float  # of the score


@dataclass(frozen=True)
class Link:
    """The posterior probability of an arc, or of an adjacency. `se` is 0 when it is exact.

    One that is not `allowed` was not tested, and its probability is None.
    """

    tail: str
    head: str
    probability: float | None
    se: float

    @property
    def allowed(self) -> bool:
        return self.probability is not None

    def to_plain(self) -> dict[str, Any]:
        return arc_record(self) | {"allowed": self.allowed}


def probabilities(links: Iterable[Link]) -> dict[Arc, float]:
    """Those of the links that are allowed, by their ends and in their order."""
    return {
        (link.tail, link.head): link.probability for link in links if link.probability is not None
    }


@dataclass(frozen=True)
class ChainDiagnostics:
    """Over the log posterior, the number of arcs and each arc that is in doubt."""

    chains: int
    draws: int
    max_rhat: float
    min_ess: float
    max_spread: float  # between two chains' probabilities for one arc
    searches_agreeing: int | None  # None for chains over missing cells, which make no search
    problems: tuple[str, ...]
    log_posterior: Floats = field(metadata=BULKY)  # (chains, draws), up to a constant
    exchange_rate: float | None = None  # with the tempered orders, at the end of the warm-up

    def resolves(self, probability: float) -> bool:
        """Whether a class was drawn often enough for its frequency to mean something."""
        return round(probability * self.chains * self.draws) >= _MIN_TIMES_DRAWN


@dataclass(frozen=True)
class Approximation:
    """Of so many `families` without a closed form, some were `corrected` by importance sampling.

    The rest keep Laplace's approximation, and hold at most `uncorrected_share` of a node's
    posterior.
    """

    families: int
    corrected: int
    largest_correction: float
    uncorrected_share: float


@dataclass(frozen=True)
class Prediction:
    """Columns with one value for each new row, averaged over `structures` DAGs.

    Those that hold the share `exact_share` of the posterior have their exact weights. The rest
    of it is represented by draws.
    """

    target: str | None
    columns: dict[str, tuple[Any, ...]]
    structures: int
    exact_share: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Structures(TableResult):
    """`best` is the DAG with the highest score plus log structure prior, with its class."""

    kind = "structures"

    method: Literal["exact", "mcmc"]
    best: StructureClass
    best_is_proven: bool
    rescoring_gap: float | None = None  # between its score and a second computation of it
    classes: tuple[StructureClass, ...]
    classes_proven: int  # so many of `classes` are known to be the most probable of all
    arcs: tuple[Link, ...]
    adjacencies: tuple[Link, ...]
    expected_arcs: float
    effects: tuple[Effect, ...] = ()  # in the best DAG
    directions_from_form: tuple[Arc, ...] = ()  # which independences and constraints leave open
    parent_limit_binds: tuple[str, ...] = ()
    approximation: Approximation | None = None
    structures_allowed: int | None
    constraints: dict[str, Any]
    structure_prior: dict[str, Any]
    diagnostics: ChainDiagnostics | None
    prediction: Prediction | None
    seed: int
    given: StructureClass | None  # the class of `dag`, through that DAG itself
    data_sha256: str

    @property
    def problems(self) -> tuple[str, ...]:
        return self.diagnostics.problems if self.diagnostics else ()
