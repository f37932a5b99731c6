"""The result of a cross-check."""

from __future__ import annotations

from dataclasses import dataclass, field

from bnppl.checks.settings import Settings
from bnppl.checks.verdicts import Total, compare
from bnppl.core.arrays import Flags, Floats
from bnppl.core.result import BULKY, TableResult, Verdict
from bnppl.graph.dag import DAG
from bnppl.samplers.draws import PosteriorDraws
from bnppl.samplers.estimate import NestedPath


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
    families: dict[str, float]
    claim: float | None
    estimates: dict[str, Estimate]
    equivalence: ClassCheck
    diagnostics: Diagnostics
    tie: RawRowCheck | None
    approximations: dict[str, float]
    settings: Settings
    seed: int
    data_sha256: str
    worst_blocks: tuple[BlockTrace, ...] = field(metadata=BULKY)
    nested_paths: dict[str, NestedPath] = field(metadata=BULKY)  # of the noisiest blocks
    posterior: PosteriorDraws | None = field(metadata=BULKY)


def refutes_value(check: Check) -> bool:
    """Whether sampling contradicts the number itself, and not only something else in the run."""
    value = check.log_marginal_likelihood if check.claim is None else check.claim
    return value is not None and any(
        compare(Total(e.log_evidence, e.se, e.problems), Total(value)).verdict == "disagree"
        or (check.claim is None and e.verdict == "disagree")
        for e in check.estimates.values()
    )


def confirms_closed_form(check: Check) -> bool:
    """A wrong claim casts no doubt on our own formula, if that agrees in every family."""
    families = {f.verdict for found in check.estimates.values() for f in found.families.values()}
    counts_hold = check.tie is None or check.tie.verdict == "agree"
    only_claim = check.claim is not None and families == {"agree"} and counts_hold
    return check.verdict == "agree" or only_claim
