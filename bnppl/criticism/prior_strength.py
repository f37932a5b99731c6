"""Whether one equivalent sample size can serve all nodes, as likelihood equivalence requires."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from bnppl.core.arrays import Floats
from bnppl.criticism.alarms import POWER, HypothesisTest, untested
from bnppl.criticism.catalogue import ASSUMPTIONS
from bnppl.criticism.findings import Finding, Panel
from bnppl.data.table import split_by_kind
from bnppl.likelihoods.dirichlet.posterior import table_evidence
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.models.relaxed_data import count_table, regressions
from bnppl.problem import Problem

# A node's own strength is log-uniform on this grid: α, or α_W − n + 1 for continuous nodes.
STRENGTHS = np.logspace(-2, 4, 61)
_NOT_ASSUMED = "The prior does not assume it, since nodes have values of their own."


def given_strength(problem: Problem, node: str) -> float:
    dirichlet, gaussian = problem.prior.dirichlet, problem.prior.normal_wishart
    if dirichlet and node in problem.table.states:
        return dirichlet.ess(node)
    assert gaussian is not None
    return gaussian.for_node(node).alpha_w - len(gaussian.names) + 1


def strength_profile(problem: Problem, node: str, parents: Sequence[str]) -> Floats:
    """A family's score at each of STRENGTHS, with the prior's centre held where it is."""
    factors = STRENGTHS / given_strength(problem, node)
    if node in problem.table.states:
        table = count_table(problem, node, parents)
        return np.array([table_evidence(c * table.concentration, table.counts) for c in factors])
    gaussian = problem.prior.normal_wishart
    assert gaussian is not None
    # A mean taken from the data fits them perfectly, and would reward any strength.
    fixed_mean = gaussian.spec.uses_sample_mean or node in gaussian.uncovered
    scores = np.zeros(len(factors))
    for part in regressions(problem, node, parents):
        for index, (strength, factor) in enumerate(zip(STRENGTHS, factors, strict=True)):
            prior = replace(
                part.prior,
                shape=(strength + part.parents.shape[1]) / 2,
                rate=part.prior.rate * factor,
                parent_root=part.prior.parent_root * math.sqrt(factor),
                alpha_mu=part.prior.alpha_mu * (1 if fixed_mean else factor),
            )
            scores[index] += update(replace(part, prior=prior)).log_evidence
    return scores


def averaged(profile: Floats) -> float:
    """The evidence when the strength is unknown."""
    return float(logsumexp(profile) - math.log(len(profile)))


def strength_tests(problem: Problem) -> list[HypothesisTest | Finding]:
    """Categorical nodes are compared with each other, and so are continuous ones."""
    categorical, continuous = split_by_kind(problem.table, problem.conjugate_nodes)
    dirichlet = problem.prior.dirichlet if categorical else None
    gaussian = problem.prior.normal_wishart if continuous else None
    found: list[HypothesisTest | Finding] = []
    if dirichlet and dirichlet.by_node:
        found.append(untested("common_ess", categorical, _NOT_ASSUMED))
    elif dirichlet and not dirichlet.likelihood_equivalent:
        reason = f"The prior ({dirichlet}) sets the α_ijk of each family by its own rule."
        found.append(untested("common_ess", categorical, reason, "Use `local='bde'` to test it."))
    elif dirichlet:
        found += _compare(problem, categorical, "α")
    if gaussian and gaussian.by_node:
        found.append(untested("common_ess", continuous, _NOT_ASSUMED))
    elif gaussian and (gaussian.spec.uses_sample_scale or gaussian.uncovered):
        reason = "The prior's scale was taken from these data, so they cannot judge its weight."
        step = "State a `scale` or `network` to test it."
        found.append(untested("common_ess", continuous, reason, step))
    elif gaussian:
        found += _compare(problem, continuous, "α_W − n + 1")
    return found


def _compare(problem: Problem, nodes: Sequence[str], symbol: str) -> list[HypothesisTest | Finding]:
    if len(nodes) < 2:
        return [untested("common_ess", nodes, f"{nodes[0]} is the only node of its kind.")]
    profiles = {n: strength_profile(problem, n, problem.dag.parents(n)) for n in nodes}
    total = np.sum(list(profiles.values()), axis=0)
    return [
        _own_against_shared(node, own, total - own, symbol, given_strength(problem, node))
        for node, own in profiles.items()
    ]


def _near_top(profile: Floats) -> Floats:
    """The part of a profile that is worth drawing, relative to its maximum."""
    drop = profile - profile.max()
    return np.where(drop > -30, drop, np.nan)


def _own_against_shared(
    node: str, own: Floats, rest: Floats, symbol: str, given: float
) -> HypothesisTest:
    """A Bayes factor above 1/p occurs with probability under p (Markov's inequality)."""
    log_bayes_factor = averaged(own) + averaged(rest) - averaged(own + rest)
    best, others, common = (STRENGTHS[np.argmax(scores)] for scores in (own, rest, own + rest))

    def missed(threshold: float) -> tuple[float, str]:
        logs, weights = np.log(STRENGTHS), softmax([own, rest], axis=1)
        variance = float(np.sum(weights @ logs**2 - (weights @ logs) ** 2))
        sd, span = math.sqrt(max(variance, 0.01)), float(np.ptp(logs))
        occam = math.log(max(1.0, span / (sd * math.sqrt(2 * math.pi))))
        size = math.exp(
            min(span, sd * (math.sqrt(2 * (occam - math.log(threshold))) + ndtri(POWER)))
        )
        reach = (
            f"The data say too little about one node's best {symbol} to compare it with the rest."
            if size > ASSUMPTIONS["common_ess"].gross
            else f"A node whose best {symbol} is up to {size:.0f} times the others', or as far "
            "below it, could have been missed."
        )
        return size, f"{reach} The best common value is {common:.3g}; the prior has {given:g}."

    curve, trend = (STRENGTHS, _near_top(own)), np.array([STRENGTHS, _near_top(rest)])
    return HypothesisTest(
        assumption="common_ess",
        nodes=(node,),
        p_value=math.exp(min(0.0, -log_bayes_factor)),
        effect=float(max(best / others, others / best)),
        seen=f"It is best served by {symbol} = {best:.3g} and the other nodes by {others:.3g} "
        f"(log Bayes factor {log_bayes_factor:.1f}); the prior has {given:g}.",
        missed=missed,
        panel=Panel(symbol, "score below its best", *curve, "line", trend=trend, log_x=True),
    )
