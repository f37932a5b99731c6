"""The posterior predictive of one family, for any parent set."""

from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.posterior import ContinuousPosterior

FamilyPosterior = CategoricalPosterior | ContinuousPosterior


def fit_family(prior: ResolvedPrior, node: str, parents: Sequence[str]) -> FamilyPosterior:
    part = prior.of(node)
    return part.routine("posterior", "fit")(part, prior.table, node, parents)


def row_terms(family: FamilyPosterior, dirichlet: Dirichlet | None, new: Table) -> Floats:
    """log p(x_i | pa_i, D) for each stored row of `new`; 0 where an experiment set the node."""
    if isinstance(family, ContinuousPosterior):
        terms = family.log_predictive(new)
    else:
        assert dirichlet is not None
        terms = family.log_predictive(dirichlet, new)
    return np.where(new.intervened.get(family.node, False), 0.0, terms)
