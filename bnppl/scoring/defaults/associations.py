"""Quick measures of the dependence between columns, which tell the pilot search where to look."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.graph import Arc
from bnppl.likelihoods.regression.design import centred, unit_columns

PARTNERS = 6  # of each column
_MAX_COLUMNS = 300  # for all pairs to be measured
_MAX_STATES = 20  # the rarer states of a column are pooled
_REDUNDANT = 1e-8


class Associations:
    """Canonical correlations between the columns of a table that has no missing cell.

    In a table too wide to measure every pair, only the `arcs` join partners.
    """

    def __init__(self, table: Table, arcs: Iterable[Arc] = ()) -> None:
        self.table, self._arcs = table, tuple(arcs)
        self._bases: dict[str, Floats] = {}

    def standardised(self, values: Floats) -> Floats:
        """(rows, k) values as weighted columns whose inner products are their correlations."""
        weights = self.table.weights
        return unit_columns(centred(values, weights)[1] * np.sqrt(weights)[:, None])

    def basis(self, name: str) -> Floats:
        """Orthonormal columns: the trend in the numbers or ranks, then any other contrasts."""
        if name not in self._bases:
            values = self.table.numbers([name])
            if name in self.table.states:
                counts = np.bincount(self.table.columns[name].values, self.table.weights)
                common = np.argsort(-counts, kind="stable")[:_MAX_STATES]
                values = np.column_stack([values, values == common])
            columns = self.standardised(values)
            trend, rest = columns[:, :1], columns[:, 1:]
            rest = rest - trend @ (trend.T @ rest)
            sizes, directions = np.linalg.eigh(rest.T @ rest)
            kept = sizes > _REDUNDANT
            contrasts = rest @ directions[:, kept] / np.sqrt(sizes[kept])
            self._bases[name] = np.column_stack([trend, contrasts])
        return self._bases[name]

    @cached_property
    def partners(self) -> dict[str, list[str]]:
        """For each column, those that it depends on most clearly, in alphabetical order."""
        names = sorted(self.table.names)
        if len(names) <= PARTNERS + 1:
            return {name: [other for other in names if other != name] for name in names}
        pairs = self._arcs if len(names) > _MAX_COLUMNS else self._closest_pairs(names)
        partners: dict[str, set[str]] = {name: set() for name in names}
        for one, other in pairs:
            if one in partners and other in partners:
                partners[one].add(other)
                partners[other].add(one)
        return {name: sorted(others) for name, others in partners.items()}

    def _closest_pairs(self, names: list[str]) -> list[Arc]:
        bases = [self.basis(name) for name in names]
        widths = np.array([basis.shape[1] for basis in bases])
        every, starts = np.hstack(bases), np.cumsum(widths) - widths
        squares = np.square(every.T @ every)
        chi_square = self.table.rows * np.add.reduceat(np.add.reduceat(squares, starts), starts, 1)
        freedom = np.outer(widths, widths)
        deviates = (chi_square - freedom) / np.sqrt(2 * freedom)
        np.fill_diagonal(deviates, -np.inf)
        closest = np.argsort(-deviates.round(6), axis=1, kind="stable")[:, :PARTNERS]
        return [(name, names[k]) for name, row in zip(names, closest, strict=True) for k in row]
