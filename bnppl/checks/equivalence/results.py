"""The result of `equivalence`."""

from dataclasses import dataclass, field

from bnppl.core.result import BULKY, TableResult, Verdict
from bnppl.graph import DAG


@dataclass(frozen=True)
class Level:
    """One level's own verdict. A level that `applies` to nothing is left out of the overall one.

    `max_gap` and `tolerance` are in nats, and `tested` counts reversals, members or families.
    """

    verdict: Verdict
    detail: str
    applies: bool = True
    tested: int = 0
    max_gap: float | None = None
    tolerance: float | None = None
    p_values: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Member:
    """A member's log evidence less that of the DAG that was asked about. None if not computed."""

    dag: DAG
    closed_form: float | None
    sampled: float | None = None
    se: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equivalence(TableResult):
    """Whether equivalent DAGs are treated alike. `tested` of the class's `members` were compared.

    `max_gap` is how far their closed forms lie from the DAG's, in nats; None if there are none.
    """

    kind = "equivalence"

    dag: DAG
    verdict: Verdict
    members: int
    tested: int
    max_gap: float | None
    levels: dict[str, Level]
    interventional: bool
    seed: int
    data_sha256: str
    compared: tuple[Member, ...] = field(metadata=BULKY)
