"""Parameter independence, against hierarchical priors within a node and across nodes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from bnppl.checks.verdicts import Total, compare
from bnppl.core.arrays import Floats
from bnppl.criticism.alarms import finding, untested
from bnppl.criticism.evidences import EvidenceRequest, Evidences
from bnppl.criticism.findings import Finding, Panel
from bnppl.data.table import split_by_kind
from bnppl.graph import Family
from bnppl.likelihoods.hierarchical.arrays import Arrays, hierarchical_log_likelihood
from bnppl.likelihoods.strata import strata
from bnppl.models.relaxed_data import hierarchical_arrays
from bnppl.problem import Problem

ASSUMPTION_OF = {
    "hierarchical": "local_parameter_independence",
    "hierarchical_nodes": "global_parameter_independence",
}
LOG_RANGE = 14.0


def hierarchical_requests(problem: Problem) -> list[EvidenceRequest]:
    """Each node with several parent configurations, and each kind of node all together."""
    table, requests = problem.table, []
    for node in problem.conjugate_nodes:
        parents = problem.dag.parents(node)
        if len(strata(table, node, split_by_kind(table, parents)[0])[1]) > 1:
            requests.append(EvidenceRequest.of("hierarchical", node, parents))
    for nodes in split_by_kind(table, problem.conjugate_nodes):
        families = tuple((n, problem.dag.parents(n)) for n in nodes if table.observed_for(n).rows)
        if len(families) > 1:
            requests.append(EvidenceRequest("hierarchical_nodes", families))
    return requests


def evidence_at(problem: Problem, families: Sequence[Family], hyper: Floats) -> float:
    """The evidence under the prior across nodes, with its hyperparameters fixed."""
    arrays = hierarchical_arrays(problem, families, True)
    return float(hierarchical_log_likelihood(np, hyper, arrays))


def shared_mode(problem: Problem, families: Sequence[Family]) -> Floats:
    """The most probable hyperparameters of the prior across nodes."""
    arrays = hierarchical_arrays(problem, families, True)
    widths = arrays["widths"]

    def loss(z: Floats) -> float:
        return z @ z / 2 - hierarchical_log_likelihood(np, widths * z, arrays)

    return widths * minimize(loss, 0 * widths, bounds=[(-6, 6)] * len(widths)).x


def best_independent(arrays: Arrays) -> float:
    """The highest evidence that the standard prior reaches by a change of strength and scale.

    A hierarchical prior must beat this, or it could win by a better α with nothing shared.
    """
    free, size = (1 if "counts" in arrays else 2), len(arrays["widths"])

    def loss(values: Floats) -> float:
        return -float(hierarchical_log_likelihood(np, np.pad(values, (0, size - free)), arrays))

    starts = [np.pad([strength], (0, free - 1)) for strength in np.arange(-LOG_RANGE, LOG_RANGE)]
    return -minimize(loss, min(starts, key=loss), bounds=[(-LOG_RANGE, LOG_RANGE)] * free).fun


def hierarchical_findings(
    problem: Problem, evidences: Evidences | None, budget: float
) -> list[Finding]:
    """Under independence, a Bayes factor above 1/p has chance below p (Markov's inequality)."""
    requests, findings = hierarchical_requests(problem), []
    plain = len(problem.conjugate_nodes) == len(problem.dag.nodes)
    for assumption, reason in (
        ("hierarchical", "No node has several configurations of categorical parents."),
        ("hierarchical_nodes", "It takes two nodes of one kind."),
    ):
        if all(request.relaxation != assumption for request in requests):
            reason = reason if plain else "It is tested only for nodes with the conjugate model."
            findings.append(untested(ASSUMPTION_OF[assumption], problem.dag.nodes, reason))
    if evidences:
        evidences.fetch(requests)
    for request in requests:
        if evidences:
            findings.append(_judge(problem, request, evidences, math.log(len(requests) / budget)))
        else:
            nodes = [node for node, _ in request.families]
            findings.append(needs_sampling(ASSUMPTION_OF[request.relaxation], nodes))
    return findings


def needs_sampling(assumption: str, nodes: Sequence[str]) -> Finding:
    return untested(assumption, nodes, "It needs sampling.", "Run without `quick`.")


def failed_diagnostics(assumption: str, nodes: Sequence[str], problems: Sequence[str]) -> Finding:
    reason = f"The relaxed model failed its diagnostics: {'; '.join(problems)}."
    return untested(assumption, nodes, reason, "Try a higher `effort`, or a smaller family.")


def _gap(nats: float) -> str:
    return f"{abs(nats):,.1f} nats {'below' if nats < 0 else 'above'}"


def _judge(problem: Problem, request: EvidenceRequest, evidences: Evidences, bar: float) -> Finding:
    assumption, evidence = ASSUMPTION_OF[request.relaxation], evidences[request]
    nodes = [node for node, _ in request.families]
    if evidence.problems:
        return failed_diagnostics(assumption, nodes, evidence.problems)
    across_nodes = request.relaxation == "hierarchical_nodes"
    arrays = hierarchical_arrays(problem, request.families, across_nodes)
    best = max(best_independent(arrays), evidence.standard)
    sampled = Total(evidence.relaxed, evidence.se)
    log_bayes_factor, _, needed, _, verdict = compare(sampled, Total(best), margin=bar)
    heights = np.array([best, evidence.relaxed]) - evidence.standard
    ticks = ("best independent", "hierarchical")
    panel = Panel("prior", "nats over the given one", np.arange(2.0), heights, "bars", ticks=ticks)
    shared = {"effect": log_bayes_factor, "panel": panel}
    seen = (
        f"A prior that shares strength scores {_gap(log_bayes_factor)} the best independent prior, "
        f"and {_gap(heights[1])} the given one (± {evidence.se:.2g})."
    )
    if log_bayes_factor > 0 and verdict == "disagree":
        return finding(assumption, nodes, "violated", seen, **shared)
    detail = f"No violation found. {seen} A gain under {needed:.1f} could have been missed."
    return finding(assumption, nodes, "holds", detail, missed=needed, **shared)
