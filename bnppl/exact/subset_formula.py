"""The subset formula."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bnppl.core.arrays import Floats
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.graph import Family


def subset_formula(
    log_marginals: Callable[[Subsets], ArrayLike], families: Families | Sequence[Family]
) -> Floats:
    """Theorem 5: p(D | S) = Π_i p(D^{Pa_i ∪ X_i}) / p(D^{Pa_i}). This is each factor's log.

    `log_marginals` gets every set Y that is needed, once, as a sequence of sets of names. It
    returns their log p(D^Y) along its last axis.
    """
    subsets, node_and_parents, parents = Families.of(families).subsets
    log_p = np.asarray(log_marginals(subsets), float)
    return log_p.take(node_and_parents, axis=-1) - log_p.take(parents, axis=-1)
