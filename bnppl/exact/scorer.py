"""Score many families of one table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from bnppl.arrays import Floats
from bnppl.data.read import read_table
from bnppl.data.statistics import cell_counts, family_counts, grouped_moments
from bnppl.data.table import Table
from bnppl.exact import bde, bge
from bnppl.exact.subset_formula import subset_formula
from bnppl.graph.dag import Family
from bnppl.priors.joint import Prior, bind
from bnppl.problem import require_legal_family, split_by_kind


class Scorer:
    """Closed-form family scores on the complete rows of all the table's columns."""

    def __init__(self, data: Any, prior: Prior | None = None) -> None:
        self.table, self.prior = bind(read_table(data).complete(), prior)

    def with_prior(self, prior: Prior | None) -> Scorer:
        """A scorer for another prior, which shares this one's counts."""
        return Scorer(self.table, prior)

    def families(self, families: Sequence[Family]) -> Floats:
        """The score of each `(node, parents)`."""
        return np.array([self._family(node, parents) for node, parents in families])

    def sweep(self, families: Sequence[Family], priors: Sequence[Prior]) -> Floats:
        """A (priors, families) array of scores."""
        return np.array([self.with_prior(prior).families(families) for prior in priors])

    def _family(self, node: str, parents: Sequence[str]) -> float:
        require_legal_family(self.table, node, parents)
        table = self.table.observed_for(node)
        if node in table.states and self.prior.spec.dirichlet.local == "k2":
            return bde.k2_family(family_counts(table, node, parents)[1])
        return subset_formula(partial(self._log_marginals, table), [(node, tuple(parents))])[0]

    def _log_marginals(self, table: Table, subsets: Sequence[Collection[str]]) -> Floats:
        values = np.zeros(len(subsets))
        dirichlet, gaussian = self.prior.dirichlet, self.prior.normal_wishart
        for place, subset in enumerate(subsets):
            discrete, continuous = split_by_kind(table, sorted(subset))
            if dirichlet and discrete:
                values[place] += bde.log_marginal(dirichlet, discrete, cell_counts(table, discrete))
            if gaussian and continuous:
                for _, data in grouped_moments(table, gaussian.names, discrete):
                    values[place] += bge.log_marginal(gaussian, continuous, data)
        return values
