"""Which of a model's continuous sites to integrate out, from how its terms depend on them."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.marginal.continuous import Groups, IntegratedOut
from bnppl.samplers.marginal.dependence import Prober, components, in_rows
from bnppl.samplers.marginal.discrete import Discrete
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.marginal.terms import TermModel

MIN_GROUPS, MAX_IN_A_GROUP, MAX_COUPLED = 3, 40, 1000
MAX_IRREGULAR = 3  # coordinates in a group whose density may have several modes
_MAX_LABELLINGS = 32  # joint states of a group's discrete variables
# So many local variables are worth an irregular integral, a coupled normal one, and any other.
_SOME, _SEVERAL, _MANY = 5, 10, 25
_MANY_GLOBALS = 60
_MAX_PADDING = 20  # times the work that the groups would be without padding


def plans(model: TermModel, rng: np.random.Generator) -> list[IntegratedOut | None]:
    """The ways to estimate the evidence, best first. None is to sample all the sites together."""
    sites = _Sites(model, rng)
    grouped = sites.largest(Shape.CONCAVE, coupled=False)
    coupled = sites.largest(Shape.CONCAVE, coupled=True)
    irregular = sites.largest(Shape.IRREGULAR, coupled=False)
    left = (grouped or model).dimension
    order: list[IntegratedOut | None] = [grouped, None] if grouped else [None]
    if coupled and (more := left - coupled.dimension) > 0:
        worth = _SEVERAL if grouped or coupled.shape == Shape.QUADRATIC else _MANY
        order.insert(0 if more >= worth else len(order), coupled)
    if irregular and (more := left - irregular.dimension) >= _SOME:
        # The modes of separate groups multiply, and no sampler of them all could visit so many.
        # But an integral over several irregular variables is often too rough.
        promising = irregular.rows.shape[1] == 1 or (order[0] or model).dimension > _MANY_GLOBALS
        order.insert(0 if promising else len(order), irregular)
    return order


def with_labels(
    model: TermModel, discrete: Discrete, rng: np.random.Generator
) -> IntegratedOut | None:
    """A way in which each group holds its discrete variables, and is integrated in each of their
    states. Summing them first would leave a mixture, which has several modes."""
    return _Sites(model, rng, discrete).largest(Shape.CONCAVE, coupled=False)


class _Sites:
    """The continuous sites that are large enough to be local, with the terms that each touches."""

    def __init__(
        self, model: TermModel, rng: np.random.Generator, discrete: Discrete | None = None
    ) -> None:
        self.model, self.rng, self.coordinates = model, rng, model.layout.coordinates
        self.counts = discrete.counts if discrete else np.zeros(model.dimension, int)
        self.of_labels = [discrete.links] if discrete else []
        self.links: dict[str, sparse.csr_array] = {}
        # Of two equally large sites, the later is usually the lower level of a hierarchy.
        names = sorted(self.coordinates, key=lambda name: len(self.coordinates[name]))[::-1]
        # Near zero no term saturates, whatever the units of the covariates.
        points = self._points([0.001, 0.1, 1.0], 24 if discrete else 3)
        shifts = rng.uniform(0.2, 1, points.shape) * rng.choice([-1, 1], points.shape)
        prober = Prober(model, points, points + shifts)
        for name in names:
            own = self.coordinates[name]
            if len(own) < MIN_GROUPS or self.counts[own].any():
                continue
            if (links := prober.links(own)) is not None:
                self.links[name] = links

    def _points(self, spreads: Sequence[float], count: int) -> Floats:
        shape = (count, self.model.dimension)
        points = np.resize(spreads, (count, 1)) * self.rng.uniform(-1, 1, shape)
        return np.where(self.counts, self.rng.integers(self.counts.clip(1), size=shape), points)

    def largest(self, worst: Shape, coupled: bool) -> IntegratedOut | None:
        """Sites are added, the largest first, for as long as the integral stays feasible. One that
        is in the prior of another can join only after that one."""
        best, chosen = None, list[str]()
        for name in [*self.links] * 2:
            groups = None if name in chosen else self._groups([*chosen, name], coupled)
            if groups is None:
                continue
            shape = self._shape(groups.rows[groups.rows >= 0])
            if shape <= worst and (
                shape < Shape.IRREGULAR or groups.rows.shape[1] <= MAX_IRREGULAR
            ):
                chosen.append(name)
                best = IntegratedOut(self.model, tuple(chosen), groups, shape)
        return best

    def _groups(self, names: Sequence[str], coupled: bool) -> Groups | None:
        continuous = np.sort(np.concatenate([self.coordinates[name] for name in names]))
        labels = np.flatnonzero(self.counts)
        links = functools.reduce(operator.add, [*map(self.links.get, names), *self.of_labels])
        of_coordinates, of_terms = components(links, np.concatenate([continuous, labels]))
        for name, terms in self.model.layout.priors.items():
            is_global = name not in names and not self.counts[self.coordinates[name]].any()
            if is_global and (of_terms[terms] >= 0).any():
                return None  # the prior of the global parameters would be unknown
        count, (own, of_labels) = (
            of_coordinates.max() + 1,
            np.split(of_coordinates, [len(continuous)]),
        )
        size = np.bincount(own).max()
        feasible = (
            size <= MAX_COUPLED if coupled else count >= MIN_GROUPS and size <= MAX_IN_A_GROUP
        )
        if not feasible or count * size > _MAX_PADDING * len(continuous):
            return None
        label_rows = in_rows(labels, of_labels, count)
        states = np.where(label_rows < 0, 1, self.counts[label_rows])
        if np.prod(states.max(0), dtype=float) > _MAX_LABELLINGS:
            return None
        return Groups(in_rows(continuous, own, count), label_rows, states, of_terms)

    @np.errstate(all="ignore")
    def _shape(self, coordinates: Ints) -> Shape:
        """From the second and third differences of every term along random lines."""
        lines = int(np.clip(200 // len(coordinates), 4, 32))
        points, shape = self._points([0.001, 0.1], lines), (lines, len(coordinates))
        spreads, directions = np.resize([0.5, 0.5, 2.0, 2.0], (lines, 1)), np.zeros_like(points)
        points[:, coordinates] = spreads * self.rng.standard_normal(shape)
        directions[:, coordinates] = spreads * self.rng.uniform(-1, 1, shape)
        along = (points + distance * directions for distance in (-1.5, -0.5, 0.5, 1.5))
        terms = np.array(list(map(self.model.terms_at, along)))
        rounding = 1e-10 * (1 + np.abs(terms).max(0))
        if (np.diff(terms, 2, axis=0) > rounding).any():
            return Shape.IRREGULAR
        is_quadratic = (np.abs(np.diff(terms, 3, axis=0)) <= rounding).all()
        return Shape.QUADRATIC if is_quadratic else Shape.CONCAVE
