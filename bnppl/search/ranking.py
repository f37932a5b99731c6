"""The best DAG (Silander and Myllymäki 2006), and those that come next."""

from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.candidates import Candidates
from bnppl.search.lattice import backward, parent_table, through_each_family

_BEAM_FAMILIES, _BEAM_CELLS = 2_000, 600_000


@dataclass(frozen=True, eq=False)
class Listing:
    """Distinct DAGs. No DAG that is missing has a log weight above `ceiling`."""

    dags: Ints
    ceiling: float


class Ranking:
    """The DAGs of greatest weight."""

    def __init__(self, families: Candidates, weights: Floats) -> None:
        self.families, self.weights, self.size = families, weights, len(families.names)
        self._table = parent_table(families, weights, np.maximum)
        self._rest = backward(self._table, np.maximum)

    def best(self) -> Ints:
        """Of DAGs that tie up to rounding, the one that follows the order of the columns."""
        dag, placed, bits = np.empty(self.size, np.int64), 0, 1 << np.arange(self.size)
        slack = 64 * np.spacing(abs(self._rest[0]))
        for _ in range(self.size):
            totals = self._table[:, placed] + self._rest[placed | bits]
            node = int(np.argmax(totals >= totals.max() - slack))
            span = self.families.spans[node]
            fitting = self.families.masks[span] & ~placed == 0
            weights = np.where(fitting, self.weights[span], -np.inf)
            dag[node] = span.start + np.argmax(weights >= weights.max() - slack)
            placed |= 1 << node
        return dag

    def leading(self, everything: bool = False) -> Listing:
        """A beam over partial DAGs, each ranked by the exact weight of its best completion."""
        bounds = through_each_family(self.families, self.weights, self._table, np.maximum)
        used = np.argsort(-bounds, kind="stable")
        width, ceiling = np.iinfo(np.int32).max, -np.inf
        if not everything:
            ceiling = bounds[used[_BEAM_FAMILIES:]].max(initial=-np.inf)
            used = used[:_BEAM_FAMILIES]
            width = _BEAM_CELLS // len(used)
        nodes, masks = self.families.nodes[used], self.families.masks[used]
        # A sum of random marks recognises a partial DAG that was reached in another order.
        marks = np.random.default_rng(0).integers(2**64, size=len(used), dtype=np.uint64)
        dags, placed = np.zeros((1, self.size), np.int64), np.zeros(1, np.int64)
        weight, mark = np.zeros(1), np.zeros(1, np.uint64)
        for _ in range(self.size):
            state, step = np.nonzero(placed[:, None] & (masks | 1 << nodes) == masks)
            placed = placed[state] | 1 << nodes[step]
            weight, mark = weight[state] + self.weights[used[step]], mark[state] + marks[step]
            kept, dropped = _most_promising(weight + self._rest[placed], mark, width, self.size)
            ceiling = max(ceiling, dropped)
            dags, placed, weight, mark = dags[state[kept]], placed[kept], weight[kept], mark[kept]
            dags[np.arange(len(kept)), nodes[step[kept]]] = used[step[kept]]
        return Listing(np.unique(np.vstack([self.best(), dags]), axis=0), float(ceiling))


def _most_promising(promise: Floats, mark: Ints, width: int, copies: int) -> tuple[Ints, float]:
    """Up to `width` states with distinct marks, and the highest promise among the others."""
    kept, dropped = np.flatnonzero(np.isfinite(promise)), -np.inf
    if len(kept) > (enough := width * copies):  # no state comes in more copies than it has nodes
        order = kept[np.argpartition(-promise[kept], enough)]
        kept, dropped = order[:enough], promise[order[enough]]
    kept = kept[np.unique(mark[kept], return_index=True)[1]]
    kept = kept[np.argsort(-promise[kept], kind="stable")]
    return kept[:width], float(promise[kept[width:]].max(initial=dropped))
