"""Covered arc reversals, and the gap between the densities on their two sides.

By Theorem 2 such reversals join a whole class. One changes two families and nothing else, so the
joint distribution is never formed.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.graph import DAG, Family
from bnppl.graph.equivalence import cpdag, is_covered

POINTS = 4
ABSOLUTE, _RELATIVE = 1e-9, 1e-13


@dataclass(frozen=True)
class Reversal:
    """The covered arc tail → head, whose ends share the parents `given`."""

    tail: str
    head: str
    given: tuple[str, ...]

    @property
    def before(self) -> tuple[Family, Family]:
        return (self.tail, self.given), (self.head, (*self.given, self.tail))

    @property
    def after(self) -> tuple[Family, Family]:
        return Reversal(self.head, self.tail, self.given).before

    def __str__(self) -> str:
        shared = ", ".join(self.given) if len(self.given) <= 3 else f"{len(self.given)} parents"
        return f"{self.tail} → {self.head}" + (f" given {shared}" if self.given else "")


@dataclass(frozen=True)
class Gap:
    """How far apart two log densities are, in nats, and how far rounding could put them.

    With an `obstacle`, nothing was compared, and it says why.
    """

    size: float = 0.0
    allowed: float = 0.0
    obstacle: str = ""

    @classmethod
    def between(cls, left: Floats, right: Floats, conditioning: float = 1.0) -> "Gap":
        """Compare sums over the last axis, and keep the point that is worst for its precision."""
        with np.errstate(invalid="ignore"):
            sizes = np.abs(left.sum(axis=-1) - right.sum(axis=-1)).ravel()
        if not np.isfinite(sizes).all():
            return cls(obstacle="its densities overflow double precision")
        magnitude = (np.abs(left).sum(axis=-1) + np.abs(right).sum(axis=-1)).ravel()
        allowed = ABSOLUTE + _RELATIVE * conditioning * magnitude
        if not sizes.size:
            return cls()
        worst = np.argmax(sizes / allowed)
        return cls(float(sizes[worst]), float(allowed[worst]))


def class_reversals(
    members: Sequence[DAG], targets: Sequence[Collection[str]], categorical: Collection[str]
) -> list[Reversal]:
    """The distinct covered reversals that lead from these members to a member of their class."""
    free = {
        frozenset(edge)
        for edge in cpdag(members[0], targets).edges
        if (edge[0] in categorical) == (edge[1] in categorical)
    }
    found: dict[tuple[frozenset[str], frozenset[str]], Reversal] = {}
    for member in members:
        for arc in member.arcs:
            if frozenset(arc) in free and is_covered(member, arc):
                given = member.parents(arc[0])
                found.setdefault((frozenset(arc), frozenset(given)), Reversal(*arc, given))
    return list(found.values())


def worst_gap(gaps: Iterable[Gap]) -> Gap:
    """A gap beyond rounding if there is one, else an obstacle, else the largest gap."""
    return max(
        gaps, key=lambda gap: (gap.size > gap.allowed, bool(gap.obstacle), gap.size), default=Gap()
    )
