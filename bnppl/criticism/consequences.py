"""Does a violation matter? Find the arcs' Bayes factors under the model that repairs it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bnppl.core.arrays import Ints, rows_by_label
from bnppl.core.errors import InputError
from bnppl.criticism.advice import REMEDIES, advised, kinds_of, remedy
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.conjugate import (
    autoregressive_evidence,
    estimate,
    split_evidence,
    standard_score,
)
from bnppl.criticism.evidences import EvidenceRequest, Evidences, RelaxedEvidence
from bnppl.criticism.findings import ArcBayesFactor, Finding, RelaxedFit
from bnppl.criticism.hierarchical import evidence_at, shared_mode
from bnppl.criticism.logs import Logs
from bnppl.criticism.prior_strength import averaged, strength_profile
from bnppl.likelihoods.relaxed.prior import ties
from bnppl.problem import Problem
from bnppl.search.constraints import Permits

GAUSSIAN_REMEDIES = {
    name: REMEDIES[name] for name in ("normality", "outliers", "constant_variance", "linearity")
}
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

    def __init__(
        self, problem: Problem, evidences: Evidences | None, allows: Permits, subjects: Ints | None
    ) -> None:
        self.problem, self.evidences, self.allows = problem, evidences, allows
        self.subjects = subjects
        self.first_rows: Problem | None = None  # if the rows of a subject were found to be alike
        self.fits: dict[tuple[str, tuple[str, ...]], RelaxedFit] = {}
        self.arcs: dict[ArcBayesFactor, None] = {}
        self.logs, self.advised_logs = Logs(problem), list[str]()

    def _exact(self, node: str, evidence: Callable[[Sequence[str]], float]) -> FamilyEvidence:
        return lambda parents: RelaxedEvidence(
            evidence(parents), standard_score(self.problem, node, parents), self.problem.table.rows
        )

    def _scored(
        self, node: str, parts: Sequence[Problem], added: Sequence[str] = (), offset: float = 0.0
    ) -> FamilyEvidence:
        """The sum of the family's scores in these problems, as `score` would give them."""

        @cache
        def evidence(parents: tuple[str, ...]) -> RelaxedEvidence:
            rows, standard = self.problem.table.rows, math.nan
            try:
                standard, se = estimate(self.problem, node, parents)
                values, errors = np.array([estimate(p, node, [*parents, *added]) for p in parts]).T
            except InputError as error:
                return RelaxedEvidence(0.0, standard, rows, refusal=str(error).partition(". ")[0])
            return RelaxedEvidence(
                math.fsum([offset, *values]), standard, rows, scored_se=math.hypot(se, *errors)
            )

        return lambda parents: evidence(tuple(parents))

    def _split(self, node: str, split: Ints) -> FamilyEvidence:
        problem, table = self.problem, self.problem.table
        if problem.prior.likelihood(node).closed_form:
            return self._exact(node, lambda given: split_evidence(problem, node, given, split))
        parts = (table.take(rows) for rows in rows_by_label(split) if len(rows))
        return self._scored(node, [replace(problem, table=part) for part in parts])

    def _logged(self, node: str) -> FamilyEvidence:
        return self._scored(node, [self.logs.all], offset=self.logs.jacobian(node))

    def choose_logs(self, violations: Sequence[Finding]) -> None:
        nodes = (found.nodes[0] for found in violations if found.assumption in GAUSSIAN_REMEDIES)
        candidates = dict.fromkeys(name for node in nodes for name in self.logs.positive(node))
        self.advised_logs = self.logs.best(list(candidates))

    def keep_first_rows(self) -> None:
        """From now on, judge arcs by one row for each subject."""
        assert self.subjects is not None
        table = self.problem.table
        counted = np.flatnonzero(table.weights > 0)
        first = np.sort(counted[np.unique(self.subjects[counted], return_index=True)[1]])
        self.first_rows = replace(self.problem, table=replace(table.take(first), counts=None))

    def _advised(self, found: Finding, remedies: Iterable[str]) -> Finding:
        node, table = found.nodes[0], self.problem.table
        fits = {name: self.fits.get((name, (node,))) for name in remedies if name != "log"}
        gains = {  # some are fitted to a sample of the rows
            name: fit.log_bayes_factor / fit.rows if fit and fit.log_bayes_factor else None
            for name, fit in fits.items()
        }
        logged = [name for name in self.logs.positive(node) if name in self.advised_logs]
        if found.assumption not in GAUSSIAN_REMEDIES:
            return advised(found, gains, ())
        if (gain := self.logs.gain(node, logged)) > 0:
            gains["log"] = gain / table.rows
        if not gains and (tied := ties(table, node)):
            return replace(found, next_step=f"{tied} Group it into levels, and make it ordinal.")
        return advised(found, gains, logged)

    def _record(self, relaxation: str, node: str, evidence_of: FamilyEvidence) -> RelaxedFit:
        fit = evidence_of(self.problem.dag.parents(node)).record(relaxation, [node])
        return self.fits.setdefault((relaxation, (node,)), fit)

    def fit_unasked(
        self, requests: Sequence[EvidenceRequest], groups: Mapping[str, Ints | None]
    ) -> None:
        """Fit the relaxed models that are reported whether or not an assumption fails."""
        for node in self.problem.dag.nodes:
            if self.logs.positive(node):
                self._record("log", node, self._logged(node))
            if (split := groups.get(node)) is not None:
                self._record("group", node, self._split(node, split))
        for request in requests:
            assert self.evidences is not None
            nodes = tuple(node for node, _ in request.families)
            fit = self.evidences[request].record(request.relaxation, nodes)
            self.fits[request.relaxation, nodes] = fit

    def requests(self, violations: Sequence[Finding]) -> list[EvidenceRequest]:
        """What `explain` will need sampled: each affected family without each of its arcs."""
        return [
            EvidenceRequest.of(relaxation, node, set(parents) - {parent})
            for found in violations
            if (node := found.nodes[0]) in self.problem.conjugate_nodes
            if (relaxation := REMEDIES.get(found.assumption))
            for parents in [self.problem.dag.parents(node)]
            for parent in parents
        ]

    def _likelihoods(self, found: Finding) -> dict[str, FamilyEvidence | None]:
        """The remedies that are kinds of `likelihood`. None is one that a quick run leaves out."""
        problem, node, evidences = self.problem, found.nodes[0], self.evidences
        chosen, remedies = problem.prior.likelihood(node), dict[str, FamilyEvidence | None]()
        if (name := remedy(problem, found.assumption, node)) and chosen.conjugate:
            request = partial(EvidenceRequest.of, name, node)
            remedies[name] = (lambda given: evidences[request(given)]) if evidences else None
        elif name:
            prior = problem.prior.on(problem.table, {node: chosen.with_kind(*kinds_of(name))})
            remedies[name] = self._scored(node, [replace(problem, prior=prior)])
        log = self.fits.get(("log", (node,)))
        if found.assumption in GAUSSIAN_REMEDIES and log and (log.log_bayes_factor or 0) > 0:
            remedies["log"] = self._logged(node)
        return remedies

    def _other_remedy(self, found: Finding, split: Ints | None) -> dict[str, FamilyEvidence | None]:
        problem, node, name = self.problem, found.nodes[0], EXACT_REMEDIES.get(found.assumption)
        chosen = problem.prior.likelihood(node)
        if name and split is not None:
            return {name: self._split(node, split)}
        if name == "added_arc":
            tails = [tail for tail in found.nodes[1:] if self.allows(tail, node)]
            return {name: self._scored(node, [problem], tails[:1])} if tails else {}
        if name == "own_ess" and chosen.conjugate:
            return {name: self._exact(node, lambda p: averaged(strength_profile(problem, node, p)))}
        if name == "lagged" and chosen.closed_form:
            lagged = partial(autoregressive_evidence, problem, node, correlations=CORRELATIONS)
            return {name: self._exact(node, lagged)}
        return {}

    def explain(self, found: Finding, split: Ints | None) -> Finding:
        """The violation with its `matters` and its `likelihood` filled in."""
        if found.assumption == "global_parameter_independence":
            return self._across_nodes(found)
        if found.assumption == "groups" and split is None:
            return self._on_first_rows(found)
        node, sentences, assessed = found.nodes[0], [], False
        parents, changed, kinds = self.problem.dag.parents(node), [], self._likelihoods(found)
        remedies = kinds or self._other_remedy(found, split)
        for relaxation, evidence_of in remedies.items():
            if evidence_of is None:
                continue
            fit, words = self._record(relaxation, node, evidence_of), RELAXATIONS[relaxation]
            gain = fit.log_bayes_factor or 0
            # These add many terms for each parent, whose cost alone would overturn its arc.
            if gain < 0 and "interactions" in kinds_of(relaxation):
                sentences.append(f"With {words} the evidence falls by {-gain:,.1f} nats.")
                continue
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
                change = f"With {words} the evidence changes by {gain:+,.1f} nats"
                sentences.append(f"{change}; {_outcome(factors)}.")
        for name in (name for name, evidence_of in remedies.items() if evidence_of is None):
            sentences.append(f"Run without `quick` to test its arcs with {RELAXATIONS[name]}.")
        matters = tuple(changed) if assessed or changed else None
        found = self._advised(found, kinds)
        if found.assumption == "independence":
            found = replace(found, next_step=self._arc_advice(node, found.nodes[1]))
        elif split is not None and found.assumption in ("groups", "drift"):
            relaxation = EXACT_REMEDIES[found.assumption]
            if (self.fits[relaxation, (node,)].log_bayes_factor or 0) < 0:
                step = f"No change is advised: the evidence falls with {RELAXATIONS[relaxation]}."
                found = replace(found, next_step=step)
        return replace(found, matters=matters, matters_detail=" ".join(sentences))

    def _arc_advice(self, node: str, other: str) -> str:
        """An arc between the two is advised only if it is allowed and the score favours it."""
        dag, gains = self.problem.dag, {}
        for tail, head in ((other, node), (node, other)):
            if self.allows(tail, head) and tail not in dag.descendants(head):
                evidence_of = self._scored(head, [self.first_rows or self.problem])
                added, given = (evidence_of([*dag.parents(head), *more]) for more in ([tail], []))
                if not (added.problems or given.problems):
                    gains[f"{tail}→{head}"] = added.relaxed - given.relaxed
        barred = "" if self.allows(other, node) else f"{other}→{node} is not allowed. "
        if not gains:
            return f"{barred}Look for a common cause, or question the constraints."
        nats = f"nats with {RELAXATIONS['first_rows']}" if self.first_rows else "nats"
        arc = next((arc for arc, gain in gains.items() if gain > 0), None)
        if arc is None:
            return (
                f"{barred}No arc is advised: joining {other} and {node} lowers the evidence by "
                f"{-max(gains.values()):,.1f} {nats}. Mend any other violation first."
            )
        return (
            f"{barred}Try {arc}, which raises the evidence by {gains[arc]:,.1f} {nats}, or search "
            "with `bnppl structures`."
        )

    def _on_first_rows(self, found: Finding) -> Finding:
        """The arcs' evidence with one row for each subject. Fewer rows have no Bayes factor."""
        assert self.first_rows is not None
        node = found.nodes[0]
        evidence_of = self._scored(node, [self.first_rows])
        parents, factors = self.problem.dag.parents(node), []
        for tail in parents:
            full, dropped = evidence_of(parents), evidence_of([p for p in parents if p != tail])
            if problems := full.problems or dropped.problems:
                return replace(found, matters_detail=f"Its arcs were not assessed: {problems[0]}.")
            factor = _bayes_factor(tail, node, "first_rows", full, dropped)
            factors.append(replace(factor, averaged=factor.relaxed))
        self.arcs |= dict.fromkeys(factors)
        return replace(
            found,
            matters=tuple(factor for factor in factors if factor.changes_side),
            matters_detail=f"With {RELAXATIONS['first_rows']}, {_outcome(factors)}.",
        )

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
        if factor.changes_side or factor.grade != "none"
    ]
    return ", ".join(changes) or ("no arc changes sign" if factors else "it has no parents to test")
