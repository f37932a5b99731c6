"""Does a violation matter? Weigh the family's arcs again under the model that repairs it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.conjugate import autoregressive_evidence, split_evidence, standard_score
from bnppl.criticism.evidences import Evidences, RelaxedEvidence, Request
from bnppl.criticism.findings import ArcWeight, Finding, RelaxedFit
from bnppl.criticism.prior_strength import averaged, strength_profile
from bnppl.criticism.ties import evidence_at, shared_mode
from bnppl.models.relaxed_data import matched_logs, strata
from bnppl.problem import Problem

LIKELIHOOD_REMEDIES = {
    "normality": "student_t",
    "outliers": "student_t",
    "constant_variance": "varying_variance",
    "linearity": "nonlinear",
}
SAMPLED_REMEDIES = {**LIKELIHOOD_REMEDIES, "local_parameter_independence": "hierarchical"}
EXACT_REMEDIES = {
    "independence": "added_arc",
    "drift": "periods",
    "serial_dependence": "lagged",
    "groups": "group",
    "prior_conflict": "own_ess",
    "common_ess": "own_ess",
}
CORRELATIONS = np.linspace(-0.99, 0.99, 100)

# A relaxed family's evidence, as a function of its parents.
Weigh = Callable[[Sequence[str]], RelaxedEvidence]


class Reweighing:
    """Collects the relaxed fits and the arc weights behind each finding's `matters`."""

    def __init__(self, problem: Problem, evidences: Evidences | None) -> None:
        self.problem, self.evidences = problem, evidences
        self.fits: dict[tuple[str, tuple[str, ...]], RelaxedFit] = {}
        self.arcs: dict[ArcWeight, None] = {}

    def _exact(self, node: str, evidence: Callable[[Sequence[str]], float]) -> Weigh:
        return lambda parents: RelaxedEvidence(
            evidence(parents), standard_score(self.problem, node, parents), self.problem.table.rows
        )

    def _split(self, node: str, split: Ints | None) -> Weigh:
        return self._exact(node, lambda given: split_evidence(self.problem, node, given, split))

    @cached_property
    def _logs(self) -> tuple[Problem, dict[str, Floats]]:
        return matched_logs(self.problem)

    def _logged(self, node: str) -> Weigh:
        logged, jacobians = self._logs
        rows = strata(self.problem.table, node, ())[0]
        jacobian = float(jacobians[node][rows].sum()) if node in jacobians else 0.0
        return self._exact(node, lambda given: standard_score(logged, node, given) + jacobian)

    def _record(self, relaxation: str, node: str, weigh: Weigh) -> RelaxedFit:
        fit = weigh(self.problem.dag.parents(node)).record(relaxation, [node])
        return self.fits.setdefault((relaxation, (node,)), fit)

    def fit_unasked(self, requests: Sequence[Request], groups: Mapping[str, Ints | None]) -> None:
        """Fit the relaxed models that are reported whether or not an assumption fails."""
        for node, parents in self.problem.dag.families:
            if node in self.problem.table.continuous and self._logs[1].keys() & {node, *parents}:
                self._record("log", node, self._logged(node))
            if node in groups:
                self._record("group", node, self._split(node, groups[node]))
        for request in requests:
            assert self.evidences is not None
            nodes = tuple(node for node, _ in request.families)
            fit = self.evidences[request].record(request.relaxation, nodes)
            self.fits[request.relaxation, nodes] = fit

    def requests(self, violations: Sequence[Finding]) -> list[Request]:
        """What `explain` will need sampled: each affected family without each of its arcs."""
        return [
            Request.of(SAMPLED_REMEDIES[found.assumption], found.nodes[0], set(parents) - {parent})
            for found in violations
            if found.assumption in SAMPLED_REMEDIES
            for parents in [self.problem.dag.parents(found.nodes[0])]
            for parent in parents
        ]

    def _remedies(self, found: Finding, split: Ints | None) -> Mapping[str, Weigh]:
        problem, node, evidences = self.problem, found.nodes[0], self.evidences
        if sampled := SAMPLED_REMEDIES.get(found.assumption):
            remedies: dict[str, Weigh] = {}
            if evidences:
                remedies[sampled] = lambda given: evidences[Request.of(sampled, node, given)]
            log = self.fits.get(("log", (node,)))
            if found.assumption in LIKELIHOOD_REMEDIES and log and (log.log_bayes_factor or 0) > 0:
                remedies["log"] = self._logged(node)
            return remedies
        scores: dict[str, Callable[[Sequence[str]], float]] = {
            "added_arc": lambda given: standard_score(problem, node, [*given, found.nodes[1]]),
            "own_ess": lambda given: averaged(strength_profile(problem, node, given)),
            "lagged": lambda given: autoregressive_evidence(problem, node, given, CORRELATIONS),
        }
        name = EXACT_REMEDIES[found.assumption]
        return {
            name: self._exact(node, scores[name]) if split is None else self._split(node, split)
        }

    def explain(self, found: Finding, split: Ints | None) -> Finding:
        """The violation with its `matters` filled in."""
        if found.assumption == "global_parameter_independence":
            return self._across_nodes(found)
        node, sentences, weighed = found.nodes[0], [], False
        parents, changed = self.problem.dag.parents(node), []
        for relaxation, weigh in self._remedies(found, split).items():
            fit, words = self._record(relaxation, node, weigh), RELAXATIONS[relaxation]
            full = weigh(parents)
            without = {tail: weigh([p for p in parents if p != tail]) for tail in parents}
            weights = [
                _weight(tail, node, relaxation, full, dropped)
                for tail, dropped in without.items()
                if not (full.problems or dropped.problems)
            ]
            self.arcs |= dict.fromkeys(weights)
            changed += [weight for weight in weights if weight.changes_side]
            if fit.log_bayes_factor is None or len(weights) < len(parents):
                problems = [p for run in (full, *without.values()) for p in run.problems]
                sentences.append(f"With {words}, not every arc was weighed: {problems[0]}.")
            else:
                weighed = True
                gain = f"With {words} the evidence changes by {fit.log_bayes_factor:+,.1f} nats"
                sentences.append(f"{gain}; {_outcome(weights)}.")
        if self.evidences is None and found.assumption in SAMPLED_REMEDIES:
            words = RELAXATIONS[SAMPLED_REMEDIES[found.assumption]]
            sentences.append(f"Run without `quick` to weigh its arcs with {words}.")
        matters = tuple(changed) if weighed or changed else None
        return replace(found, matters=matters, matters_detail=" ".join(sentences))

    def _across_nodes(self, found: Finding) -> Finding:
        """One arc barely moves what all nodes share, so that is held at its posterior mode."""
        problem, relaxation = self.problem, "hierarchical_nodes"
        families = tuple((node, problem.dag.parents(node)) for node in found.nodes)
        hyper = shared_mode(problem, families)
        full, weights = evidence_at(problem, families, hyper), []
        for node, parents in families:
            for tail in parents:
                rest = tuple(parent for parent in parents if parent != tail)
                without = [(n, rest if n == node else given) for n, given in families]
                standard = standard_score(problem, node, parents) - standard_score(
                    problem, node, rest
                )
                relaxed = full - evidence_at(problem, without, hyper)
                weights.append(ArcWeight(tail, node, relaxation, standard, relaxed, relaxed, 0.0))
        self.arcs |= dict.fromkeys(weights)
        return replace(
            found,
            matters=tuple(weight for weight in weights if weight.changes_side),
            matters_detail=f"With the shared prior at its posterior mode, {_outcome(weights)}.",
        )


def _weight(
    tail: str, head: str, relaxation: str, full: RelaxedEvidence, dropped: RelaxedEvidence
) -> ArcWeight:
    standard, relaxed = full.standard - dropped.standard, full.relaxed - dropped.relaxed
    kept, lost = (float(np.logaddexp(run.standard, run.relaxed)) for run in (full, dropped))
    se = math.hypot(full.se, dropped.se)
    return ArcWeight(tail, head, relaxation, standard, relaxed, kept - lost, se)


def _outcome(weights: Sequence[ArcWeight]) -> str:
    changes = [
        f"{weight.tail} → {weight.head} goes from {weight.standard:+.1f} to {weight.relaxed:+.1f}"
        for weight in weights
        if weight.changes_side
    ]
    return ", ".join(changes) or ("no arc changes side" if weights else "it has no arcs to weigh")
