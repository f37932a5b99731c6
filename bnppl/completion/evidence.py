"""The evidence of a table's observed cells: exact where that is cheap, and sampled elsewhere."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.completion.conjugate import Conjugate
from bnppl.completion.enumeration import MAX_WORK, exact_sum
from bnppl.completion.layout import Component, components, informative_hidden
from bnppl.completion.sequential import sampled_sum
from bnppl.completion.weighted import Completions
from bnppl.core.errors import listing, require_positive, require_whole
from bnppl.core.text import counted, some
from bnppl.data.table import Table
from bnppl.graph import DAG, Family
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.samplers.estimate import MAX_EFFORT

TARGET_SE = 0.02
BUDGET = 60.0  # for one DAG at an effort of 1, in estimated seconds of one core


@dataclass(frozen=True, eq=False)
class ObservedEvidence:
    """A sum over independent `parts`, each a set of families that missing cells join."""

    parts: tuple[Completions, ...]

    @property
    def log_evidence(self) -> float:
        return math.fsum(part.log_evidence for part in self.parts)

    @property
    def se(self) -> float:
        return math.hypot(*(part.se for part in self.parts))

    def by_label(self, dag: DAG) -> dict[str, Completions]:
        labels = part_labels([part.conjugate.component.nodes for part in self.parts], dag)
        return dict(zip(labels, self.parts, strict=True))

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(
            f"in {listing(part.conjugate.component.nodes, 3)}, {problem}"
            for part in self.parts
            for problem in part.problems
        )

    def warnings(self, subject: str = "this value") -> tuple[str, ...]:
        if not self.problems:
            return ()
        return (
            f"Do not trust {subject}, which may be off by more than its error. The sum over "
            f"completions failed its diagnostics: {self.problems[0]}. Raise `effort`.",
        )


class CompletionScorer:
    """Scores DAGs on one table and prior. A part that several DAGs have is summed only once."""

    def __init__(
        self,
        prior: ResolvedPrior,
        seed: int | Sequence[int] = 0,
        target_se: float = TARGET_SE,
        effort: float = 1.0,
        max_exact_work: int = MAX_WORK,
    ) -> None:
        self.prior, self.seed = prior, np.atleast_1d(seed).tolist()
        self.target_se, self.effort, self.max_exact_work = target_se, effort, max_exact_work
        self._known: dict[object, Completions] = {}

    def under(self, prior: ResolvedPrior) -> "CompletionScorer":
        """For the same prior on a table whose hidden nodes have other numbers of states."""
        other = copy.copy(self)
        other.prior = prior
        return other

    def __call__(self, dag: DAG, layout: Sequence[Component] | None = None) -> ObservedEvidence:
        layout = layout or components(self.prior.table, dag)
        keys, sampled = [part_key(self.prior.table, dag, own) for own in layout], {}
        for key, component in zip(keys, layout, strict=True):
            if key not in self._known:
                conjugate, rng = Conjugate(component, self.prior), np.random.default_rng(self.seed)
                if found := exact_sum(conjugate, self.max_exact_work, rng):
                    self._known[key] = found
                else:
                    sampled[key] = conjugate
        for key, conjugate in sampled.items():
            seed, share = [*self.seed, 7, len(self._known)], 1 / len(sampled)
            target_se, budget = self.target_se * math.sqrt(share), BUDGET * self.effort * share
            self._known[key] = sampled_sum(conjugate, seed, target_se, budget)
        return ObservedEvidence(tuple(self._known[key] for key in keys))


def part_labels(parts: Sequence[Sequence[str]], dag: DAG) -> list[str]:
    labels: list[str] = []
    for nodes in parts:
        label = " + ".join(nodes)
        while label in labels or (len(nodes) > 1 and label in dag.nodes):
            label += "'"  # a column can itself be named "A + B"
        labels.append(label)
    return labels


def scorer_for(prior: ResolvedPrior, seed: int, effort: float) -> CompletionScorer:
    """From a user's options. Four times the `effort` halves the standard error."""
    effort = require_positive("`effort`", effort, 1e-4, MAX_EFFORT)
    return CompletionScorer(prior, require_whole("`seed`", seed), TARGET_SE / effort**0.5, effort)


def part_key(table: Table, dag: DAG, component: Component) -> object:
    """Equal for parts with the same families, which count in the same rows."""
    families: set[Family] = {(node, tuple(sorted(dag.parents(node)))) for node in component.nodes}
    clusters = {(frozenset(c.families), c.rows.tobytes()) for c in component.clusters}
    sizes = {(n, len(table.states.get(n, ()))) for x, given in families for n in (x, *given)}
    return frozenset(families), frozenset(clusters), frozenset(sizes)


def missing_notes(table: Table) -> tuple[str, ...]:
    hidden, notes = table.hidden, []
    counts = {
        n: int(table.weights @ c.missing) for n, c in table.columns.items() if n not in hidden
    }
    if worst := sorted((name for name in counts if counts[name]), key=lambda name: -counts[name]):
        where = ", ".join(f"{n!r} {counts[n]:,}" for n in worst[:6]) + ", …" * bool(worst[6:])
        notes.append(
            f"Marginalised {counted(sum(counts.values()), 'missing cell')} ({where}). This assumes "
            "that they are missing at random, which the table cannot confirm."
        )
    if hidden:
        sizes = ", ".join(f"{n!r} with {counted(len(table.states[n]), 'state')}" for n in hidden)
        notes.append(f"Summed over the hidden {sizes}. Every relabelling of the states is counted.")
    return tuple(notes)


def idle_hidden(table: Table, dag: DAG) -> list[str]:
    informative = informative_hidden(table, dag)
    return [
        f"{node!r} is never observed and has no observed descendant, so it changes nothing, and "
        "the data say nothing of its states."
        for node in table.hidden
        if node not in informative
    ]


def unobserved_arcs(table: Table, dags: Iterable[DAG]) -> list[str]:
    """A warning on the arcs between columns that no row observes together."""
    hidden, occurs = table.hidden, table.weights > 0
    seen = {n: ~own.missing & occurs for n, own in table.columns.items() if n not in hidden}
    arcs = [arc for dag in dags for arc in dag.arcs if seen.keys() >= {*arc}]
    apart = [f"{a}→{b}" for a, b in dict.fromkeys(arcs) if not (seen[a] & seen[b]).any()]
    warning = (
        f"No row observes both ends of {some(apart)}. Any evidence on such an arc comes from the "
        "prior and from other columns, so do not read it as a finding."
    )
    return [warning] * bool(apart)
