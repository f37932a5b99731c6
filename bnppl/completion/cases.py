"""Incomplete cases, the ways to complete them, and the statistics that a completion adds.

A case is the part of one row that a cluster of missing cells touches. Equal cases are pooled. A
way is one choice of states for a case's missing categorical cells. Everything is held for many
particles at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnppl.core.arrays import Floats, Ints


class Statistics(NamedTuple):
    """`products` has, for each continuous node, the cross-products of (1, parents, node)."""

    counts: Floats  # (cells, particles)
    products: tuple[Floats, ...]  # (particles, configurations, width, width)

    @property
    def particles(self) -> int:
        return self.counts.shape[1]

    def plus(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.counts + other.counts, tuple(map(np.add, self.products, other.products))
        )

    def take(self, particles: Ints | slice) -> "Statistics":
        counts = np.ascontiguousarray(self.counts[:, particles])
        return Statistics(counts, tuple(own[particles] for own in self.products))

    @staticmethod
    def joined(parts: Sequence["Statistics"]) -> "Statistics":
        products = zip(*(part.products for part in parts), strict=True)
        return Statistics(
            np.hstack([p.counts for p in parts]), tuple(map(np.concatenate, products))
        )


class Regressed(NamedTuple):
    """A continuous node's family in some cases."""

    node: int  # its index in `Statistics.products`
    configurations: Ints  # (cases, ways), or (1, ways) if all cases agree
    values: Floats  # (cases, width): 1, the parents and the node, with 0 for a missing cell
    unknown: Floats  # (width, missing continuous cells): 1 where that cell goes

    def take(self, cases: Ints) -> "Regressed":
        own = self.configurations
        return self._replace(
            configurations=own if len(own) == 1 else own[cases], values=self.values[cases]
        )


class Stack(NamedTuple):
    """Cases with the same number of ways, and the same continuous families and missing cells."""

    repeats: Floats
    ways: int
    regressed: tuple[Regressed, ...] = ()

    @property
    def unknowns(self) -> int:
        return self.regressed[0].unknown.shape[1] if self.regressed else 0

    @property
    def work(self) -> int:
        """For one way of one case."""
        widths, unknowns = sum(len(family.unknown) for family in self.regressed), self.unknowns
        return 3 + widths * (1 + 3 * unknowns) + 12 * unknowns**2


class Filled(NamedTuple):
    """A stack's missing continuous cells, for each (particle, case, way)."""

    values: Floats
    covariance: Floats | None = None  # given for expected statistics


@dataclass(frozen=True, eq=False)
class Cases:
    stacks: tuple[Stack, ...]
    cells: sparse.csr_array  # (ways of all cases, cells): the counts that each way adds to
    shapes: tuple[tuple[int, int], ...]  # of each continuous node: configurations and width

    @cached_property
    def repeats(self) -> Floats:
        return np.concatenate([[], *(stack.repeats for stack in self.stacks)])

    @cached_property
    def ways(self) -> Ints:
        sizes = [len(stack.repeats) for stack in self.stacks]
        return np.repeat([stack.ways for stack in self.stacks], sizes).astype(int)

    @cached_property
    def work(self) -> int:
        """About how many numbers one particle's pass over the cases touches."""
        each = (len(stack.repeats) * stack.ways * stack.work for stack in self.stacks)
        return sum(each) + self.cells.nnz // 4

    def by_stack(self, values: Floats) -> Iterator[tuple[Stack, Floats]]:
        """Views of a (ways of all cases, particles) array as (cases, ways, particles)."""
        start = 0
        for stack in self.stacks:
            end = start + len(stack.repeats) * stack.ways
            yield stack, values[start:end].reshape(len(stack.repeats), stack.ways, -1)
            start = end

    def repeated(self, repeats: Floats) -> "Cases":
        """The cases that occur, when each does so this many times."""
        chosen = np.flatnonzero(repeats)
        starts = np.cumsum([0, *(len(stack.repeats) for stack in self.stacks)])
        ends, stacks = np.searchsorted(chosen, starts), []
        for index in np.flatnonzero(np.diff(ends)):
            stack, own = self.stacks[index], chosen[ends[index] : ends[index + 1]]
            regressed = tuple(family.take(own - starts[index]) for family in stack.regressed)
            stacks.append(Stack(repeats[own], stack.ways, regressed))
        ways = np.flatnonzero(np.repeat(repeats > 0, self.ways))
        return replace(self, stacks=tuple(stacks), cells=self.cells[ways])

    def nothing(self, particles: int) -> Statistics:
        products = (np.zeros((particles, count, width, width)) for count, width in self.shapes)
        return Statistics(np.zeros((self.cells.shape[1], particles)), tuple(products))

    def statistics(self, taken: Floats, filled: Sequence[Filled | None] = ()) -> Statistics:
        """`taken` says how often each particle takes each way."""
        products = self.nothing(taken.shape[1]).products
        for index, (stack, own) in enumerate(self.by_stack(taken)):
            for family in stack.regressed:
                known = not family.unknown.any()
                _add_products(products[family.node], family, own, None if known else filled[index])
        return Statistics(self.cells.T @ taken, products)


def _add_products(total: Floats, family: Regressed, taken: Floats, filled: Filled | None) -> None:
    configurations = np.broadcast_to(family.configurations, taken.shape[:2])
    for configuration in np.unique(family.configurations):
        case, way = np.nonzero(configurations == configuration)
        weights, values = taken[case, way].T, family.values[case]
        if filled is None:
            squares = (values[:, :, None] * values[:, None]).reshape(len(case), -1)
            total[:, configuration] += (weights @ squares).reshape(total[:, 0].shape)
            continue
        values = values + filled.values[:, case, way] @ family.unknown.T
        total[:, configuration] += (values * weights[..., None]).mT @ values
        if filled.covariance is not None:
            spread = np.einsum("pc,pcij->pij", weights, filled.covariance[:, case, way])
            total[:, configuration] += family.unknown @ spread @ family.unknown.T
