"""The question with no DAG: which class wins, and how probable each arc is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp, softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc
from bnppl.graph.equivalence import change, links
from bnppl.likelihoods.protocol import Prior
from bnppl.scoring.scorer import Scorer
from bnppl.search.posterior import Enumeration, enumerate_classes
from bnppl.search.ranking import Ranking
from bnppl.search.space import Space
from bnppl.search.sums import DagSum, OutOfReach
from bnppl.sweeps.question import Evaluation, Line, tie_tolerance
from bnppl.sweeps.results import ArcFinding, Flip

_PRIORS_AT_ONCE = 5
_TIE = 1e-9  # an arc probability this near one half is on neither side of it


@dataclass(frozen=True, eq=False)
class Winner:
    """The winner is the class of the DAG with the highest score plus log structure prior."""

    space: Space
    enumeration: Enumeration | None
    log_prior_total: float
    arcs: Sequence[Arc]
    kind: str = "winner"

    @classmethod
    def over(cls, space: Space) -> "Winner":
        enumeration = enumerate_classes(space) if space.arc_prior.over_classes else None
        arcs = [(space.names[a], space.names[b]) for a, b in np.argwhere(space.possible)]
        return cls(space, enumeration, _summed(space, enumeration, space.log_priors)[0], arcs)

    def answers(self, priors: Sequence[Prior]) -> list[Evaluation]:
        starts = range(0, len(priors), _PRIORS_AT_ONCE)
        tasks = [priors[start : start + _PRIORS_AT_ONCE] for start in starts]
        return [answer for part in run_tasks(self._answers, tasks, "priors") for answer in part]

    def _answers(self, priors: Sequence[Prior]) -> list[Evaluation]:
        return [self.answer(scores) for scores in self.space.scores(priors)]

    def answer(self, scores: Floats) -> Evaluation:
        weights = scores + self.space.log_priors
        log_total, arcs = _summed(self.space, self.enumeration, weights)
        best = self._best(weights)
        values = arcs[self.space.possible]
        return Evaluation(log_total - self.log_prior_total, values, best, float(scores[best].sum()))

    def flips(self, line: Line, answers: Sequence[Evaluation]) -> list[Flip]:
        known = zip(line.coordinates, (answer.state for answer in answers), strict=True)
        tasks = [(self, line, *left, *right) for left, right in pairwise(known)]
        return [flip for part in run_tasks(_flips, tasks, "finding flips") for flip in part]

    def changes(
        self, line: Line, left: float, first: Ints, right: float, last: Ints
    ) -> Iterator[Flip]:
        """Where `first` and `last` tie, either the winner changes or a third DAG beats both."""
        before, after = self.space.families.dag(first), self.space.families.dag(last)
        patterns = self.space.pattern(before), self.space.pattern(after)
        if patterns[0] == patterns[1]:
            return

        def lead(coordinate: float) -> float:
            totals = self._totals(np.array([first, last]), [line.at(coordinate)])[0][0]
            gap = float(totals[0] - totals[1])
            return gap if abs(gap) > tie_tolerance(abs(totals[0])) else 0.0

        if lead(left) == 0 and lead(right) == 0:
            return
        tie = line.root(lead, left, right)
        if (third := self.beating(first, line.at(tie), last)) is not None:
            yield from self.changes(line, left, first, tie, third)
            yield from self.changes(line, tie, third, right, last)
        else:
            clauses = f"it {change(*patterns)}", f"it {change(*patterns[::-1])}"
            yield line.flip(tie, str(before), str(after), clauses, None)

    def beating(self, dag: Ints, prior: Prior, other: Ints) -> Ints | None:
        """The best DAG under this prior, if it is better than both of these."""
        weights = self.space.scores([prior])[0] + self.space.log_priors
        dags = np.array([self._best(weights), dag, other])
        best, *rivals = weights[dags].sum(1) + self.log_class_priors(dags)
        return dags[0] if best > max(rivals) + tie_tolerance(abs(max(rivals))) else None

    def _best(self, weights: Floats) -> Ints:
        if self.enumeration is not None:
            return self.enumeration.best(self.space, weights)
        return Ranking(self.space.families, weights).best()

    def log_class_priors(self, dags: Ints) -> Floats | float:
        if (listed := self.enumeration) is None:
            return 0.0
        return listed.log_priors[[(listed.dags == dag).all(1).argmax() for dag in dags]]

    def _totals(self, dags: Ints, priors: Sequence[Prior]) -> tuple[Floats, Floats]:
        """(priors, DAGs) arrays of the score with, and without, the log structure prior."""
        used, index = np.unique(dags, return_inverse=True)
        families = self.space.families.take(used)
        scores = self.space.scorer.family_scores(families.nodes, families.parents, priors)
        totals = scores[:, index.reshape(dags.shape)].sum(2)
        return totals + self.space.log_priors[dags].sum(1) + self.log_class_priors(dags), totals

    def evidences(self, answer: Evaluation) -> Floats:
        return np.array([answer.log_evidence])

    def integrated(
        self, priors: Sequence[Prior], answers: Sequence[Evaluation], log_weights: Floats
    ) -> Evaluation:
        """The arc probabilities are exact. The winner is the best of those that win somewhere."""
        joint = log_weights + [answer.log_evidence for answer in answers]
        values = softmax(joint) @ np.array([answer.values for answer in answers])
        dags = np.unique([answer.state for answer in answers], axis=0)
        weighted = np.array(self._totals(dags, priors)) + log_weights[:, None]
        totals, scores = logsumexp(weighted, axis=1)
        best = totals.argmax()
        return Evaluation(float(logsumexp(joint)), values, dags[best], float(scores[best]))

    def conclusion(self, answer: Evaluation) -> str:
        return f"the class of {self.structure(answer)} wins"

    def change(self, before: Evaluation, after: Evaluation) -> str:
        old, new = (self.space.pattern(self.structure(answer)) for answer in (before, after))
        found = change(old, new)
        return found and f"the winner {found}"

    def structure(self, answer: Evaluation) -> DAG:
        return self.space.families.dag(answer.state)

    def undirected(self, dag: DAG) -> tuple[Arc, ...]:
        directed = self.space.pattern(dag).arcs
        return tuple(arc for arc in dag.arcs if arc not in directed)

    def findings(
        self, reference: Evaluation, grid: Sequence[Evaluation], flips: Sequence[Flip]
    ) -> list[ArcFinding]:
        best = self.structure(reference)
        winners = {best, *(DAG.parse(dag) for flip in flips for dag in (flip.before, flip.after))}
        marks = [links(self.space.pattern(dag)) for dag in winners]
        values = np.array([answer.values for answer in (reference, *grid)])
        curves = dict(zip(self.arcs, values.T, strict=True))
        findings = []
        for arc, curve in curves.items():
            adjacent = curve + curves.get(arc[::-1], 0)
            seen = {pattern.get(frozenset(arc)) for pattern in marks}
            status = "robust" if len(seen) == 1 else "fragile" if None in seen else "direction"
            if adjacent.min() < 0.5 - _TIE and adjacent.max() > 0.5 + _TIE:
                status = "fragile"
            numbers = map(float, (curve[0], curve.min(), curve.max()))
            present, favoured = arc[0] in best.parents(arc[1]), bool(adjacent[0] > 0.5)
            findings.append(ArcFinding(*arc, present, favoured, status, *numbers))
        return findings

    def on(self, table: Table) -> "Winner":
        scorer = Scorer(table, self.space.scorer.prior.spec)
        return replace(self, space=replace(self.space, scorer=scorer))


def _summed(space: Space, enumeration: Enumeration | None, weights: Floats) -> tuple[float, Floats]:
    if enumeration is not None:
        totals = enumeration.totals(weights)
        arcs = space.families.arc_probabilities(enumeration.dags, softmax(totals))
        return float(logsumexp(totals)), arcs
    try:
        total = DagSum(space.families, weights)
    except OutOfReach as error:
        raise InputError(f"{error} Use fewer `columns`, or give a `dag`.") from None
    return total.log_total, total.arcs


def _flips(task: tuple[Winner, Line, float, Ints, float, Ints]) -> list[Flip]:
    """The middle is looked at too, for a winner that comes and goes between grid values."""
    question, line, left, first, right, last = task
    middle = (left + right) / 2
    if (third := question.beating(first, line.at(middle), last)) is None:
        return list(question.changes(line, left, first, right, last))
    return [
        *question.changes(line, left, first, middle, third),
        *question.changes(line, middle, third, right, last),
    ]
