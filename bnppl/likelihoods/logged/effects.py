"""An effect on logs is a ratio, and that of a logged parent is for a doubling."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bnppl.data.table import Table
from bnppl.likelihoods.contrasts import Contrast
from bnppl.likelihoods.logged.prior import Logged


def contrasts(
    prior: Logged, table: Table, node: str, parents: Sequence[str], rng: np.random.Generator
) -> Iterator[Contrast]:
    inner = prior.spec.routine("effects", "contrasts")
    for found in inner(prior.spec, prior.logs(table), node, parents, rng):
        if found.parent in prior.names and found.draws is not None:
            found = found._replace(change="doubled", draws=found.draws * math.log(2))
        yield found._replace(measure="ratio of geometric means") if node in prior.names else found
