"""A parent's effect on the mean of a Gaussian node."""

from collections.abc import Iterator, Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.likelihoods.contrasts import (
    Contrast,
    gaussian_contrasts,
)
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.likelihoods.strata import expanded, regressions


def contrasts(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    parts = regressions(prior, table := expanded(table), node, parents)

    def draw(index: int, count: int) -> Floats:
        return update(parts[index]).draw(count, rng)[0]

    return gaussian_contrasts(prior, table, node, parents, parts, draw)
