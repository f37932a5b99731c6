"""The posterior predictive of one family, for any parent set."""

from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.table import Table
from bnppl.fitted.categorical import CategoricalPosterior
from bnppl.fitted.continuous import ContinuousPosterior
from bnppl.priors.dirichlet import Dirichlet
from bnppl.priors.joint import ResolvedPrior

FamilyPosterior = CategoricalPosterior | ContinuousPosterior


def fit_family(
    table: Table, prior: ResolvedPrior, node: str, parents: Sequence[str]
) -> FamilyPosterior:
    if prior.dirichlet is not None and node in prior.dirichlet.states:
        return CategoricalPosterior.fit(table, prior.dirichlet, node, parents)
    assert prior.normal_wishart is not None
    return ContinuousPosterior.fit(table, prior.normal_wishart, node, parents)


def row_terms(family: FamilyPosterior, dirichlet: Dirichlet | None, new: Table) -> Floats:
    """log p(x_i | pa_i, D) for each stored row of `new`; 0 where an experiment set the node."""
    if isinstance(family, ContinuousPosterior):
        terms = family.log_predictive(new)
    else:
        assert dirichlet is not None
        terms = family.log_predictive(dirichlet, new)
    return np.where(new.intervened.get(family.node, False), 0.0, terms)


def family_log_predictive(
    table: Table, prior: ResolvedPrior, node: str, parents: Sequence[str], new: Table
) -> Floats:
    """Fit one family to `table` and predict the rows of `new`, which has the same states."""
    return row_terms(fit_family(table, prior, node, parents), prior.dirichlet, new)
