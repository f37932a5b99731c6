"""log p(D^Y) for categorical variables."""

import math
from collections.abc import Sequence

from scipy.special import gammaln

from bnppl.arrays import Floats
from bnppl.data.statistics import Cells
from bnppl.exact.special import log_rising
from bnppl.priors.dirichlet import Dirichlet


def log_marginal(prior: Dirichlet, names: Sequence[str], cells: Cells) -> float:
    """p(D^Y) = Γ(α)/Γ(α+m) · Π_y Γ(α p(y) + N_y)/Γ(α p(y)). Empty cells contribute 1."""
    occupied = log_rising(prior.log_concentration(names, cells.configurations), cells.counts)
    return float(occupied.sum() - log_rising(math.log(prior.spec.ess), cells.counts.sum()))


def k2_family(counts: Floats) -> float:
    """Cooper and Herskovits's score of one family, which is no ratio of subset marginals."""
    states = counts.shape[1]
    return float(gammaln(counts + 1).sum() - log_rising(math.log(states), counts.sum(1)).sum())
