"""Settle a departure by bridge sampling, which uses neither the closed form nor the function."""

from dataclasses import replace
from typing import Any

from bnppl.auditing.results import BridgeEstimate, Departure
from bnppl.checks.sampled import sampled_totals
from bnppl.checks.verdicts import Total, compare
from bnppl.graph.dag import DAG
from bnppl.problem import Problem
from bnppl.scoring.scorer import Scorer

_SUPPORTS = {
    ("agree", "agree"): "both",
    ("agree", "disagree"): "closed_form",
    ("disagree", "agree"): "function",
    ("disagree", "disagree"): "neither",
}


def confirmed(finding: Departure, scorer: Scorer, seed: int) -> Departure:
    if finding.expected is None or finding.found is None:
        return finding
    dag = DAG({**dict.fromkeys(scorer.names, ()), finding.node: finding.parents})
    problem = Problem(scorer.table, dag, scorer.prior, ())
    [total] = sampled_totals(problem, [[(finding.node, finding.parents)]], seed)
    ours, theirs = (compare(total, Total(v)).verdict for v in (finding.expected, finding.found))
    supports: Any = _SUPPORTS.get((ours, theirs), "inconclusive")
    return replace(finding, bridge=BridgeEstimate(total.log_evidence, total.se, supports))
