"""The subset formula."""

from collections.abc import Callable, Sequence

import numpy as np

from bnppl.arrays import Floats
from bnppl.graph.dag import Family


def subset_formula(
    log_marginals: Callable[[Sequence[frozenset[str]]], Floats], families: Sequence[Family]
) -> Floats:
    """Theorem 5: each family scores log p(D^{Pa ∪ X}) − log p(D^{Pa})."""
    place: dict[frozenset[str], int] = {}
    joint = [place.setdefault(frozenset((node, *given)), len(place)) for node, given in families]
    parents = [place.setdefault(frozenset(given), len(place)) for _, given in families]
    values = np.asarray(log_marginals(list(place)))
    return values[..., joint] - values[..., parents]
