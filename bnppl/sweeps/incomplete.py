"""Bayes factors over a range of priors, for a table that keeps its incomplete rows."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bnppl.completion.conjugate import Conjugate
from bnppl.completion.evidence import part_key
from bnppl.completion.layout import Component, components
from bnppl.completion.sequential import least_seconds
from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.likelihoods.binding import ResolvedPrior, bind
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import Prior
from bnppl.sweeps.anchors import BUDGET, Anchoring, Anchors, set_anchors
from bnppl.sweeps.comparisons import Comparisons
from bnppl.sweeps.hyperprior import NODES

MAX_SECONDS, MAX_ARCS = 600, 150
_SPACING = 0.6  # in the logarithm of a hyperparameter
_CANDIDATES = 9, 100  # the fewest and most priors on an axis, among which anchors are chosen
_USUAL_ANCHORS, _USUAL_RUN = 8, 4  # the second is a multiple of the smallest run
_FAMILY_SECONDS = 2e-3  # to weigh a part for one prior


@dataclass(frozen=True, eq=False)
class SummedTerms:
    """Each term is a set of families that missing cells join."""

    prior: ResolvedPrior
    parts: Sequence[Anchors]
    seed: int

    def __len__(self) -> int:
        return len(self.parts)

    def estimates(self, priors: Sequence[Prior]) -> Iterable[Any]:
        bound = [bind(self.prior.table, prior) for prior in priors]
        tasks = [(part, bound) for part in self.parts]
        return np.transpose(run_tasks(_along, tasks, "weighing completions"), (1, 2, 0))

    def subset(self, indices: Sequence[int]) -> "SummedTerms":
        return replace(self, parts=[self.parts[index] for index in indices])

    def problems(self) -> list[str]:
        return [text for part in self.parts for own in part.found for text in own.problems]


def _along(task: tuple[Anchors, Sequence[ResolvedPrior]]) -> Floats:
    part, priors = task
    return np.array([part.estimate(prior) for prior in priors])


@dataclass(frozen=True, eq=False)
class SummedComparisons(Comparisons):
    terms: SummedTerms

    def on(self, table: Table) -> "Comparisons":
        return summed(self, bind(table, self.terms.prior.spec), (), self.terms.seed)


def summed(
    question: Comparisons, prior: ResolvedPrior, axes: Sequence[Hyperparameter], seed: int
) -> SummedComparisons:
    """The same question, with every hypothesis summed over the missing cells."""
    parts, own, signs = lay_out(question, prior, axes)

    def at(points: Iterable[Sequence[float]]) -> list[ResolvedPrior]:
        names = [axis.name for axis in axes]
        settings = (dict(zip(names, point, strict=True)) for point in points if axes)
        return [bind(prior.table, prior.varied(setting)) for setting in settings]

    # A hidden node's classes can merge under one prior and not the next, unseen by the weights.
    ends = (replace(axis, points=5 if prior.table.hidden else 2) for axis in axes)
    corners = itertools.product(*([v for v in a.values if v != a.stated or axes[1:]] for a in ends))
    lattice = itertools.product(*(_candidates(axis) for axis in axes))
    required, others = [prior, *at(corners)], at(lattice)
    tasks = [Anchoring(part, required, others, [seed, 10, k]) for k, part in enumerate(parts)]
    terms = SummedTerms(prior, run_tasks(set_anchors, tasks, "summing over completions"), seed)
    fields: dict[str, Any] = vars(question) | {"terms": terms, "own": own, "signs": signs}
    return SummedComparisons(**fields)


def _candidates(axis: Hyperparameter) -> Floats:
    span = 0 if axis.floor is None else np.ptp(axis.coordinate(axis.values))
    return replace(axis, points=int(np.clip(span / _SPACING + 2, *_CANDIDATES))).values


def no_terms(prior: ResolvedPrior, families: object) -> SummedTerms:
    """Families have no scores of their own here. `summed` fills in the terms."""
    return SummedTerms(prior, (), 0)


def lay_out(
    question: Comparisons, prior: ResolvedPrior, axes: Sequence[Hyperparameter]
) -> tuple[list[Component], int, sparse.csr_array]:
    """The distinct parts, of which the DAG's own come first, their number, and the signs."""
    advice = "Compare two DAGs with `versus`, or leave out arcs with `tiers` or `allow`."
    advice = advice if question.versus is None else "Use fewer columns, or one hyperparameter."
    advice += "" if prior.table.hidden else " Or use only the complete rows, with `missing='drop'`."
    if len(question.arcs) > MAX_ARCS:
        raise InputError(
            f"With missing cells, each of {len(question.arcs):,} arcs needs sums of its own, and "
            f"the limit is {MAX_ARCS}. {advice}"
        )
    index: dict[object, int] = {}
    parts, uses, seconds = list[Component](), list[list[int]](), 0.0
    for dag in _hypotheses(question):
        uses.append([])
        for part in components(prior.table, dag):
            if (key := part_key(prior.table, dag, part)) not in index:
                index[key], parts = len(parts), [*parts, part]
                seconds += _seconds(part, prior, axes)
            uses[-1].append(index[key])
        if seconds > MAX_SECONDS:
            raise InputError(
                f"Summing over the missing cells of every hypothesis, under several priors, could "
                f"take over {MAX_SECONDS / 60:.0f} minutes. {advice}"
            )
    flags = np.array([np.bincount(own, minlength=len(parts)) for own in uses], float)
    return (
        parts,
        len(uses[0]),
        sparse.csr_array(question.own_side[:, None] * (flags[0] - flags[1:])),
    )


def _hypotheses(question: Comparisons) -> Iterator[DAG]:
    dag = question.dag
    yield from (dag,) if question.versus is None else (dag, question.versus)
    for tail, head in question.arcs:
        others = [parent for parent in dag.parents(head) if parent != tail]
        yield dag.with_parents(head, others if tail in dag.parents(head) else [*others, tail])


def _seconds(part: Component, prior: ResolvedPrior, axes: Sequence[Hyperparameter]) -> float:
    priors = np.prod([axis.points for axis in axes]) + 4 * NODES * len(axes)
    if not part.cases.stacks:
        return float(priors * _FAMILY_SECONDS / 4)
    least = least_seconds(Conjugate(part, prior))
    hidden = {*prior.table.hidden}.intersection(part.nodes)
    each = max(least, BUDGET if hidden else min(BUDGET, _USUAL_RUN * least))
    return float(each * _USUAL_ANCHORS ** len(axes) + priors * _FAMILY_SECONDS * len(part.nodes))
