"""Questions answered by Bayes factors: one DAG against another, or against its neighbours."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.core.parallel import run_tasks
from bnppl.core.text import counted, joined
from bnppl.data.table import Table
from bnppl.graph import DAG, Arc, Family
from bnppl.likelihoods.protocol import Prior
from bnppl.scoring.scorer import Scorer, at_precision
from bnppl.search.constraints import Constraints, arc_matrix
from bnppl.sweeps.question import Evaluation, Line, tie_tolerance
from bnppl.sweeps.results import ArcFinding, Flip

_CURVES_AT_ONCE = 200
BEYOND_NOISE = 3  # standard errors
_SCORES_AT_ONCE = 4_000_000


class Terms(Protocol):
    """Scores that add up to the log evidence of each hypothesis."""

    def __len__(self) -> int: ...

    def estimates(self, priors: Sequence[Prior]) -> Iterable[Any]:
        """For each prior, the scores and their standard errors."""

    def subset(self, indices: Sequence[int]) -> "Terms": ...


TermsOf = Callable[[tuple[Family, ...]], Terms]


@dataclass(frozen=True, eq=False)
class FamilyTerms:
    scorer: Scorer
    families: tuple[Family, ...]

    def __len__(self) -> int:
        return len(self.families)

    def estimates(self, priors: Sequence[Prior]) -> Iterable[Any]:
        if not self.scorer.prior.sampled:
            return ((row, 0 * row) for row in self.scorer.sweep(self.families, priors))
        scorers = [at_precision("quick", self.scorer, prior) for prior in priors]
        return run_tasks(partial(Scorer.estimates, families=self.families), scorers, "priors")

    def subset(self, indices: Sequence[int]) -> "FamilyTerms":
        return replace(self, families=tuple(self.families[index] for index in indices))


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Log Bayes factors, each a row of `signs` times the scores of `terms`.

    The first `own` terms are the DAG's. `own_side` is 1 where the DAG is the numerator, else -1.
    """

    kind: str
    dag: DAG
    versus: DAG | None
    arcs: Sequence[Arc]
    terms: Terms
    own: int
    signs: sparse.csr_array
    own_side: Ints
    log_prior_odds: Floats
    arrow: str = "→"  # in sentences; a dash where the likelihoods' form could set a direction

    def answers(self, priors: Sequence[Prior]) -> list[Evaluation]:
        answers, step = [], max(1, _SCORES_AT_ONCE // len(self.terms))
        for start in range(0, len(priors), step):
            for scores, errors in self.terms.estimates(priors[start : start + step]):
                total = float(scores[: self.own].sum())
                rounding = tie_tolerance(abs(self.signs) @ np.abs(scores))
                se = np.sqrt(abs(self.signs) @ errors**2) if errors.any() else None
                answers.append(self._answer(total, self.signs @ scores, rounding, se))
        return answers

    def _answer(
        self, total: float, values: Floats, rounding: Floats, se: Floats | None
    ) -> Evaluation:
        """Odds within their error of even are on neither side, so that chance makes no flip."""
        values = np.where(np.abs(values) > rounding, values, 0.0)
        odds, noise = values + self.log_prior_odds, 0 if se is None else BEYOND_NOISE * se
        state = np.where(np.abs(odds) > rounding + noise, np.sign(odds), 0).astype(np.int8)
        return Evaluation(total, values, state, total, se)

    def flips(self, line: Line, answers: Sequence[Evaluation]) -> list[Flip]:
        odds = np.array([answer.values for answer in answers]) + self.log_prior_odds
        states = np.array([answer.state for answer in answers])
        crossing = (states.max(0) > 0) & (states.min(0) < 0)
        curves = np.flatnonzero(crossing | _dips(odds, states).any(0))
        parts = [curves[at : at + _CURVES_AT_ONCE] for at in range(0, len(curves), _CURVES_AT_ONCE)]
        tasks = [(self, line, part, odds[:, part], states[:, part]) for part in parts]
        return [flip for found in run_tasks(_flips, tasks, "finding flips") for flip in found]

    def curve_flips(self, line: Line, curve: int, odds: Floats, states: Ints) -> Iterator[Flip]:
        from scipy.optimize import minimize_scalar

        row = slice(*self.signs.indptr[curve : curve + 2])
        terms, signs = self.terms.subset(self.signs.indices[row].tolist()), self.signs.data[row]

        @cache
        def estimate(coordinate: float) -> tuple[float, float]:
            [(scores, errors)] = terms.estimates([line.at(coordinate)])
            return float(signs @ scores + self.log_prior_odds[curve]), math.hypot(*errors)

        def log_odds(coordinate: float) -> float:
            return estimate(coordinate)[0]

        x = line.coordinates
        known = [(x[index], states[index]) for index in np.flatnonzero(states)]
        for index in np.flatnonzero(_dips(odds, states)).tolist():
            side, ends = states[index], (x[max(index - 1, 0)], x[min(index + 1, len(x) - 1)])
            lowest = minimize_scalar(
                lambda at, side=side: side * log_odds(at),
                bounds=ends,
                options={"xatol": (ends[1] - ends[0]) * 1e-3},
            )
            if lowest.fun < -1e-6 - BEYOND_NOISE * estimate(lowest.x)[1]:
                known.append((lowest.x, -side))
        for (left, before), (right, after) in pairwise(sorted(known)):
            if before != after:
                labels = self._label(before), self._label(after)
                changes = self._clause(curve, after), self._clause(curve, before)
                arc = self.arcs[curve] if self.arcs else None
                flip = line.flip(root := line.root(log_odds, left, right), *labels, changes, arc)
                shift = estimate(root)[1] * (right - left) / abs(log_odds(right) - log_odds(left))
                around = line.axis.value(root - shift), line.axis.value(root + shift)
                yield replace(flip, se=(around[1] - around[0]) / 2)

    def _label(self, side: int) -> str:
        if self.versus is None:
            return "present" if side > 0 else "absent"
        return str(self.dag if side > 0 else self.versus)

    def _clause(self, curve: int, side: int) -> str:
        if self.versus is not None:
            return ("the DAGs tie", "the first DAG wins", "the second DAG wins")[side]
        arc = self.arrow.join(self.arcs[curve])
        return f"the evidence turns {'for' if side > 0 else 'against'} {arc}"

    def evidences(self, answer: Evaluation) -> Floats:
        return answer.log_evidence - np.append(0, self.own_side * answer.values)

    def integrated(
        self, priors: Sequence[Prior], answers: Sequence[Evaluation], log_weights: Floats
    ) -> Evaluation:
        evidences = np.array([self.evidences(answer) for answer in answers])
        totals = logsumexp(evidences + log_weights[:, None], axis=0)
        values = self.own_side * (totals[0] - totals[1:])
        se = None
        if any(answer.se is not None for answer in answers):
            # Neighbouring priors share their errors, which therefore do not average out.
            errors = np.array([0 * own.values if own.se is None else own.se for own in answers])
            shares = np.exp(evidences + log_weights[:, None] - totals)
            se = np.maximum(shares[:, 0] @ errors, (shares[:, 1:] * errors).sum(0))
        return self._answer(float(totals[0]), values, tie_tolerance(abs(totals[0])), se)

    def conclusion(self, answer: Evaluation) -> str:
        if self.versus is not None:
            error = "" if answer.se is None else f" ± {answer.se[0]:.1g}"
            factor = f"log Bayes factor {answer.values[0]:.4g}{error}"
            return f"{self._clause(0, answer.state[0])}, {factor}"
        present, favoured = self.own_side > 0, answer.state > 0
        return (
            f"the evidence is for {(present & favoured).sum()} of the DAG's "
            f"{counted(int(present.sum()), 'arc')} and for {(~present & favoured).sum()} of "
            f"{counted(int((~present).sum()), 'absent one')}"
        )

    def change(self, before: Evaluation, after: Evaluation) -> str:
        turned = np.flatnonzero(before.state * after.state < 0).tolist()
        if self.versus is not None or not turned:
            return "".join(self._clause(0, after.state[0]) for _ in turned)
        sides = {
            word: [self.arrow.join(self.arcs[k]) for k in turned if after.state[k] == side]
            for word, side in (("for", 1), ("against", -1))
        }
        return "the evidence turns " + ", and ".join(
            f"{word} {joined(arcs)}" for word, arcs in sides.items() if arcs
        )

    def structure(self, answer: Evaluation) -> DAG:
        return self.dag

    def undirected(self, dag: DAG) -> tuple[Arc, ...]:
        return ()

    def findings(
        self, reference: Evaluation, grid: Sequence[Evaluation], flips: Sequence[Flip]
    ) -> list[ArcFinding]:
        values, fragile = np.array([a.values for a in grid]), {flip.arc for flip in flips}
        se = 0 * reference.values if reference.se is None else reference.se
        numbers = np.column_stack([reference.values, values.min(0), values.max(0), se]).tolist()
        sides = np.column_stack([self.own_side > 0, reference.state > 0]).tolist()
        return [
            ArcFinding(*arc, own, favoured, "fragile" if arc in fragile else "robust", *values)
            for arc, (own, favoured), values in zip(self.arcs, sides, numbers, strict=False)
        ]

    def on(self, table: Table) -> "Comparisons":
        assert isinstance(self.terms, FamilyTerms)
        return replace(
            self, terms=replace(self.terms, scorer=Scorer(table, self.terms.scorer.prior.spec))
        )


def _flips(task: tuple[Comparisons, Line, Ints, Floats, Ints]) -> list[Flip]:
    question, line, curves, odds, states = task
    return [
        flip
        for curve, *along in zip(curves.tolist(), odds.T, states.T, strict=True)
        for flip in question.curve_flips(line, curve, *along)
    ]


def _dips(odds: Floats, states: Ints) -> np.ndarray:
    """Grid points where a curve turns back so near 0 that it may have crossed twice unseen."""
    pad = [(1, 1)] + [(0, 0)] * (odds.ndim - 1)
    size, side = np.pad(np.abs(odds), pad, "reflect"), np.pad(states, pad, "reflect")
    left, here, right = size[:-2], size[1:-1], size[2:]
    level = (side[:-2] == states) & (side[2:] == states) & (states != 0)
    return level & (here <= np.minimum(left, right)) & (2 * here < np.maximum(left, right))


def between_dags(
    terms: TermsOf, names: Sequence[str], dag: DAG, versus: DAG, log_odds: Floats
) -> Comparisons:
    differing = [n for n in dag.nodes if set(dag.parents(n)) != set(versus.parents(n))]
    families = (*dag.families, *((node, versus.parents(node)) for node in differing))
    signs = np.append(np.isin(dag.nodes, differing), -np.ones(len(differing)))
    first, second = (log_odds[arc_matrix(g.arcs, names)].sum() for g in (dag, versus))
    return Comparisons(
        "bayes_factor", dag, versus, (), terms(families), len(dag.nodes),
        sparse.csr_array(signs[None]), np.ones(1, int), np.array([first - second]),
    )  # fmt: skip


def for_each_arc(
    terms: TermsOf, dag: DAG, constraints: Constraints, log_odds: Floats
) -> Comparisons:
    """The DAG with an arc against the DAG without it, for each arc that can be added or removed."""
    index = {name: number for number, name in enumerate(constraints.names)}
    ancestors = {node: dag.ancestral_set([node]) for node in dag.nodes}
    limit = len(index) if constraints.max_parents is None else constraints.max_parents
    arcs, families, own, sides = [], list(dag.families), [], []
    for number, (head, parents) in enumerate(dag.families):
        for tail in dag.nodes:
            cell = index[tail], index[head]
            if tail in parents and not constraints.required[cell]:
                families.append((head, tuple(parent for parent in parents if parent != tail)))
            elif tail in parents or head in ancestors[tail]:
                continue
            elif constraints.allowed[cell] and len(parents) < limit:
                families.append((head, (*parents, tail)))
            else:
                continue
            arcs.append((tail, head))
            own.append(number)
            sides.append(1 if tail in parents else -1)
    rows, side = np.arange(len(arcs)), np.array(sides, int)
    cells = np.tile(rows, 2), np.append(np.array(own, int), len(index) + rows)
    signs = sparse.csr_array((np.append(side, -side), cells), (len(arcs), len(families)), float)
    odds = np.array([log_odds[index[tail], index[head]] for tail, head in arcs])
    return Comparisons(
        "arcs", dag, None, arcs, terms(tuple(families)), len(index), signs, side, odds
    )
