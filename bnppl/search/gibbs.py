"""A Gibbs sampler over DAGs that redraws the parents of several nodes at once.

This is Goudie and Mukherjee's (2016) sampler. Take away the arcs into a block of nodes. A new
family of a block node then *reaches back* to the block nodes of which its parents are descendants,
and the graph is acyclic exactly when these links form a DAG on the block. So families are pooled
by what they reach back to, and a DAG on the block is drawn exactly: from a list for a small block,
by dynamic programming for a large one. Nothing is rejected. Small blocks are cheap, and large ones
jump between modes that differ in many arcs.
"""

from functools import cache

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.graph.dag import all_dags
from bnppl.search.candidates import Candidates
from bnppl.search.sums import DagSum, draw_dags, pick

SMALL_BLOCK, LARGE_BLOCK = 4, 10
_FAINT = -60.0  # nats below the best option; exp is slow far down


@cache
def _block_dags(size: int) -> Ints:
    """Every DAG on a block, as a (nodes, DAGs) array of indices in a (nodes, masks) table."""
    nodes = [str(node) for node in range(size)]
    masks = [
        [sum(1 << int(parent) for parent in dag.parents(node)) for node in nodes]
        for dag in all_dags(nodes)
    ]
    return np.ascontiguousarray((np.array(masks) + (np.arange(size) << size)).T)


def _draw_links(pooled: Floats, rng: np.random.Generator) -> Ints:
    """A DAG on the block, as a mask for each node, from a (nodes, masks) table of log weights."""
    size = len(pooled)
    if size <= SMALL_BLOCK:
        totals = pooled.take(dags := _block_dags(size)).sum(0)
        return dags[:, pick(np.exp(totals - totals.max()), rng.random())] % (1 << size)
    nodes, masks = np.nonzero(np.isfinite(pooled))
    nodes, masks = (values[masks >> nodes & 1 == 0] for values in (nodes, masks))
    links = Candidates(("",) * size, nodes, masks[:, None] >> np.arange(size) & 1 == 1)
    return masks[draw_dags(DagSum(links, pooled[nodes, masks]), 1, rng)[0]]


class Chain:
    """One chain's state. `dag` holds a family number for each node."""

    def __init__(self, families: Candidates, weights: Floats, dag: Ints) -> None:
        self.size, self.dag = len(families.names), dag.copy()
        self._starts = [span.start for span in families.spans]
        self._weights = [weights[span] for span in families.spans]
        self._columns = [np.ascontiguousarray(families.lists[span].T) for span in families.spans]
        self._lists = families.lists
        self._parents: list[list[int]] = [[] for _ in range(self.size)]
        self._children: list[set[int]] = [set() for _ in range(self.size)]
        self.set(dag)

    def set(self, dag: Ints) -> None:
        self._children = [set() for _ in range(self.size)]
        for node, family in enumerate(dag.tolist()):
            self._attach(node, family)

    def _attach(self, node: int, family: int) -> None:
        self.dag[node] = family
        self._parents[node] = [tail for tail in self._lists[family].tolist() if tail < self.size]
        for parent in self._parents[node]:
            self._children[parent].add(node)

    def _ancestry(self, block: list[int]) -> Ints:
        """For each node, a mask of the block nodes that it is, or descends from."""
        marks = [0] * (self.size + 1)
        for index, start in enumerate(block):
            waiting, bit = [start], 1 << index
            for node in waiting:
                if not marks[node] & bit:
                    marks[node] |= bit
                    waiting += self._children[node]
        return np.array(marks, np.uint16)

    def redraw(self, block: list[int], rng: np.random.Generator) -> None:
        for node in block:
            for parent in self._parents[node]:
                self._children[parent].remove(node)
        ancestry, pools = self._ancestry(block), 1 << len(block)
        reaches, shares = [], []
        peaks, sums = np.full((len(block), pools), -np.inf), np.empty((len(block), pools))
        for index, node in enumerate(block):
            reach = np.bitwise_or.reduce(ancestry.take(self._columns[node])).astype(np.intp)
            np.maximum.at(peaks[index], reach, self._weights[node])
            share = np.exp(np.maximum(self._weights[node] - peaks[index].take(reach), _FAINT))
            sums[index] = np.bincount(reach, share, pools)
            reaches.append(reach)
            shares.append(share)
        chosen = _draw_links(peaks + np.log(np.maximum(sums, 1.0)), rng)
        uniforms = rng.random(len(block))
        for index, node in enumerate(block):
            options = (reaches[index] == chosen[index]).nonzero()[0]
            family = options[pick(shares[index][options], uniforms[index])]
            self._attach(node, self._starts[node] + int(family))


def draw_blocks(
    affinity: Floats, width: int, count: int, rng: np.random.Generator
) -> list[list[int]]:
    """Blocks grown from a random node, each next node drawn by its affinity to those so far.

    They do not depend on the chain's state, so every step leaves the posterior unchanged.
    """
    size, rows = len(affinity), np.arange(count)
    blocks = [rng.integers(size, size=count)]
    attraction = np.zeros((count, size))
    for _ in range(min(width, size) - 1):
        attraction += affinity[blocks[-1]]
        for taken in blocks:
            attraction[rows, taken] = 0.0
        blocks.append(np.argmax(attraction / rng.exponential(size=attraction.shape), axis=1))
    return np.transpose(blocks).tolist()
