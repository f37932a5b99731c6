"""The scores of a conjugate prior in which single nodes have hyperparameters of their own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.exact.families import Families
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.protocol import LocalPrior


def node_by_node(
    scores: Callable[[Any, Statistics, Families], Floats],
    priors: Sequence[LocalPrior],
    data: Statistics,
    families: Families,
) -> Floats:
    """`scores` takes priors that treat all nodes alike, and gives a row for each."""
    special = {node for prior in priors for own in prior.by_node.values() for node in own}
    if not special:
        return scores(priors, data, families)
    names, values = families.parents.names, np.empty((len(priors), len(families)))
    groups = np.array([name if name in special else "" for name in names])[families.nodes]
    for node in np.unique(groups).tolist():
        chosen = groups == node
        values[:, chosen] = scores([p.for_node(node) for p in priors], data, families.take(chosen))
    return values


def require_joint(priors: Sequence[Any]) -> None:
    for prior in (prior for prior in priors if not prior.joint):
        raise InputError(f"{prior} gives no probability to a subset. Score families instead.")
