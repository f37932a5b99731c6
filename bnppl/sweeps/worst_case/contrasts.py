"""The conclusions at stake, each as two DAGs that differ in some families."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.graph import DAG, Arc, Family
from bnppl.graph.equivalence import change
from bnppl.scoring.scorer import Scorer
from bnppl.search.classes import members_tie, neighbours
from bnppl.search.ranking import Ranking
from bnppl.sweeps.comparisons import BEYOND_NOISE, Comparisons
from bnppl.sweeps.question import tie_tolerance
from bnppl.sweeps.winner import Winner

RIVALS = 5
_MEMBERS = 200


@dataclass(frozen=True)
class Contrast:
    """`pairs` has each differing node's family in the numerator, and in the denominator."""

    label: str
    pairs: tuple[tuple[Family, Family], ...]
    log_prior_odds: float
    arc: Arc | None = None
    rival: DAG | None = None
    present: bool = True


@dataclass(frozen=True)
class Odds:
    """A contrast under one prior. Log odds within `margin` of 0 are on neither side."""

    log_bayes_factor: float
    log_odds: float
    se: float
    margin: float

    @property
    def side(self) -> int:
        return int(np.sign(self.log_odds)) if abs(self.log_odds) > self.margin else 0


def odds_of(contrasts: Sequence[Contrast], scorer: Scorer) -> list[Odds]:
    families = list(dict.fromkeys(f for own in contrasts for pair in own.pairs for f in pair))
    estimates = dict(zip(families, scorer.estimates(families).T, strict=True))
    found = []
    for contrast in contrasts:
        terms = [estimates[family] for pair in contrast.pairs for family in pair]
        scores, errors = np.reshape(terms, (-1, 2)).T
        value, se = float(scores[::2].sum() - scores[1::2].sum()), float(np.linalg.norm(errors))
        rounding = float(tie_tolerance(np.abs(scores).sum()))
        value = value if abs(value) > rounding else 0.0
        found.append(Odds(value, value + contrast.log_prior_odds, se, rounding + BEYOND_NOISE * se))
    return found


def of_comparisons(question: Comparisons) -> list[Contrast]:
    dag, odds = question.dag, question.log_prior_odds.tolist()
    if question.versus is not None:
        return [_against("the second DAG", dag, question.versus, odds[0])]
    found = []
    for (tail, head), log_odds in zip(question.arcs, odds, strict=True):
        parents = dag.parents(head)
        without = tuple(parent for parent in parents if parent != tail)
        pair = (head, parents if tail in parents else (*parents, tail)), (head, without)
        found.append(
            Contrast(f"{tail}→{head}", (pair,), log_odds, (tail, head), present=tail in parents)
        )
    return found


def of_winner(question: Winner, best: Ints, winners: Sequence[Ints], seed: int) -> list[Contrast]:
    """The best DAG against the classes with the next best DAGs, and those that win elsewhere."""
    space, listed = question.space, question.enumeration
    weights, known = space.scores()[0] + space.log_priors, np.vstack([best, *winners])
    if listed is None:
        leading = Ranking(space.families, weights).leading(False).dags
        dags = np.vstack([known, neighbours(space, best), leading])
        class_priors = np.zeros(len(dags))
    else:
        dags = np.vstack([known, listed.dags])
        class_priors = np.append(question.log_class_priors(known), listed.log_priors)
    numbers, heaviest = space.class_numbers(dags), dict[int, int]()
    for index in np.argsort(-weights[dags].sum(1) - class_priors, kind="stable").tolist():
        heaviest.setdefault(numbers[index], index)
    others = [index for number, index in heaviest.items() if number != numbers[0]]
    swept = [index for index in others[RIVALS:] if numbers[index] in numbers[: len(known)]]
    log_priors, winner = space.log_priors[dags].sum(1) + class_priors, space.families.dag(best)
    found = []
    for index in (*others[:RIVALS], *swept[:RIVALS]):
        members = [other := space.families.dag(dags[index])]
        if members_tie(space):  # the nearest member differs from the best DAG in the fewest nodes
            fixed = space.fixed(other)
            members += other.class_members(_MEMBERS, seed, space.targets, fixed=fixed).members
        rival = min(members, key=lambda member: len(_against("", winner, member, 0).pairs))
        label = f"the rival that {change(space.pattern(winner), space.pattern(other), most=12)}"
        found.append(_against(label, winner, rival, float(log_priors[0] - log_priors[index])))
    return found


def _against(label: str, dag: DAG, rival: DAG, log_odds: float) -> Contrast:
    pairs = tuple(
        ((node, parents), (node, rival.parents(node)))
        for node, parents in dag.families
        if set(parents) != set(rival.parents(node))
    )
    return Contrast(label, pairs, log_odds, rival=rival)
