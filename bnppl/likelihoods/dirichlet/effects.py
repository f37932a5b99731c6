"""A parent's effect on the probability of each state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bnppl.data.table import Table
from bnppl.likelihoods.contrasts import (
    Contrast,
    table_contrasts,
    table_draw_count,
)
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.likelihoods.strata import count_table


def contrasts(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    prior = replace(prior, spec=prior.spec.for_estimates(table.rows))
    counted = count_table(prior, table, node, parents)
    shape = (table_draw_count(node, counted), *counted.counts.shape)
    alpha = np.broadcast_to(counted.concentration, shape)
    return table_contrasts(table, node, parents, counted, alpha, rng)
