"""Family scores: in closed form for `linear`, and by importance sampling for the other kinds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints, rows_by_label
from bnppl.core.parallel import run_tasks
from bnppl.core.text import family_label
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.importance import Precision, Weighted, integrate, stream
from bnppl.exact.laplace import Integrands, find_modes
from bnppl.exact.sets import Subsets
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.regression.design import Design, centred, table_terms, terms_of, unit_columns
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.strata import expanded
from bnppl.likelihoods.terms import REDUNDANT

_WIDE_SCALES = np.array([30.0, 300.0])
_FEW_ROWS = 30
_NUMBERS_AT_ONCE = 2**18  # of the designs in one batch, which then stay in the cache
_FAMILIES_IN_A_TASK = {"laplace": 256, "quick": 16, "full": 1}


def estimates(prior: Regression, data: Statistics, families: Families) -> Floats:
    """The scores, and below them their standard errors."""
    which = families.nodes.tobytes(), families.parents.bits.tobytes()
    asked = (
        prior.spec,
        prior.effect_scale_by_node,
        tuple(prior.likelihoods.items()),
        data.precision,
        *which,
    )
    work = partial(_estimates, prior, data, families)
    return data.cache.get(data.key("regression", asked), work, families.nbytes)


def _estimates(prior: Regression, data: Statistics, families: Families) -> Floats:
    found, tasks = np.zeros((2, len(families))), []
    table = data.table.take(data.table.weights > 0) if data.table.counts is not None else data.table
    for number, own in enumerate(rows_by_label(families.nodes)):
        node, parents = families.parents.names[number], families.parents.take(own)
        if not len(own) or not table.rows or len(table.states.get(node, "01")) == 1:
            continue
        rows = _Rows.of(prior, table, node, parents)
        if not prior.sampled(node):
            found[0, own] = _linear_scores(rows, parents)
            continue
        step = _FAMILIES_IN_A_TASK[data.precision]
        order = own[np.argsort(parents.sizes(), kind="stable")]
        tasks += [(rows, order[at : at + step]) for at in range(0, len(own), step)]
    work = [(rows, families.parents.take(own), data.precision) for rows, own in tasks]
    for (_, own), values in zip(tasks, run_tasks(_sampled, work, "scoring"), strict=True):
        found[:, own] = values
    return found


@dataclass(frozen=True, eq=False)
class _Rows:
    """A node's distinct rows. The centred columns of all its parents are frame' · factor."""

    prior: Regression
    table: Table
    node: str
    owners: Ints  # the parent of each column
    response: Floats
    weights: Floats
    frame: Floats
    factor: Floats  # a row for each column, of length 1; for `linear` the response comes last

    @classmethod
    def of(cls, prior: Regression, table: Table, node: str, sets: Subsets) -> "_Rows":
        parents = [sets.names[index] for index in sets.used()]
        table = table.select([node, *parents])
        terms, weights = terms_of(prior, table, parents), table.weights
        columns = np.column_stack([table_terms(terms, table), table.numbers([node])])
        if prior.sampled(node):
            codes = [np.unique(c.values, return_inverse=True)[1] for c in table.columns.values()]
            index = distinct_rows(np.column_stack(codes))[1]
            columns = columns[np.unique(index, return_index=True)[1]]
            weights = np.bincount(index, weights).astype(float)
        shares = np.sqrt(weights / weights.sum())[:, None]
        frame, factor = np.linalg.qr(unit_columns(centred(columns, weights)[1] * shares))
        owners = np.array([sets.names.index(term.parent) for term in terms], int)
        return cls(
            prior, table, node, owners, columns[:, -1], weights, (frame / shares).T, factor.T
        )

    def bases(self, sets: Subsets, length: int) -> Iterator[tuple[Ints, Floats]]:
        """Batches of families, with their orthonormal directions in the frame.

        A redundant column gives a direction of zeros, whose coefficient integrates to 1.
        """
        for start in range(0, len(sets), _NUMBERS_AT_ONCE):
            bits = sets.bits[start : start + _NUMBERS_AT_ONCE].view(np.uint8)
            used = np.unpackbits(bits, 1, bitorder="little").view(bool)[:, self.owners]
            for width, own in enumerate(rows_by_label(used.sum(1))):
                if len(own):
                    self.prior.require_few_parameters(self.node, width)
                step = max(1, _NUMBERS_AT_ONCE // (length * (width + 1)))
                for part in (own[at : at + step] for at in range(0, len(own), step)):
                    columns = used[part].nonzero()[1].reshape(len(part), width)
                    yield start + part, _gram_schmidt(self.factor[columns])


def _gram_schmidt(columns: Floats) -> Floats:
    for index in range(columns.shape[1]):
        own, later = columns[:, index], columns[:, index + 1 :]
        size = np.sqrt(np.einsum("bi,bi->b", own, own))[:, None]
        own *= (size > REDUNDANT) / size.clip(REDUNDANT)
        later -= np.einsum("bki,bi->bk", later, own)[..., None] * own[:, None]
    return columns


def _linear_scores(rows: _Rows, sets: Subsets) -> Floats:
    """The marginal likelihood under Zellner's g-prior, from each family's 1 − R² and rank."""
    m, response = float(rows.weights.sum()), rows.factor[-1]
    squares = float(rows.weights @ centred(rows.response, rows.weights)[1] ** 2)
    g, variance = m * rows.prior.scale(rows.node) ** 2, squares / (m - 1)
    unexplained, rank = np.empty((2, len(sets)))
    for own, bases in rows.bases(sets, len(response)):
        residuals = response - np.einsum("bk,bki->bi", bases @ response, bases)
        unexplained[own], rank[own] = np.square(residuals).sum(1), bases.any(2).sum(1)
    constant = math.lgamma((m + 1) / 2) - math.lgamma(0.5) - m / 2 * math.log(math.pi * variance)
    left = (m - 1) * (1 + g * unexplained) / (1 + g)
    return constant - (math.log1p(m) + rank * math.log1p(g) + (m + 1) * np.log1p(left)) / 2


def _sampled(task: tuple[_Rows, Subsets, Precision]) -> Floats:
    rows, sets, precision = task
    prior, node, found = rows.prior, rows.node, np.zeros((2, len(sets)))
    table, response, weights = rows.table, rows.response, rows.weights
    scale = prior.scale(node)
    batches = ((own, scale * b @ rows.frame) for own, b in rows.bases(sets, len(weights)))
    if prior.likelihoods[node].relaxations:
        table = expanded(table)
        response, weights = table.numbers([node])[:, 0], table.weights
        designs = (Design.of(prior, table, parents).scaled(prior, node) for parents in sets)
        batches = ((np.array([index]), own.T[None]) for index, own in enumerate(designs))
    for own, designs_of_batch in batches:
        if precision == "laplace":
            batch = _integrands(prior, node, designs_of_batch, response, weights)
            found[0, own] = find_modes(batch).log_evidence
        else:
            for index, design in zip(own, designs_of_batch, strict=True):
                family = node, sorted(sets[index])
                found[:, index] = sample(prior, *family, design, response, weights, precision)[:2]
    return found


def _integrands(
    prior: Regression, node: str, designs: Floats, response: Floats, weights: Floats
) -> Integrands:
    from bnppl.likelihoods.regression.integrands import INTEGRANDS  # it loads SciPy

    states = len(prior.table.states.get(node, ()))
    return INTEGRANDS[prior.kind(node)](designs, response, weights, states)


def separated(
    prior: Regression, node: str, design: Design, response: Floats, weights: Floats
) -> Flags:
    """The (predictors, terms) slopes that have no finite maximum likelihood estimate.

    Their posterior widens with the prior, however wide that is. A constant column widens the
    prior of the intercept too.
    """
    designs = np.multiply.outer(_WIDE_SCALES, [*design.basis.T, np.ones(len(weights))])
    roots = find_modes(_integrands(prior, node, designs, response, weights)).roots
    slopes = (prior.slopes(node, root.T, len(design.terms)) for root in roots)
    narrow, wide = (np.linalg.norm(own @ np.linalg.inv(design.root).T, axis=0) for own in slopes)
    return wide > narrow / 2  # both are in units of their priors


def sample(
    prior: Regression,
    node: str,
    parents: Sequence[str],
    design: Floats,
    response: Floats,
    weights: Floats,
    precision: Precision,
) -> Weighted:
    """One family's evidence and weighted draws, for a (columns, rows) design."""
    integrand = _integrands(prior, node, design[None], response, weights)
    (mode,), (root,), _ = find_modes(integrand)

    # The thresholds of an ordinal node are the first and the logs of the gaps. If the lowest levels
    # are rare, their wide gaps must add up to a sharp threshold, and no normal follows that curve.
    # So the draws have that threshold in place of the first, which changes no volume.
    gaps = slice(1, 1 + _rare_lowest_levels(prior, node, response, weights))

    def moved(points: Floats, sign: int) -> Floats:
        points = points.copy()
        points[..., 0] += sign * np.exp(points[..., gaps]).sum(-1)
        return points

    def log_density(points: Floats) -> Floats:
        return integrand.log_density(moved(points, -1)[None])[0]

    root = np.vstack([root[0] + np.exp(mode[gaps]) @ root[gaps], root[1:]])
    rng, label = stream([node, *parents]), repr(family_label(node, parents))
    draws = integrate(log_density, moved(mode, 1), root, precision, rng, label)
    with np.errstate(over="ignore"):
        return draws._replace(points=moved(draws.points, -1))


def _rare_lowest_levels(prior: Regression, node: str, response: Floats, weights: Floats) -> int:
    """How many of an ordinal node's thresholds have few rows below them."""
    if prior.kind(node) != "ordinal":
        return 0
    below = np.bincount(response.astype(int), weights, len(prior.table.states[node])).cumsum()
    return int((below[:-2] < min(_FEW_ROWS, below[-1] / 3)).sum())
