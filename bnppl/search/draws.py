"""Independent draws from the exact posterior over DAGs.

A DAG splits in one way into layers: its roots, the roots of what is left, and so on. Each node
has a parent in the layer before its own. The layers are drawn first, and then the parents.
"""

from collections import defaultdict

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.search.sums import DagSum


def draw_dags(total: DagSum, count: int, rng: np.random.Generator) -> Ints:
    dags = np.empty((count, total.size), np.int64)
    # Draws that have placed the same nodes, with the same last layer, go on together.
    waiting: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    waiting[0][0] = list(range(count))
    while waiting and (placed := min(waiting)) != (1 << total.size) - 1:
        outside, weights = total.root_layers(placed)
        for last, members in waiting.pop(placed).items():
            draws = np.array(members)
            reaching = np.ones(1)
            for share in _reach(total, outside, placed, last):
                reaching = np.concatenate([reaching, reaching * share])
            chosen = pick(weights * reaching, rng.random(len(draws)))
            inside = chosen[:, None] >> np.arange(len(outside)) & 1
            for node, flags in zip(outside, inside.T.astype(bool), strict=True):
                if flags.any():
                    uniforms = rng.random(flags.sum())
                    dags[draws[flags], node] = _parents(total, node, placed, last, uniforms)
            for draw, layer in zip(members, (inside @ (1 << outside)).tolist(), strict=True):
                waiting[placed | layer][layer].append(draw)
    return dags


def pick(weights: Floats, uniforms: Floats | float) -> Ints:
    """Invert the cumulative distribution of weights that need not add up to 1."""
    cumulative = weights.cumsum()
    return np.asarray(cumulative.searchsorted(uniforms * cumulative[-1], side="right"))


def _reach(total: DagSum, nodes: Ints, placed: int, last: int) -> Floats:
    """The share of each node's weight within `placed` that has a parent in `last`."""
    if not last:
        return np.ones(len(nodes))
    whole = total.table[nodes, placed]
    return -np.expm1(total.table[nodes, placed ^ last] - np.where(np.isfinite(whole), whole, 0))


def _parents(total: DagSum, node: int, placed: int, last: int, uniforms: Floats) -> Ints:
    span = total.families.spans[node]
    masks = total.families.masks[span]
    options = np.flatnonzero(masks & ~placed == 0)
    if last:
        options = options[masks[options] & last != 0]
    weights = total.weights[span][options]
    return span.start + options[pick(np.exp(weights - weights.max()), uniforms)]
