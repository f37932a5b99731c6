"""Which terms of a density depend on which coordinates, found by moving the coordinates.

A term that depends on one coordinate of a site spells out its index: move the coordinates whose
index has a given binary digit, and see whether the term changes. So ten thousand random effects
take a few dozen evaluations, however the model indexes them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.samplers.marginal.terms import TermModel

_ONE_BY_ONE = 12  # so few coordinates are simply moved one at a time
_MAX_EVALUATIONS, _MAX_TERMS_EVALUATED, _MAX_LINKS = 30_000, 4e8, 2e7
_ROUNDING = 1e-13


class Prober:
    """Moves coordinates from each of some points to their values in a second point."""

    def __init__(self, model: TermModel, points: Floats, moved: Floats) -> None:
        self.model, self.points, self.moved = model, points, moved
        self.before = model.terms_at(points)

    def changed(self, coordinates: Ints) -> Flags:
        """The terms that change, from any of the points."""
        points = self.points.copy()
        points[:, coordinates] = self.moved[:, coordinates]
        after = self.model.terms_at(points)
        same = np.isclose(after, self.before, rtol=_ROUNDING, atol=0, equal_nan=True)
        return np.asarray(~same.all(0))

    def links(self, coordinates: Ints) -> sparse.csr_array | None:
        """A (terms, dimension) matrix of the dependences on these coordinates. None if they are
        too many and too entangled to list."""
        terms, dimension = self.before.shape[1], self.points.shape[1]
        allowed = min(_MAX_EVALUATIONS, _MAX_TERMS_EVALUATED / terms) / len(self.points)
        found: list[tuple[Ints, Ints]] = []
        pending, probes = [coordinates], 0
        while pending:
            some = pending.pop()
            if len(some) <= _ONE_BY_ONE:
                probes += len(some)
                for coordinate in some:
                    touched = np.flatnonzero(self.changed(coordinate))
                    found.append((touched, np.full(len(touched), coordinate)))
            else:
                digits = np.arange((len(some) - 1).bit_length())[:, None]
                has_digit = (np.arange(len(some)) >> digits) & 1 == 1
                probes += 2 * len(digits)
                ones = np.array([self.changed(some[own]) for own in has_digit])
                zeros = np.array([self.changed(some[~own]) for own in has_digit])
                touched = np.flatnonzero((ones | zeros).any(0))
                index = (ones[:, touched] << digits).sum(0)
                unclear = (ones == zeros)[:, touched].sum(1)
                if unclear.any() or (index >= len(some)).any():
                    # Some terms depend on several of them. Part those, and ask about each half.
                    halves = has_digit[unclear.argmax()]
                    pending += [some[halves], some[~halves]]
                else:
                    found.append((touched, some[index]))
            if probes > max(allowed, 100) or sum(len(own) for own, _ in found) > _MAX_LINKS:
                return None
        rows, columns = map(np.concatenate, zip(*found, strict=True))
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (terms, dimension))


def components(links: sparse.csr_array, coordinates: Ints) -> tuple[Ints, Ints]:
    """The group of each of these coordinates, and of each term, such that no term joins two groups.

    A term that depends on none of them has the group -1.
    """
    own = links[:, coordinates]
    graph = sparse.block_array([[None, own.T], [own, None]])
    labels = connected_components(graph, directed=False)[1]
    used, groups = np.unique(labels[: len(coordinates)], return_inverse=True)
    numbers = np.full(labels.max() + 1, -1)
    numbers[used] = np.arange(len(used))
    return groups, numbers[labels[len(coordinates) :]]


def in_rows(coordinates: Ints, groups: Ints, count: int, multiple: int = 1) -> Ints:
    """A row of coordinates for each of `count` groups, in the order given, padded with -1."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=count)
    rows = np.full((len(sizes), -(-sizes.max() // multiple) * multiple), -1)
    places = np.arange(len(groups)) - np.repeat(sizes.cumsum() - sizes, sizes)
    rows[groups[order], places] = coordinates[order]
    return rows
