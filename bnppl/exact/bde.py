"""log p(D^Y) for categorical variables."""

import math
from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.statistics import cell_counts
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.exact.special import log_rising
from bnppl.exact.sufficient import Statistics
from bnppl.priors.dirichlet import Dirichlet

_TERMS_AT_ONCE = 2**17


def uniform_log_marginals(ess: Sequence[float], data: Statistics, subsets: Subsets) -> Floats:
    """p(D^Y) = Γ(α)/Γ(α+m) · Π_y Γ(α p(y) + N_y)/Γ(α p(y)), with p(y) uniform (BDeu).

    Empty cells contribute 1. The result has a row for each α.
    """
    log_ess, parts = np.log(ess)[:, None], []
    for cells in data.spectra(subsets):
        parts.append(values := np.empty((len(ess), cells.subsets)))
        step = max(1, _TERMS_AT_ONCE // len(cells.counts))
        for batch in (slice(start, start + step) for start in range(0, len(ess), step)):
            terms = log_rising(log_ess[batch] - cells.log_cells, cells.counts, cells.shape)
            values[batch] = cells.totals(terms) - terms[:, cells.all_rows, None]
    return np.concatenate(parts, axis=1)


def network_log_marginals(priors: Sequence[Dirichlet], table: Table, subsets: Subsets) -> Floats:
    """The same formula, with p(y) from each prior's network. The result has a row for each."""
    values = np.zeros((len(priors), len(subsets)))
    for places, variables in subsets.by_size():
        for place, numbers in zip(places, variables, strict=True):
            names = [subsets.names[number] for number in numbers]
            cells = cell_counts(table, names)
            for row, prior in zip(values, priors, strict=True):
                log_alpha = prior.log_concentration(names, cells.configurations)
                row[place] = log_rising(log_alpha, cells.counts).sum()
                row[place] -= log_rising(math.log(prior.spec.ess), cells.counts.sum())
    return values


def k2_families(data: Statistics, families: Families) -> Floats:
    """Π_j Γ(r)/Γ(r + N_j) · Π_k Γ(1 + N_jk): Cooper and Herskovits's score.

    The term of the parents depends on the node's r, so this is no ratio of subset marginals.
    """
    subsets, node_and_parents, parents = families.subsets
    known = data.whole.states
    states = np.array([len(known.get(name, ())) for name in subsets.names])[families.nodes]
    starts, start = np.unique(np.append(states, 1).clip(min=1), return_inverse=True)
    log_r = np.log(starts)[:, None]
    sums = np.hstack([c.totals(log_rising(log_r, c.counts)) for c in data.spectra(subsets)])
    return sums[0, node_and_parents] - sums[start[:-1], parents]
