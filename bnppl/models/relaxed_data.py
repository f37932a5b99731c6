"""A family's rows, arranged for the relaxed models and for the checks that motivate them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri
from scipy.stats import rankdata

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.core.errors import InputError
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Continuous, Table, split_by_kind
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.problem import Problem

MAX_GROUPS = 200
MAX_EXPANDED_ROWS = 5_000_000
# Products of two parents are curve terms up to this many parents.
MAX_CROSSED_PARENTS = 4


@dataclass(frozen=True, eq=False)
class RegressionData:
    """A continuous node in one configuration of its categorical parents.

    In the prior's own coordinates, response = offset + unit · (design · β + noise), with
    noise ~ Normal(0, v), β | v ~ Normal(0, v·I) and v ~ InverseGamma(shape, shape).
    """

    configuration: tuple[str, ...]
    rows: Ints  # stored rows of the table
    response: Floats
    parents: Floats
    prior: RegressionPrior

    @property
    def unit(self) -> float:
        return math.sqrt(self.prior.rate / self.prior.shape)

    @property
    def offset(self) -> Floats:
        return self.prior.mean + (self.parents - self.prior.parent_mean) @ self.prior.coefficients

    @property
    def scaled(self) -> Floats:
        return (self.response - self.offset) / self.unit

    @property
    def design(self) -> Floats:
        centred = self.parents - self.prior.parent_mean
        if centred.size:
            centred = solve_triangular(self.prior.parent_root, centred.T, trans="T").T
        return np.column_stack([np.full(len(self.rows), self.prior.alpha_mu**-0.5), centred])


@dataclass(frozen=True, eq=False)
class CountTable:
    """A categorical node's counts N_jk and concentrations α_ijk, for its occupied rows j."""

    configurations: Ints
    counts: Floats
    concentration: Floats


def one_row_each(problem: Problem, *aligned: Ints | None) -> tuple[Problem, list[Ints | None]]:
    """Repeat a frequency table's rows if it has continuous columns, which need residuals."""
    table = problem.table
    if table.counts is None or not table.continuous:
        return problem, list(aligned)
    if table.rows > MAX_EXPANDED_ROWS:
        raise InputError(
            f"The counts add up to {table.rows:,} rows, and continuous columns are checked row by "
            f"row, up to {MAX_EXPANDED_ROWS:,}. Use a sample of the table."
        )
    rows = np.repeat(np.arange(table.stored_rows), table.counts)
    repeated = replace(problem, table=replace(table.take(rows), counts=None))
    return repeated, [None if values is None else values[rows] for values in aligned]


def strata(
    table: Table, node: str, given: Sequence[str], split: Ints | None = None
) -> tuple[Ints, Ints, Ints]:
    """The rows that inform `node`, the configurations of `given` and `split`, each row's index."""
    informs = table.weights > 0
    if node in table.intervened:
        informs &= ~table.intervened[node]
    rows = np.flatnonzero(informs)
    codes = table.codes(given) if split is None else np.column_stack([table.codes(given), split])
    return rows, *distinct_rows(codes[rows])


def regressions(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
) -> list[RegressionData]:
    """A continuous node's regressions. Each value of `split` gets regressions of its own."""
    table, gaussian = problem.table, problem.prior.normal_wishart
    assert gaussian is not None
    categorical, continuous = split_by_kind(table, parents)
    rows, codes, index = strata(table, node, categorical, split)
    prior, states = gaussian.local(node, continuous), table.states
    values, response = table.numbers(continuous), table.numbers([node])[:, 0]
    members = [rows[own] for own in rows_by_label(index)]
    labels = (tuple(states[n][k] for n, k in zip(categorical, c, strict=False)) for c in codes)
    return [
        RegressionData(label, these, response[these], values[these], prior)
        for label, these in zip(labels, members, strict=True)
    ]


def count_table(
    problem: Problem, node: str, parents: Sequence[str], split: Ints | None = None
) -> CountTable:
    """A categorical node's table. Each value of `split` gets rows of its own, with the same α."""
    table, dirichlet = problem.table, problem.prior.dirichlet
    assert dirichlet is not None
    rows, configurations, index = strata(table, node, parents, split)
    size = len(table.states[node])
    cells = index * size + table.codes([node])[rows, 0]
    counts = np.bincount(cells, table.weights[rows], len(configurations) * size).reshape(-1, size)
    concentration = dirichlet.local(node, parents, configurations[:, : len(parents)])
    return CountTable(configurations, counts.astype(float), concentration)


def normal_scores(values: Floats) -> Floats:
    """Each column's ranks, mapped to normal quantiles."""
    return ndtri(rankdata(values, axis=0) / (len(values) + 1))


def standardised(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)


def new_directions(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis of what `columns` add to the orthonormal `basis`."""
    size = np.linalg.norm(columns, axis=0)
    rest = columns[:, size > 0] / size[size > 0]
    for _ in range(2):  # the second pass removes the rounding error of the first
        rest = rest - basis @ (basis.T @ rest)
    directions, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return directions[:, lengths > 1e-7]


def linear_basis(parents: Floats) -> Floats:
    """An orthonormal basis of the intercept and the parents."""
    intercept = np.full((len(parents), 1), len(parents) ** -0.5)
    return np.column_stack([intercept, new_directions(intercept, standardised(parents))])


def curve_terms(parents: Floats) -> Floats:
    """Squares, cubes and products of the parents, uncorrelated with each other and with the
    linear terms, and each of mean square 1."""
    z = standardised(parents)
    crossed = z.T if z.shape[1] <= MAX_CROSSED_PARENTS else ()
    products = [a * b for a, b in itertools.combinations(crossed, 2)]
    terms = np.column_stack([z**2, z**3, *products])
    return new_directions(linear_basis(parents), terms) * math.sqrt(len(parents))


def spread_terms(parents: Floats) -> Floats:
    """For each parent, a rising term and a U-shaped one. Ranks keep far-out values in check."""
    rising = normal_scores(parents)
    return standardised(np.column_stack([rising, np.abs(rising)]))


def matched_logs(problem: Problem) -> tuple[Problem, dict[str, Floats]]:
    """Take logs of the positive continuous columns, and give the log Jacobian of each cell.

    Each logged column is put back on its old mean and standard deviation, so that the very same
    prior suits it and the Bayes factor compares shapes, not units.
    """
    columns, jacobians = dict(problem.table.columns), {}
    for name in problem.table.continuous:
        values = problem.table.numbers([name])[:, 0]
        if values.min() > 0 and (logs := np.log(values / values.max())).std() > 0:
            stretch = values.std() / logs.std()
            columns[name] = Continuous(values.mean() + stretch * (logs - logs.mean()))
            jacobians[name] = np.log(stretch / values)
    return replace(problem, table=replace(problem.table, columns=columns)), jacobians


def kept_rows(whole: Table, problem: Problem) -> Ints:
    """The stored rows of the table `whole` that `problem` uses: the complete ones."""
    columns = whole.matched(problem.dag.nodes).columns
    return np.flatnonzero(~np.any([columns[name].missing for name in problem.dag.nodes], axis=0))


def group_labels(whole: Table, problem: Problem, group: str) -> tuple[Ints, tuple[str, ...]]:
    """The group of each row that `problem` kept of the table `whole`, and the groups' names.

    Rows with no group form one of their own.
    """
    if not isinstance(group, str):
        raise InputError(f"`group` must be the name of one column; got {group!r}.")
    column = whole.grouping(group)
    values, codes = np.unique(column.values[kept_rows(whole, problem)], return_inverse=True)
    if not 2 <= len(values) <= MAX_GROUPS:
        raise InputError(
            f"`group` needs a column with 2 to {MAX_GROUPS} different values in the rows used; "
            f"{group!r} has {len(values):,}."
        )
    return codes, tuple(column.states[value] if value >= 0 else "(missing)" for value in values)
