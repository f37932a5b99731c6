"""The most probable equivalence classes. Each carries the posterior of all its members."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.graph.equivalence import change
from bnppl.search.posterior import NEGLIGIBLE, StructurePosterior
from bnppl.search.results import StructureClass
from bnppl.search.space import Space

_MEMBERS_LISTED = 2_000


@dataclass(frozen=True)
class TopClasses:
    best: StructureClass
    classes: tuple[StructureClass, ...]
    proven: int
    given: StructureClass | None = None


@dataclass(frozen=True, eq=False)
class _ClassMass:
    dag: Ints
    probability: float
    estimated: bool
    log_class_prior: float = 0.0


class DagScores:
    """The scores of whole DAGs, as sums over their families."""

    def __init__(self, space: Space, scores: Floats) -> None:
        self.space, self.scores, self._weights = space, scores, scores + space.log_priors

    def weights(self, dags: Ints) -> Floats:
        """Each DAG's score plus its log structure prior."""
        return self._weights[dags].sum(-1)

    def reported(self, dag: Ints) -> tuple[float, float]:
        """One DAG's score and its standard error."""
        scorer = self.space.scorer
        if not scorer.prior.sampled:
            return math.fsum(self.scores[dag]), 0.0
        # Estimated scores are found again, as precisely as `score` finds them.
        values, errors = scorer.estimates(self.space.families.dag(dag).families)
        return math.fsum(values), math.hypot(*errors)


def top_classes(
    space: Space, scores: DagScores, posterior: StructurePosterior, top: int, seed: int
) -> TopClasses:
    exact = posterior.log_total is not None
    whole = posterior.log_ceiling == -math.inf
    given = [space.families.numbers(space.given)] if space.given else []
    extra = [posterior.best, *given]
    if exact and not whole:  # a large class can crowd its nearest rivals out of the listing
        extra += list(neighbours(space, posterior.best))
    dags = np.vstack([*extra, posterior.dags])
    shares = np.append(np.zeros(len(extra)), posterior.shares)
    numbers, totals = space.class_numbers(dags), scores.weights(dags)
    mass, heaviest = np.bincount(numbers, shares), np.full(numbers.max() + 1, -np.inf)
    np.maximum.at(heaviest, numbers, totals)
    candidates = [
        *numbers[: 1 + len(given)],
        *np.lexsort((-heaviest, -mass))[: top if whole else 2 * top],
    ]
    if exact and not whole:
        candidates += list(np.argsort(-heaviest)[: 2 * top])

    masses = {}
    for number in dict.fromkeys(candidates):
        members = np.flatnonzero(numbers == number)
        dag = posterior.best if number == numbers[0] else dags[members[totals[members].argmax()]]
        found = _ClassMass(dag, min(1.0, float(mass[number])), estimated=not exact)
        if space.arc_prior.over_classes:
            found = replace(found, log_class_prior=-math.log((members >= len(extra)).sum()))
        if posterior.log_total is not None and not whole:
            found = _whole_class(space, scores, dag, posterior.log_total, seed)
        masses[number] = found
    ranked = sorted(masses, key=lambda n: (-masses[n].probability, -heaviest[n]))[:top]

    if posterior.diagnostics is not None:
        ranked = [n for n in ranked if posterior.diagnostics.resolves(masses[n].probability)]

    proven = len(ranked) if whole else 0
    if exact and not whole:
        listed = slice(len(extra), len(extra) + posterior.listed)
        known = np.bincount(numbers[listed], shares[listed], len(mass)).astype(float)
        rival = _largest_rival(known, masses, posterior.log_ceiling, len(space.names))
        sure = [masses[n].probability > rival and not masses[n].estimated for n in ranked]
        proven = [*sure, False].index(False)
    described = {n: _describe(space, scores, masses[n], posterior) for n in {numbers[0], *ranked}}
    own = (_describe(space, scores, replace(masses[numbers[1]], dag=d), posterior) for d in given)
    classes = tuple(described[number] for number in ranked)
    return TopClasses(described[numbers[0]], classes, proven, next(own, None))


def _largest_rival(
    listed: Floats, masses: dict[int, _ClassMass], log_ceiling: float, size: int
) -> float:
    """A bound on the probability of any class that was not summed. None has over n! members."""
    known = listed.copy()
    for number, found in masses.items():
        known[number] = known[number] if found.estimated else found.probability
    unlisted = max(1 - known.sum(), 0) + NEGLIGIBLE
    others = np.delete(listed, list(masses)).max(initial=0)
    return others + min(unlisted, math.exp(log_ceiling + math.lgamma(size + 1)))


def _whole_class(
    space: Space, scores: DagScores, dag: Ints, log_total: float, seed: int
) -> _ClassMass:
    graph = space.families.dag(dag)
    if members_tie(space):
        log_mass = float(scores.weights(dag)) + math.log(space.class_size(graph))
        return _ClassMass(dag, min(1.0, math.exp(log_mass - log_total)), estimated=False)
    found = graph.class_members(_MEMBERS_LISTED, seed, space.targets, fixed=space.fixed(graph))
    bit = {name: 1 << index for index, name in enumerate(space.names)}
    masks = [[sum(map(bit.__getitem__, m.parents(node))) for node in bit] for m in found.members]
    members = space.families.find(np.array(masks))
    totals = np.where((members >= 0).all(1), scores.weights(members), -np.inf)
    # `dag` itself comes first, and a sample stands only for the other members.
    stands_for = np.full(len(totals), (found.size - 1) / max(1, len(totals) - 1))
    stands_for[0] = 1
    probability = math.exp(logsumexp(totals, b=stands_for) - log_total)
    best = members[np.argmax(totals >= totals.max() - NEGLIGIBLE)]
    return _ClassMass(best, min(1.0, probability), found.sampled)


def members_tie(space: Space) -> bool:
    """Equivalent DAGs have the same numbers of parents, so a parent limit keeps all or none."""
    odds = space.arc_prior.log_odds
    return np.array_equal(odds, odds.T) and bool(space.scorer.prior.likelihood_equivalent)


def neighbours(space: Space, dag: Ints) -> Ints:
    """The allowed DAGs with one arc more or less."""
    size, masks = len(dag), space.families.masks[dag]
    ancestors = masks.copy()
    for node in range(size):  # Warshall's closure
        ancestors[ancestors >> node & 1 == 1] |= ancestors[node]
    tails, heads = np.nonzero(
        (ancestors[:, None] >> np.arange(size) & 1 == 0) & ~np.eye(size, dtype=bool)
    )
    changed = np.tile(masks, (len(heads), 1))
    changed[np.arange(len(heads)), heads] ^= 1 << tails
    found = space.families.find(changed)
    return found[(found >= 0).all(1)]


def _describe(
    space: Space, scores: DagScores, found: _ClassMass, posterior: StructurePosterior
) -> StructureClass:
    dag = space.families.dag(found.dag)
    pattern, log_prior = space.pattern(dag), space.log_priors[found.dag].sum()
    score, se = scores.reported(found.dag)
    return StructureClass(
        dag=dag,
        log_marginal_likelihood=score,
        se=se,
        log_structure_prior=float(log_prior + space.arc_prior.constant + found.log_class_prior),
        probability=found.probability,
        estimated=found.estimated,
        size=space.class_size(dag),
        arcs=pattern.arcs,
        edges=pattern.edges,
        change=change(space.pattern(space.families.dag(posterior.best)), pattern),
    )
