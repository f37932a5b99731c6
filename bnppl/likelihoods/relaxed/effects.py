"""A parent's effect on the mean. Added terms are uncorrelated with it, so it is an average."""

from collections.abc import Iterator, Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.likelihoods.contrasts import (
    Contrast,
    gaussian_contrasts,
)
from bnppl.likelihoods.per_family import sample
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.likelihoods.relaxed.exact import integral
from bnppl.likelihoods.relaxed.prior import Relaxed
from bnppl.likelihoods.strata import expanded, regressions


def contrasts(
    prior: Relaxed, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    parts = regressions(prior.spec, table := expanded(table), node, parents)

    def draw(index: int, count: int) -> Floats:
        part = parts[index]
        if (relaxed := integral(part, prior.likelihoods[node].relaxations)) is None:
            return update(part).draw(count, rng)[0]
        found = sample(relaxed, node, parents, "full", rng)
        return rng.permutation(found.resampled(count))[:, : 1 + len(part.terms)]

    return gaussian_contrasts(prior.spec, table, node, parents, parts, draw)
