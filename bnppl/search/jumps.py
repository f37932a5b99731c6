"""Metropolis-Hastings steps that change a DAG together with the missing cells that bear on it.

Cells drawn under a DAG can favour it by tens of nats over a rival that the observed cells like as
much, and a Gibbs sampler then never leaves it. A jump proposes the rival with cells that suit it.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.scoring.scorer import Scorer
from bnppl.search.candidates import Candidates
from bnppl.search.completions import Mixture
from bnppl.search.imputation import in_order, propose
from bnppl.search.space import Space
from bnppl.search.sums import DagSum, draw_dags

_CONTESTED = 0.3  # between two modes' probabilities that a pair is adjacent
_NODES_FOR_A_TOGGLE = 3  # the more nodes, the dearer the Gibbs step that they share a draw with


class State(NamedTuple):
    dag: Ints
    cells: Floats
    scorer: Scorer  # of the completed table
    score: float  # of the DAG on it


@dataclass(frozen=True, eq=False)
class Jumps:
    """`rivals` are independent draws from the even mixture of the modes."""

    log_shares: Floats  # (modes, families): a DAG's sum is its log probability in that mode
    rivals: Ints
    contested: Ints  # (arcs, 2): the tails and heads on which the modes differ

    def step(self, mixture: Mixture, state: State, number: int, rng: np.random.Generator) -> State:
        """Try a whole DAG, then single arcs, which reach what lies between the modes."""
        families, rival = mixture.space.families, self.rivals[number]
        back, forth = logsumexp(self.log_shares[:, [state.dag, rival]].sum(2), axis=0)
        state = _jump(mixture, state, rival, back - forth, rng)
        for _ in range(max(1, len(rival) // _NODES_FOR_A_TOGGLE) if len(self.contested) else 0):
            tail, head = rng.choice(self.contested)
            masks = families.masks[state.dag]
            masks[head] ^= 1 << tail
            rival = families.find(masks)
            if rival.min() >= 0 and len(in_order(families.parents[rival])) == len(rival):
                state = _jump(mixture, state, rival, 0.0, rng)
        return state


class Modes:
    """Posteriors over DAGs, one for each place where a chain was during the warm-up."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._sums: list[DagSum] = []
        self._log_shares: list[Floats] = []

    def add(self, weights: Floats) -> None:
        self._sums.append(total := DagSum(self._space.families, weights))
        self._log_shares.append(weights - total.log_total / total.size)

    def jumps(self, count: int, rng: np.random.Generator) -> Jumps | None:
        if not self._sums:
            return None
        chosen = rng.integers(len(self._sums), size=count)
        rivals = np.empty((count, len(self._space.names)), np.int64)
        for mode in np.unique(chosen):
            rivals[chosen == mode] = draw_dags(self._sums[mode], (chosen == mode).sum(), rng)
        spread = np.ptp([total.arcs + total.arcs.T for total in self._sums], axis=0)
        contested = np.argwhere((spread > _CONTESTED) & self._space.possible)
        return Jumps(np.array(self._log_shares), rivals, contested)


def _jump(
    mixture: Mixture, state: State, rival: Ints, log_ratio: float, rng: np.random.Generator
) -> State:
    """`log_ratio` compares the chance of proposing the way back with that of this way."""
    families, rows, prior = mixture.space.families, mixture.rows, state.scorer.prior
    candidates = rows.missing & _concerned(families, state.dag, rival)
    if not candidates.any():
        return state  # the Gibbs step moves freely between these two
    keys = np.where(candidates, rng.random(candidates.shape), -1)
    released = candidates & (np.arange(len(rival)) == keys.argmax(1)[:, None])
    _, back = propose(rows, prior, families.parents[state.dag], state.cells, released, None)
    cells, forth = propose(rows, prior, families.parents[rival], state.cells, released, rng)
    scorer = mixture.scorer(cells)
    score = float(scorer.family_scores(families.nodes[rival], families.parents[rival]).sum())
    log_ratio += score + mixture.log_prior(rival) - state.score - mixture.log_prior(state.dag)
    if -rng.exponential() < log_ratio + back - forth:
        return State(rival, cells, scorer, score)
    return state


def _concerned(families: Candidates, dag: Ints, rival: Ints) -> Flags:
    """The variables of the subsets that do not cancel in the two DAGs' Bayes factor."""
    powers: Counter[int] = Counter()
    for sign, own in (1, dag), (-1, rival):
        for node, mask in enumerate(families.masks[own].tolist()):
            powers[mask | 1 << node] += sign
            powers[mask] -= sign
    union = np.bitwise_or.reduce([0, *(mask for mask, power in powers.items() if power)])
    return np.asarray(union >> np.arange(len(dag)) & 1 == 1)
