"""A family's rows as count tables or as regressions, for the models that extend those."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.core.errors import InputError
from bnppl.data.statistics import distinct_rows, require_dense_fits
from bnppl.data.table import Table, split_by_kind
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.likelihoods.regression.design import Design, Term, terms_added_to
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.terms import spread_terms
from bnppl.networks.regression_prior import RegressionPrior

MAX_EXPANDED_ROWS = 5_000_000


@dataclass(frozen=True, eq=False)
class RegressionData:
    """A Gaussian node in one configuration of the parents by which its rows are split.

    In the prior's own coordinates, response = offset + unit · (design · β + noise), with
    noise ~ Normal(0, v), β | v ~ Normal(0, v·I) and v ~ InverseGamma(shape, shape).
    """

    configuration: tuple[str, ...]
    rows: Ints  # stored rows of the table
    response: Floats
    parents: Floats
    terms: tuple[Term, ...]  # one for each column of `parents`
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

    @cached_property
    def design(self) -> Floats:
        whitened = np.linalg.solve(
            self.prior.parent_root.T, (self.parents - self.prior.parent_mean).T
        )
        return np.column_stack([np.full(len(self.rows), self.prior.alpha_mu**-0.5), whitened.T])

    def natural(self, beta: Any) -> tuple[Any, Any]:
        """The intercept and the slopes in the data's units, for β along the last axis."""
        prior = self.prior
        slopes = prior.coefficients + self.unit * beta[..., 1:] @ np.linalg.inv(prior.parent_root).T
        centre = prior.mean + self.unit * beta[..., 0] / prior.alpha_mu**0.5
        return centre - slopes @ prior.parent_mean, slopes

    @property
    def numeric(self) -> list[bool]:
        return [term.state is None for term in self.terms]

    def added(self, relaxations: Collection[str], among: Sequence[int] | None = None) -> Floats:
        return terms_added_to(self.parents, self.terms, relaxations, among)

    def spreads(self) -> Floats:
        return spread_terms(self.parents, self.numeric)


@dataclass(frozen=True, eq=False)
class CountTable:
    """A categorical node's counts N_jk and concentrations α_ijk, for its occupied rows j."""

    configurations: Ints
    counts: Floats
    concentration: Floats


def repeated_rows(table: Table) -> Ints:
    """Each stored row of a frequency table, as often as it occurs."""
    assert table.counts is not None
    if table.rows > MAX_EXPANDED_ROWS:
        raise InputError(
            f"The counts add up to {table.rows:,} rows, and this model works row by row, up to "
            f"{MAX_EXPANDED_ROWS:,}. Use a sample of the table."
        )
    return np.repeat(np.arange(table.stored_rows), table.counts)


def expanded(table: Table) -> Table:
    """The table with one stored row for each observation."""
    return table if table.counts is None else replace(table.take(repeated_rows(table)), counts=None)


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


def splitting(prior: LocalPrior, table: Table, parents: Sequence[str]) -> tuple[str, ...]:
    """The parents in whose configurations a node has separate parameters."""
    return () if isinstance(prior, Regression) else split_by_kind(table, parents)[0]


def regressions(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], split: Ints | None = None
) -> list[RegressionData]:
    """A Gaussian node's regressions. Each value of `split` gets regressions of its own."""
    rows, codes, index = strata(table, node, splitting(prior, table, parents), split)
    return grouped_regressions(prior, table, node, parents, rows, codes, index)


def grouped_regressions(
    prior: LocalPrior,
    table: Table,
    node: str,
    parents: Sequence[str],
    rows: Ints,
    codes: Ints,
    index: Ints,
) -> list[RegressionData]:
    """The regressions for strata in the form that `strata` gives."""
    if not len(rows):
        return []
    used, given = table.select([node, *parents]).take(rows), splitting(prior, table, parents)
    if isinstance(prior, Regression):
        design = Design.of(prior, used, parents)
        terms, values, local = design.terms, design.columns, design.linear_prior(prior, used, node)
    else:
        assert isinstance(prior, NormalWishart)
        names = split_by_kind(table, parents)[1]
        terms, values, local = (
            tuple(map(Term, names)),
            used.numbers(names),
            prior.local(node, names),
        )
    response = used.numbers([node])[:, 0]
    labels = (tuple(table.states[n][k] for n, k in zip(given, c, strict=False)) for c in codes)
    return [
        RegressionData(label, rows[own], response[own], values[own], terms, local)
        for label, own in zip(labels, rows_by_label(index), strict=True)
    ]


def count_table(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], split: Ints | None = None
) -> CountTable:
    """A categorical node's table. Each value of `split` gets rows of its own, with the same α."""
    assert isinstance(prior, Dirichlet)
    rows, configurations, index = strata(table, node, parents, split)
    require_dense_fits(table, node, len(configurations))
    size = len(table.states[node])
    cells = index * size + table.codes([node])[rows, 0]
    counts = np.bincount(cells, table.weights[rows], len(configurations) * size).reshape(-1, size)
    concentration = prior.local(node, parents, configurations[:, : len(parents)])
    return CountTable(configurations, counts.astype(float), concentration)
