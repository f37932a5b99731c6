"""Which of a model's continuous sites to integrate out, from how its terms depend on them."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bnppl.core.arrays import Ints
from bnppl.samplers.marginal.continuous import IntegratedOut
from bnppl.samplers.marginal.dependence import Prober, components, in_rows
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.marginal.terms import TermModel

MIN_GROUPS, MAX_IN_A_GROUP, MAX_COUPLED = 3, 40, 1000
_MAX_IRREGULAR = 3  # coordinates in a group whose density may have several modes
_FEW = 10  # local variables; so few are sampled with the rest unless they are plainly regular
_MANY = 25  # local variables that are worth a dear or an irregular integral
_MANY_GLOBALS = 60
_MAX_PADDING = 20  # times the work that the groups would be without padding


def plans(model: TermModel, rng: np.random.Generator) -> list[IntegratedOut | None]:
    """The ways to estimate the evidence, best first. None is to sample all the sites together."""
    sites = _Sites(model, rng)
    grouped = sites.largest(Shape.CONCAVE, coupled=False)
    coupled = sites.largest(Shape.CONCAVE, coupled=True)
    irregular = sites.largest(Shape.IRREGULAR, coupled=False)

    def removed(plan: IntegratedOut | None) -> int:
        return model.dimension - plan.dimension if plan else 0

    first: list[IntegratedOut | None] = [grouped] if grouped else []
    later: list[IntegratedOut | None] = []
    if coupled and (more := removed(coupled) - removed(grouped)) > 0:
        if more >= (_FEW if grouped or coupled.shape == Shape.QUADRATIC else _MANY):
            first.insert(0, coupled)
        else:
            later.append(coupled)
    if irregular and (more := removed(irregular) - removed(grouped)) >= _FEW:
        if first and first[0] and first[0].dimension <= _MANY_GLOBALS:
            later.append(irregular)
        elif more >= _MANY:
            first.insert(0, irregular)
        else:
            later.append(irregular)
    return [*first, None, *later]


class _Sites:
    """The sites that are large enough to be local, with the terms that each one touches."""

    def __init__(self, model: TermModel, rng: np.random.Generator) -> None:
        self.model, self.rng, self.coordinates = model, rng, model.layout.coordinates
        self.links: dict[str, sparse.csr_array] = {}
        # Of two equally large sites, the later is usually the lower level of a hierarchy.
        names = sorted(self.coordinates, key=lambda name: len(self.coordinates[name]))[::-1]
        # Near zero no term saturates, whatever the units of the covariates.
        points = np.array([[0.001], [0.1], [1.0]]) * rng.uniform(-1, 1, (3, model.dimension))
        shifts = rng.uniform(0.2, 1, points.shape) * rng.choice([-1, 1], points.shape)
        prober = Prober(model, points, points + shifts)
        for name in names:
            if len(self.coordinates[name]) < MIN_GROUPS:
                break
            if (links := prober.links(self.coordinates[name])) is not None:
                self.links[name] = links

    def largest(self, worst: Shape, coupled: bool) -> IntegratedOut | None:
        """Sites are added, the largest first, for as long as the integral stays feasible. One that
        is in the prior of another can join only after that one."""
        best, chosen = None, list[str]()
        for name in [*self.links] * 2:
            if name not in chosen and (plan := self._plan([*chosen, name], worst, coupled)):
                best, chosen = plan, [*chosen, name]
        return best

    def _plan(self, names: Sequence[str], worst: Shape, coupled: bool) -> IntegratedOut | None:
        coordinates = np.sort(np.concatenate([self.coordinates[name] for name in names]))
        links = functools.reduce(operator.add, (self.links[name] for name in names))
        of_coordinates, of_terms = components(links, coordinates)
        priors = self.model.layout.priors
        if any((of_terms[priors[name]] >= 0).any() for name in priors if name not in names):
            return None  # the prior of the global parameters would be unknown
        sizes = np.bincount(of_coordinates)
        if coupled:
            feasible = sizes.max() <= MAX_COUPLED
        else:
            feasible = len(sizes) >= MIN_GROUPS and sizes.max() <= MAX_IN_A_GROUP
        if not feasible or len(sizes) * sizes.max() > _MAX_PADDING * len(coordinates):
            return None
        shape = _shape(self.model, coordinates, self.rng)
        if shape > worst or (shape == Shape.IRREGULAR and sizes.max() > _MAX_IRREGULAR):
            return None
        sites = tuple(name for name in self.coordinates if name in names)
        return IntegratedOut(
            self.model, sites, in_rows(coordinates, of_coordinates), of_terms, shape
        )


@np.errstate(all="ignore")
def _shape(model: TermModel, coordinates: Ints, rng: np.random.Generator) -> Shape:
    """From the second and third differences of every term along random lines."""
    lines = int(np.clip(200 // len(coordinates), 4, 32))
    points = np.resize([0.001, 0.1], (lines, 1)) * rng.uniform(-1, 1, (lines, model.dimension))
    spreads = np.resize([0.5, 0.5, 2.0, 2.0], (lines, 1))
    points[:, coordinates] = spreads * rng.standard_normal((lines, len(coordinates)))
    directions = np.zeros_like(points)
    directions[:, coordinates] = spreads * rng.uniform(-1, 1, (lines, len(coordinates)))
    terms = np.array([model.terms_at(points + t * directions) for t in (-1.5, -0.5, 0.5, 1.5)])
    rounding = 1e-10 * (1 + np.abs(terms).max(0))
    if (np.diff(terms, 2, axis=0) > rounding).any():
        return Shape.IRREGULAR
    is_quadratic = (np.abs(np.diff(terms, 3, axis=0)) <= rounding).all()
    return Shape.QUADRATIC if is_quadratic else Shape.CONCAVE
