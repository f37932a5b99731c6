"""The families that structures are built from.

A DAG is held as one family number for each node, and many DAGs as a (DAGs, nodes) array.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.graph import DAG
from bnppl.search.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Candidates:
    """Family f is `nodes[f]` with the parents flagged in `parents[f]`. They are sorted by node."""

    names: tuple[str, ...]
    nodes: Ints
    parents: Flags

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each node's families lie."""
        starts = np.searchsorted(self.nodes, np.arange(len(self.names) + 1)).tolist()
        return list(map(slice, starts[:-1], starts[1:]))

    @cached_property
    def masks(self) -> Ints:
        """Each parent set as a bitmask. Only for at most 62 variables."""
        packed = np.zeros((len(self), 8), np.uint8)
        packed[:, : (len(self.names) + 7) // 8] = np.packbits(self.parents, 1, bitorder="little")
        return packed.view("<i8")[:, 0]

    @cached_property
    def lists(self) -> Ints:
        """Each parent set as a row of node numbers, padded with the number of nodes."""
        sizes = self.parents.sum(1)
        lists = np.full((len(self), max(1, sizes.max())), len(self.names))
        lists[np.arange(lists.shape[1]) < sizes[:, None]] = self.parents.nonzero()[1]
        return lists

    @cached_property
    def _sorted_keys(self) -> tuple[Ints, Ints]:
        keys = self.nodes.astype(np.int64) << len(self.names) | self.masks
        order = np.argsort(keys)
        return keys[order], order

    def find(self, masks: Ints) -> Ints:
        """The family numbers of DAGs given as a parent mask for each node; -1 if not allowed."""
        keys, order = self._sorted_keys
        wanted = np.arange(len(self.names)) << len(self.names) | masks
        index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[index] == wanted, order[index], -1)

    def take(self, kept: Ints) -> "Candidates":
        return Candidates(self.names, self.nodes[kept], self.parents[kept])

    def dag(self, chosen: Ints) -> DAG:
        """With parents before children, as model strings are usually written."""
        parents = {
            name: [self.names[parent] for parent in np.flatnonzero(flags)]
            for name, flags in zip(self.names, self.parents[chosen], strict=True)
        }
        return DAG({name: parents[name] for name in DAG(parents).order})

    def numbers(self, dag: DAG) -> Ints:
        """The inverse of `dag`."""
        wanted = (np.isin(self.names, list(dag.parents(name))) for name in self.names)
        pairs = zip(self.spans, wanted, strict=True)
        return np.array(
            [span.start + (self.parents[span] == own).all(1).argmax() for span, own in pairs]
        )

    def arc_sums(self, values: Floats) -> Floats:
        """For each family, the sum of `values[parent, node]` over its parents."""
        if not values.any():
            return np.zeros(len(self))
        return np.concatenate(
            [self.parents[span] @ values[:, node] for node, span in enumerate(self.spans)]
        )

    def arc_probabilities(self, dags: Ints, probabilities: Floats) -> Floats:
        """The [tail, head] matrix of arc probabilities under a distribution over `dags`."""
        used, index = np.unique(dags, return_inverse=True)
        mass = np.bincount(index.ravel(), np.repeat(probabilities, len(self.names)))
        arcs = np.zeros((len(self.names),) * 2)
        np.add.at(arcs, self.nodes[used], self.parents[used] * mass[:, None])
        return arcs.T.clip(0, 1)

    def class_numbers(self, dags: Ints, targets: Iterable[Collection[str]]) -> Ints:
        """Number the DAGs so that equivalent ones, and only those, share a number.

        A class is fixed by its skeleton, the arcs in its v-structures (Theorem 1) and the arcs
        that an experiment cuts.
        """
        size = len(self.names)
        cut = np.zeros((size, size), bool)
        for target in targets:
            inside = np.isin(self.names, list(target))
            cut |= inside[:, None] != inside
        keys = []
        for part in np.array_split(dags, 1 + len(dags) * size**2 // 4_000_000):
            into = self.parents[part]  # [dag, head, tail]
            linked = into | into.transpose(0, 2, 1)
            apart = (~linked & ~np.eye(size, dtype=bool)).astype(np.float32)
            fixed = into & ((into.astype(np.float32) @ apart > 0) | cut)
            keys.append(np.packbits(np.hstack([linked, fixed]).reshape(len(part), -1), axis=1))
        packed = np.concatenate(keys)
        return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def count_families(constraints: Constraints, max_parents: int) -> int:
    optional = (constraints.allowed & ~constraints.required).sum(0).tolist()
    room = (max_parents - constraints.required.sum(0)).tolist()
    return sum(
        math.comb(choices, size)
        for choices, most in zip(optional, room, strict=True)
        for size in range(min(most, choices) + 1)
    )


def allowed_families(constraints: Constraints, max_parents: int) -> Candidates:
    """Every family that the constraints allow. A node's first is its smallest."""
    blocks = []
    for allowed, required in zip(constraints.allowed.T, constraints.required.T, strict=True):
        optional = np.flatnonzero(allowed & ~required)
        layers, last = [required[None]], np.array([-1])
        for _ in range(min(max_parents - required.sum(), len(optional))):
            shorter, last = np.nonzero(last[:, None] < np.arange(len(optional)))
            layers.append(layers[-1][shorter])
            layers[-1][np.arange(len(last)), optional[last]] = True
        blocks.append(np.concatenate(layers))
    nodes = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return Candidates(constraints.names, nodes, np.concatenate(blocks))
