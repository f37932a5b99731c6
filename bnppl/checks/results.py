"""The settings of a cross-check, and its result."""

import math
import numbers
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from bnppl.checks.verdicts import Total, compare_claim
from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, require_choice, require_positive, require_whole
from bnppl.core.result import BULKY, TableResult, Verdict
from bnppl.graph import DAG
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.estimate import (
    MAX_EFFORT,
    METHODS,
    SAMPLERS,
    Method,
    NestedPath,
    Request,
    Sampler,
)

if TYPE_CHECKING:
    from bnppl.completion.classes import HiddenClasses

COMPLETION = "completion"  # the name of the sum over completions among the estimates
MAX_SAMPLED_MEMBERS = 50
# The other estimators cross the whole prior, so the same error costs them hundreds of times more.
SLACK = 5.0

Methods = Method | Literal["both", "all"]
_SETS: dict[str, tuple[Method, ...]] = {"both": ("bridge", "nested"), "all": METHODS}
_SETS |= {method: (method,) for method in METHODS}


@dataclass(frozen=True)
class Settings:
    method: Methods = "both"
    target_se: float = 0.1
    joint: bool = False
    claim: float | None = None
    effort: float = 1.0
    sampled_members: int = 3  # of the equivalence class, the DAG itself included
    seed: int = 0
    sampler: Sampler = "hmc"

    def __post_init__(self) -> None:
        require_choice("`method`", self.method, tuple(_SETS))
        require_choice("`sampler`", self.sampler, SAMPLERS)
        if self.sampler != "hmc" and "bridge" not in self.methods:
            raise InputError("Only the bridge uses `sampler`. Use `method='bridge'`.")
        require_positive("`target_se`", self.target_se, 1e-12, 1e12)
        require_positive("`effort`", self.effort, most=MAX_EFFORT)
        require_whole("`seed`", self.seed)
        require_whole("`sampled_members`", self.sampled_members, most=MAX_SAMPLED_MEMBERS)
        if self.claim is not None and not (
            isinstance(self.claim, numbers.Real) and math.isfinite(self.claim)
        ):
            raise InputError(
                f"`claim` must be a finite log marginal likelihood in nats; got {self.claim!r}."
            )

    @property
    def methods(self) -> tuple[Method, ...]:
        return _SETS[self.method]

    def target_for(self, method: str) -> float:
        return self.target_se * (1 if method in ("bridge", COMPLETION) else SLACK)

    def request(self, method: Method, *stream: int, scale: float = 1.0) -> Request:
        """What to ask of an estimator, with a target error that is `scale` times the usual."""
        target_se = self.target_for(method) * scale
        return Request([self.seed, *stream], target_se, self.effort, self.sampler)


@dataclass(frozen=True)
class FamilyEstimate:
    """`gap` is the estimate less the closed form, or less the other estimator if there is none."""

    log_evidence: float
    se: float
    gap: float
    verdict: Verdict
    problems: tuple[str, ...]
    blocks: int


@dataclass(frozen=True)
class Estimate:
    """One estimator's total. With a claim, `gap` is measured from the claim."""

    log_evidence: float
    se: float
    gap: float
    verdict: Verdict
    smallest_error_caught: float | None
    problems: tuple[str, ...]
    families: dict[str, FamilyEstimate]


@dataclass(frozen=True)
class Diagnostics:
    """The worst over all blocks. The first five are of the bridge's chains."""

    max_rhat: float | None
    min_ess: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None
    divergences: int
    min_weight_ess: float | None
    min_insertion_p: float | None
    blocks: int
    max_doubling_z: float | None
    # A mode with less of a block's prior could have been missed. None if none is looked for.
    resolution: float | None
    stand_ins: int  # blocks in which tempered sampling took the place of nested sampling


@dataclass(frozen=True)
class MemberGap:
    """An equivalent DAG's sampled log evidence, less that of the DAG under test."""

    dag: DAG
    gap: float
    se: float
    verdict: Verdict
    problems: tuple[str, ...]


@dataclass(frozen=True)
class ClassCheck:
    """`max_gap` is between closed forms. The verdict counts only where equivalence is promised."""

    members: int
    tested: int
    max_gap: float | None
    verdict: Verdict
    promised: bool = True
    sampled: tuple[MemberGap, ...] = ()


@dataclass(frozen=True)
class RawRowCheck:
    """The whole-network model on raw rows against the sum of the blocks."""

    verdict: Verdict
    max_gap: float
    failed: dict[str, float]
    made_up: bool = False  # whether the rows only stand for a covariance matrix


@dataclass(frozen=True)
class InputCheck:
    """The table and the prior that both routes were given, against those that were stated."""

    verdict: Verdict
    covers: tuple[str, ...]
    failures: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class BlockTrace:
    """The chains of one block, in the sampler's own coordinates, the worst mixed first."""

    label: str
    draws: dict[str, Floats]  # (chain, draw)
    diverging: Flags
    max_rhat: float
    min_ess: float
    problems: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Check(TableResult):
    """`reasons` says, for any verdict but agree, what went wrong, where, and what to try."""

    kind = "check"

    verdict: Verdict
    reasons: tuple[str, ...]
    smallest_error_caught: float | None
    dag: DAG
    log_marginal_likelihood: float | None
    se: float | None  # of that score, which is estimated under some likelihoods
    families: dict[str, float]
    family_se: dict[str, float]
    claim: float | None
    estimates: dict[str, Estimate]
    equivalence: ClassCheck
    diagnostics: Diagnostics
    tie: RawRowCheck | None
    inputs: InputCheck | None
    approximations: dict[str, float]
    hidden: "tuple[HiddenClasses, ...]"
    left_out: dict[str, str]  # why an estimator is not among them
    settings: Settings
    seed: int
    data_sha256: str
    worst_blocks: tuple[BlockTrace, ...] = field(metadata=BULKY)
    nested_paths: dict[str, NestedPath] = field(metadata=BULKY)  # of the noisiest blocks
    posterior: PosteriorDraws | None = field(metadata=BULKY)


def estimator_name(method: str) -> str:
    return "the sum over completions" if method == COMPLETION else f"{method} sampling"


def score_name(se: float | None) -> str:
    """What to call a score with this standard error."""
    return "importance-sampling score" if se else "closed form"


def refutes_value(check: Check) -> bool:
    """Whether sampling contradicts the number itself, and not only something else in the run."""
    value = check.log_marginal_likelihood if check.claim is None else check.claim
    return value is not None and any(
        check.claim is None
        or compare_claim(Total(e.log_evidence, e.se, e.problems), value).verdict == "disagree"
        for e in check.estimates.values()
        if e.verdict == "disagree"
    )


def confirms_closed_form(check: Check) -> bool:
    """A wrong claim casts no doubt on our own formula, if that agrees in every family."""
    families = {f.verdict for found in check.estimates.values() for f in found.families.values()}
    counts_hold = all(own is None or own.verdict == "agree" for own in (check.tie, check.inputs))
    only_claim = check.claim is not None and families == {"agree"} and counts_hold
    return check.verdict == "agree" or only_claim
