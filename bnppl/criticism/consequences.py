"""Does a violation matter? Find the arcs' Bayes factors under the model that repairs it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.conjugate import autoregressive_evidence, split_evidence, standard_score
from bnppl.criticism.evidences import EvidenceRequest, Evidences, RelaxedEvidence
from bnppl.criticism.findings import ArcBayesFactor, Finding, RelaxedFit
from bnppl.criticism.hierarchical import evidence_at, shared_mode
from bnppl.criticism.prior_strength import averaged, strength_profile
from bnppl.likelihoods.strata import strata
from bnppl.models.relaxed_data import matched_logs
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
FamilyEvidence = Callable[[Sequence[str]], RelaxedEvidence]


class Consequences:
    """Collects the relaxed fits and the Bayes factors behind each finding's `matters`."""

    def __init__(self, problem: Problem, evidences: Evidences | None) -> None:
        self.problem, self.evidences = problem, evidences
        self.fits: dict[tuple[str, tuple[str, ...]], RelaxedFit] = {}
        self.arcs: dict[ArcBayesFactor, None] = {}

    def _exact(self, node: str, evidence: Callable[[Sequence[str]], float]) -> FamilyEvidence:
        return lambda parents: RelaxedEvidence(
            evidence(parents), standard_score(self.problem, node, parents), self.problem.table.rows
        )

    def _split(self, node: str, split: Ints | None) -> FamilyEvidence:
        return self._exact(node, lambda given: split_evidence(self.problem, node, given, split))

    @cached_property
    def _logs(self) -> tuple[Problem, dict[str, Floats]]:
        return matched_logs(self.problem)

    def _logged(self, node: str) -> FamilyEvidence:
        logged, jacobians = self._logs
        rows = strata(self.problem.table, node, ())[0]
        jacobian = float(jacobians[node][rows].sum()) if node in jacobians else 0.0
        return self._exact(node, lambda given: standard_score(logged, node, given) + jacobian)

    def _record(self, relaxation: str, node: str, evidence_of: FamilyEvidence) -> RelaxedFit:
        fit = evidence_of(self.problem.dag.parents(node)).record(relaxation, [node])
        return self.fits.setdefault((relaxation, (node,)), fit)

    def fit_unasked(
        self, requests: Sequence[EvidenceRequest], groups: Mapping[str, Ints | None]
    ) -> None:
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

    def requests(self, violations: Sequence[Finding]) -> list[EvidenceRequest]:
        """What `explain` will need sampled: each affected family without each of its arcs."""
        return [
            EvidenceRequest.of(
                SAMPLED_REMEDIES[found.assumption], found.nodes[0], set(parents) - {parent}
            )
            for found in violations
            if found.assumption in SAMPLED_REMEDIES
            for parents in [self.problem.dag.parents(found.nodes[0])]
            for parent in parents
        ]

    def _remedies(self, found: Finding, split: Ints | None) -> Mapping[str, FamilyEvidence]:
        problem, node, evidences = self.problem, found.nodes[0], self.evidences
        if sampled := SAMPLED_REMEDIES.get(found.assumption):
            remedies: dict[str, FamilyEvidence] = {}
            if evidences:
                request = partial(EvidenceRequest.of, sampled, node)
                remedies[sampled] = lambda given: evidences[request(given)]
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
        own = self._exact(node, scores[name]) if split is None else self._split(node, split)
        return {name: own}

    def explain(self, found: Finding, split: Ints | None) -> Finding:
        """The violation with its `matters` filled in."""
        if found.assumption == "global_parameter_independence":
            return self._across_nodes(found)
        node, sentences, assessed = found.nodes[0], [], False
        parents, changed = self.problem.dag.parents(node), []
        for relaxation, evidence_of in self._remedies(found, split).items():
            fit, words = self._record(relaxation, node, evidence_of), RELAXATIONS[relaxation]
            full = evidence_of(parents)
            without = {tail: evidence_of([p for p in parents if p != tail]) for tail in parents}
            factors = [
                _bayes_factor(tail, node, relaxation, full, dropped)
                for tail, dropped in without.items()
                if not (full.problems or dropped.problems)
            ]
            self.arcs |= dict.fromkeys(factors)
            changed += [factor for factor in factors if factor.changes_side]
            if fit.log_bayes_factor is None or len(factors) < len(parents):
                problems = [p for run in (full, *without.values()) for p in run.problems]
                sentences.append(f"With {words}, not every arc has a Bayes factor: {problems[0]}.")
            else:
                assessed = True
                gain = f"With {words} the evidence changes by {fit.log_bayes_factor:+,.1f} nats"
                sentences.append(f"{gain}; {_outcome(factors)}.")
        if self.evidences is None and found.assumption in SAMPLED_REMEDIES:
            words = RELAXATIONS[SAMPLED_REMEDIES[found.assumption]]
            sentences.append(f"Run without `quick` to test its arcs with {words}.")
        matters = tuple(changed) if assessed or changed else None
        return replace(found, matters=matters, matters_detail=" ".join(sentences))

    def _across_nodes(self, found: Finding) -> Finding:
        """One arc barely moves what all nodes share, so that is held at its posterior mode."""
        problem, relaxation = self.problem, "hierarchical_nodes"
        families = tuple((node, problem.dag.parents(node)) for node in found.nodes)
        hyper = shared_mode(problem, families)
        full, factors = evidence_at(problem, families, hyper), []
        for node, parents in families:
            score = partial(standard_score, problem, node)
            for tail in parents:
                rest = tuple(parent for parent in parents if parent != tail)
                without = [(n, rest if n == node else given) for n, given in families]
                relaxed = full - evidence_at(problem, without, hyper)
                values = score(parents) - score(rest), relaxed, relaxed, 0.0
                factors.append(ArcBayesFactor(tail, node, relaxation, *values))
        self.arcs |= dict.fromkeys(factors)
        return replace(
            found,
            matters=tuple(factor for factor in factors if factor.changes_side),
            matters_detail=f"With the shared prior at its posterior mode, {_outcome(factors)}.",
        )


def _bayes_factor(
    tail: str, head: str, relaxation: str, full: RelaxedEvidence, dropped: RelaxedEvidence
) -> ArcBayesFactor:
    standard, relaxed = full.standard - dropped.standard, full.relaxed - dropped.relaxed
    kept, lost = (float(np.logaddexp(run.standard, run.relaxed)) for run in (full, dropped))
    se = math.hypot(full.se, dropped.se)
    return ArcBayesFactor(tail, head, relaxation, standard, relaxed, kept - lost, se)


def _outcome(factors: Sequence[ArcBayesFactor]) -> str:
    changes = [
        f"{factor.tail} → {factor.head} goes from {factor.standard:+.1f} to {factor.relaxed:+.1f}"
        for factor in factors
        if factor.changes_side
    ]
    return ", ".join(changes) or ("no arc changes sign" if factors else "it has no arcs to test")
