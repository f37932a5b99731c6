"""The evidence of families under relaxed models: asked for together, sampled in one batch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bnppl.checks.verdicts import add_up
from bnppl.core.errors import InputError
from bnppl.criticism.conjugate import standard_score
from bnppl.criticism.findings import RelaxedFit
from bnppl.graph import Family
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.models.relaxed_data import hierarchical_arrays, regressions
from bnppl.problem import Problem
from bnppl.samplers.estimate import BlockEstimate, Request

if TYPE_CHECKING:
    from bnppl.samplers.target import Block

HIERARCHICAL = ("hierarchical", "hierarchical_nodes")
# These likelihoods cost rows × draws, so larger tables are compared on a random sample of rows.
ROW_BY_ROW, MAX_SAMPLED_ROWS = ("student-t", "varying-variance"), 5000
MAX_CONFIGURATIONS, MAX_CELLS, MAX_PARAMETERS = 24, 8000, 100
MAX_BLOCKS = 2000  # about half an hour on one core
BLOCK_SE = 0.1


class EvidenceRequest(NamedTuple):
    relaxation: str
    families: tuple[Family, ...]
    sampled_rows: bool = False

    @classmethod
    def of(cls, relaxation: str, node: str, parents: Iterable[str]) -> EvidenceRequest:
        return cls(relaxation, ((node, tuple(sorted(parents))),))


@dataclass(frozen=True, eq=False)
class RelaxedEvidence:
    """A relaxed model's log evidence, and the standard model's on the same rows."""

    relaxed: float
    standard: float
    rows: int
    estimates: tuple[BlockEstimate, ...] = ()
    refusal: str | None = None
    scored_se: float = 0.0  # of the scores that importance sampling gave

    @property
    def se(self) -> float:
        return math.hypot(add_up(self.estimates).se, self.scored_se)

    @property
    def problems(self) -> tuple[str, ...]:
        return (self.refusal,) if self.refusal else add_up(self.estimates).problems

    def record(self, relaxation: str, nodes: Sequence[str]) -> RelaxedFit:
        passed, bridged = not self.problems, self.estimates or self.refusal
        return RelaxedFit(
            relaxation=relaxation,
            nodes=tuple(nodes),
            method="importance" if self.scored_se else "bridge" if bridged else "exact",
            rows=self.rows,
            log_evidence=self.relaxed if passed else None,
            log_bayes_factor=self.relaxed - self.standard if passed else None,
            se=self.se if passed else None,
            max_rhat=max((e.max_rhat for e in self.estimates if e.max_rhat), default=None),
            min_ess=min((e.min_ess for e in self.estimates if e.min_ess), default=None),
            divergences=sum(estimate.divergences for estimate in self.estimates),
            problems=self.problems,
        )


class Evidences:
    """Remembers every estimate, so that no family is sampled twice."""

    def __init__(self, problem: Problem, seed: int, effort: float = 1.0) -> None:
        self.problem, self.sample, self.seed, self.effort = problem, problem, seed, effort
        self._known: dict[EvidenceRequest, RelaxedEvidence] = {}
        table = problem.table
        if {*table.continuous} & {*problem.conjugate_nodes} and table.rows > MAX_SAMPLED_ROWS:
            rows = np.random.default_rng(seed).choice(table.rows, MAX_SAMPLED_ROWS, replace=False)
            self.sample = replace(problem, table=table.take(np.sort(rows)))

    def __getitem__(self, request: EvidenceRequest) -> RelaxedEvidence:
        self.fetch([request])
        return self._known[request]

    def on_sample(self, request: EvidenceRequest) -> EvidenceRequest:
        """The request on the rows that the row-by-row likelihoods use, to compare it with them."""
        same = self.sample is self.problem or request.relaxation in ROW_BY_ROW
        return request._replace(sampled_rows=not same)

    def fetch(self, requests: Iterable[EvidenceRequest]) -> None:
        plans = {r: self._plan(r) for r in dict.fromkeys(requests) if r not in self._known}
        if not plans:
            return
        from bnppl.likelihoods.relaxed.blocks import padded_alike
        from bnppl.samplers.blocks import estimate_parts

        blocks = padded_alike([block for _, blocks in plans.values() for block in blocks])
        if len(blocks) > MAX_BLOCKS:
            raise InputError(
                f"The relaxed models need {len(blocks):,} sampled integrals, and the most is "
                f"{MAX_BLOCKS:,}. Use `quick`, or check a part of the DAG at a time."
            )
        target_se = BLOCK_SE * math.sqrt(max(len(blocks), 1))
        each = iter(blocks)
        parts = {request: [next(each) for _ in own] for request, (_, own) in plans.items()}
        asked = Request([self.seed, len(self._known)], target_se, self.effort)
        found = estimate_parts(parts, "bridge", asked)
        for request, (known, _) in plans.items():
            total = known.relaxed + add_up(found[request]).log_evidence
            self._known[request] = replace(known, relaxed=total, estimates=tuple(found[request]))

    def _plan(self, request: EvidenceRequest) -> tuple[RelaxedEvidence, list[Block]]:
        """The part of the evidence that needs no sampling, and the blocks that hold the rest."""
        from bnppl.likelihoods.relaxed.blocks import hierarchical_block, regression_block

        relaxation, families, sampled_rows = request
        problem = self.sample if sampled_rows or relaxation in ROW_BY_ROW else self.problem
        standard = math.fsum(standard_score(problem, *family) for family in families)
        known = RelaxedEvidence(0.0, standard, problem.table.rows)
        if relaxation in HIERARCHICAL:
            arrays = hierarchical_arrays(problem, families, relaxation == "hierarchical_nodes")
            if max(a.size for a in arrays.values()) > MAX_CELLS:
                return replace(known, refusal=f"it has over {MAX_CELLS:,} cells"), []
            if len(arrays["widths"]) > MAX_PARAMETERS:
                return replace(known, refusal=f"it has over {MAX_PARAMETERS} states"), []
            return known, [hierarchical_block(arrays)]
        parts = regressions(problem, *families[0])
        if len(parts) > MAX_CONFIGURATIONS:
            refusal = f"its categorical parents have over {MAX_CONFIGURATIONS} configurations"
            return replace(known, refusal=refusal), []
        exact, blocks = 0.0, []
        for part in parts:
            block = regression_block(part, {relaxation})
            if block.data.keys() & {"curves", "spreads", "tail_median"}:
                blocks.append(block)
            else:  # nothing is relaxed without a continuous parent
                exact += update(part).log_evidence
        return replace(known, relaxed=exact), blocks
