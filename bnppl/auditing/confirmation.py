"""Settle a departure by bridge sampling, which uses neither the closed form nor the function."""

import math
from dataclasses import replace

from bnppl.auditing.results import Finding, Sampled
from bnppl.exact.scorer import Scorer
from bnppl.graph.dag import DAG
from bnppl.models.blocks import family_blocks
from bnppl.problem import Problem
from bnppl.samplers.blocks import estimate_blocks

_STANDARD_ERRORS = 4


def confirmed(finding: Finding, scorer: Scorer, seed: int) -> Finding:
    if finding.expected is None or finding.found is None:
        return finding
    dag = DAG({**dict.fromkeys(scorer.names, ()), finding.node: finding.parents})
    problem = Problem(scorer.table, dag, scorer.prior, ())
    blocks = estimate_blocks(family_blocks(problem, finding.node, finding.parents), seed=seed)
    estimate = math.fsum(block.log_evidence for block in blocks)
    se = math.hypot(*(block.se for block in blocks))
    ours, theirs = (
        abs(value - estimate) <= _STANDARD_ERRORS * se + 1e-9
        for value in (finding.expected, finding.found)
    )
    if any(block.problems for block in blocks) or not math.isfinite(estimate + se):
        sampled = Sampled(estimate, se, "inconclusive")
    elif ours:
        sampled = Sampled(estimate, se, "both" if theirs else "closed_form")
    else:
        sampled = Sampled(estimate, se, "function" if theirs else "neither")
    return replace(finding, bridge=sampled)
