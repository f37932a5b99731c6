"""Likelihoods and prior densities on both sides of a covered arc reversal.

By Theorem 2 such reversals join a whole class. One changes two families and nothing else, so the
joint distribution is never formed.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import cell_counts, distinct_rows
from bnppl.data.table import Table
from bnppl.graph.base import Family
from bnppl.graph.dag import DAG
from bnppl.graph.equivalence import cpdag, is_covered
from bnppl.priors.dirichlet import Dirichlet
from bnppl.priors.normal_wishart import NormalWishart, RegressionPrior
from bnppl.theory import discrete, gaussian

POINTS = 4
_MOST_CELLS = 1_000_000  # of one reversal's tables, over its parent configurations
_MOST_ROWS = 1000
_ABSOLUTE, _RELATIVE = 1e-9, 1e-13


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
        allowed = _ABSOLUTE + _RELATIVE * conditioning * magnitude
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


def extended(configurations: Ints, states: int) -> Ints:
    """Each configuration, followed in turn by each state of one more variable."""
    return np.column_stack(
        [np.repeat(configurations, states, axis=0), np.tile(np.arange(states), len(configurations))]
    )


def local_tables(
    prior: Dirichlet, families: tuple[Family, Family], configurations: Ints
) -> list[Floats]:
    """The α_ijk of an arc's tail and head, for each configuration of their shared parents."""
    first = prior.local(*families[0], configurations)
    second = prior.local(*families[1], extended(configurations, first.shape[1]))
    return [first, second.reshape(*first.shape, -1)]


def discrete_gaps(
    table: Table, prior: Dirichlet, reversal: Reversal, rng: np.random.Generator
) -> tuple[Gap, Gap]:
    """The gaps in likelihood and in prior density, in every occupied parent configuration."""
    shape = len(table.states[reversal.tail]), len(table.states[reversal.head])
    step = _MOST_CELLS // (shape[0] * shape[1])
    if not step:
        return (Gap(obstacle=f"its two variables have over {_MOST_CELLS:,} joint states"),) * 2
    cells = cell_counts(table, [*reversal.given, reversal.tail, reversal.head]).configurations
    configurations, place = distinct_rows(cells[:, :-2])
    gaps = []
    for start in range(0, len(configurations), step):
        rows = (place >= start) & (place < start + step)
        seen = (place[rows] - start, cells[rows, -2], cells[rows, -1])
        gaps.append(_table_gaps(prior, reversal, configurations[start : start + step], seen, rng))
    return worst_gap(gap[0] for gap in gaps), worst_gap(gap[1] for gap in gaps)


def worst_gap(gaps: Iterable[Gap]) -> Gap:
    """A gap beyond rounding if there is one, else an obstacle, else the largest gap."""
    return max(
        gaps, key=lambda gap: (gap.size > gap.allowed, bool(gap.obstacle), gap.size), default=Gap()
    )


def _table_gaps(
    prior: Dirichlet,
    reversal: Reversal,
    configurations: Ints,
    seen: tuple[Ints, Ints, Ints],
    rng: np.random.Generator,
) -> tuple[Gap, Gap]:
    alphas = [
        local_tables(prior, side, configurations) for side in (reversal.before, reversal.after)
    ]
    possible = alphas[0][1] > 0
    # The identities hold at every point, so moderate ones test them best, however small α is.
    weights = rng.gamma(2.0, size=(POINTS, *possible.shape)) * possible
    totals = weights.sum(axis=(-1, -2), keepdims=True)
    before = discrete.from_joint(weights / np.where(totals > 0, totals, 1), (0, 1))
    after = discrete.reverse_arc(*before)
    z, x, y = seen
    with np.errstate(divide="ignore"):
        likelihood = Gap.between(
            np.log(np.stack([before[0][:, z, x], before[1][:, z, x, y]], axis=-1)),
            np.log(np.stack([after[0][:, z, y], after[1][:, z, y, x]], axis=-1)),
        )
    if np.any(possible != (alphas[1][1] > 0).swapaxes(-1, -2)):
        return likelihood, Gap(np.inf, _ABSOLUTE)
    left, right = map(_joint_table_terms, (before, after), alphas)
    return likelihood, Gap.between(left, right)


def _joint_table_terms(tables: Sequence[Floats], alphas: Sequence[Floats]) -> Floats:
    """Terms of the log density that two local priors give the joint table of x and y."""
    densities = (discrete.dirichlet_terms(*pair) for pair in zip(tables, alphas, strict=True))
    parts = [*densities, -discrete.log_jacobian(tables)]
    return np.concatenate([part.reshape(POINTS, len(alphas[0]), -1) for part in parts], axis=-1)


def centered_local(prior: NormalWishart, node: str, parents: Sequence[str]) -> RegressionPrior:
    """A local prior for the variables less μ_0. The shift has Jacobian 1, and saves precision."""
    local = prior.local(node, parents)
    return replace(
        local,
        mean=local.mean - prior.mean[prior.positions([node])[0]],
        parent_mean=local.parent_mean - prior.mean[prior.positions(parents)],
    )


def gaussian_likelihood_gap(table: Table, reversal: Reversal, rng: np.random.Generator) -> Gap:
    """The gap on a sample of the rows, standardized. `reversal.given` is all continuous."""
    rows = rng.permutation(table.stored_rows)[:_MOST_ROWS]
    values = table.take(rows).numbers([*reversal.given, reversal.tail, reversal.head])
    values = values - values[:1]
    values = values / np.maximum(np.abs(values).max(axis=0, initial=0), np.finfo(float).tiny)
    shared = len(reversal.given)
    before = [
        gaussian.Regression(
            rng.normal(size=POINTS), rng.normal(size=(POINTS, p)), rng.lognormal(size=POINTS)
        )
        for p in (shared, shared + 1)
    ]

    def terms(pair: Sequence[gaussian.Regression], columns: Floats) -> Floats:
        each = [
            gaussian.log_likelihood(local, columns[:, i], columns[:, :i])
            for i, local in enumerate(pair, shared)
        ]
        return np.stack(each, axis=-1)

    swapped = values[:, [*range(shared), -1, -2]]
    return Gap.between(terms(before, values), terms(gaussian.reverse_arc(*before), swapped))


def gaussian_prior_gap(
    prior: NormalWishart,
    reversal: Reversal,
    rng: np.random.Generator,
    factor: Callable[[Floats], Floats] = np.ones_like,
) -> Gap:
    """The gap in the functional equation. `factor` is an extra f(w_12) on the head's prior."""
    priors = [
        [centered_local(prior, *family) for family in side]
        for side in (reversal.before, reversal.after)
    ]
    before = [
        gaussian.sample_regression(
            rng, local, POINTS, local.rate / (local.shape + 1) * rng.lognormal(0, 0.5, POINTS)
        )
        for local in priors[0]
    ]

    def terms(pair: Sequence[gaussian.Regression], local: Sequence[RegressionPrior]) -> Floats:
        extra = np.log(factor(-pair[1].b[:, -1] / pair[1].v)) - gaussian.log_jacobian(pair)
        return np.column_stack([*map(gaussian.prior_terms, pair, local), extra])

    family = prior.positions([*reversal.given, reversal.tail, reversal.head])
    scale = prior.scale[np.ix_(family, family)]
    spread = np.sqrt(np.diag(scale))
    left, right = map(terms, (before, gaussian.reverse_arc(*before)), priors)
    return Gap.between(left, right, np.linalg.cond(scale / np.outer(spread, spread)))
