"""A parent's effect, from draws of the hyperparameters and then of the conjugate posterior."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from bnppl.data.table import Table
from bnppl.exact.laplace import Differenced
from bnppl.likelihoods.contrasts import (
    Contrast,
    gaussian_contrasts,
    table_contrasts,
    table_draw_count,
)
from bnppl.likelihoods.hierarchical.exact import SharedRegressions, integrals, log_concentrations
from bnppl.likelihoods.hierarchical.prior import Hierarchical
from bnppl.likelihoods.per_family import sample
from bnppl.likelihoods.strata import count_table, expanded, regressions


def contrasts(
    prior: Hierarchical, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    (integral,) = integrals(prior, table := expanded(table), node, parents)
    if not isinstance(integral, Differenced):
        return prior.spec.routine("effects", "contrasts")(prior.spec, table, node, parents, rng)
    hyper = sample(integral, node, parents, "full", rng)
    if node in table.states:
        counted = count_table(prior.spec, table, node, parents)
        logs = log_concentrations(counted, hyper.resampled(table_draw_count(node, counted)))
        return table_contrasts(table, node, parents, counted, np.exp(logs), rng)
    parts = regressions(prior.spec, table, node, parents)
    every = cache(lambda count: SharedRegressions(parts).draw(hyper.resampled(count), rng))
    return gaussian_contrasts(
        prior.spec, table, node, parents, parts, lambda at, count: every(count)[:, at]
    )
