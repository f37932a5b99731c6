"""The closed form for continuous variables, within each configuration of the categorical ones."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats, rows_by_label
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.exact.subset_formula import subset_formula
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.normal_wishart.bge import SubsetMarginals
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.normal_wishart.wrong_formulas import Formula1995, Formula2002

_NUMBERS_AT_ONCE = 2**20
_FORMULAS = {"2014": SubsetMarginals, "1995": Formula1995, "2002": Formula2002}


def family_scores(priors: Sequence[NormalWishart], data: Statistics, families: Families) -> Floats:
    """The terms of the categorical parents' own distribution cancel, and are left out."""
    return subset_formula(partial(log_marginals, priors, data), families)


def log_marginals(priors: Sequence[NormalWishart], data: Statistics, subsets: Subsets) -> Floats:
    """The density of Y's continuous columns given its categorical ones: a row for each prior."""
    values = np.zeros((len(priors), len(subsets)))
    continuous = np.isin(subsets.names, priors[0].names)
    wide = any(_FORMULAS[prior.spec.formula].needs_every_column for prior in priors)
    cells, cell = subsets.within(~continuous).distinct()
    for number, indices in enumerate(rows_by_label(cell)):
        sets = subsets.take(indices).within(continuous)
        batches = list(sets.by_size())
        if not batches:
            continue
        used = np.flatnonzero(continuous) if wide else sets.used()
        position = np.searchsorted(used, np.arange(len(subsets.names)))
        names = tuple(subsets.names[variable] for variable in used)
        for groups in data.scatters(names, cells[number : number + 1].used()):
            for row, prior in zip(values, priors, strict=True):
                update = _FORMULAS[prior.spec.formula](prior, groups, data.table)
                step = max(1, _NUMBERS_AT_ONCE // (len(groups.rows) * batches[-1][1].shape[1]))
                for within, variables in batches:
                    for start in range(0, len(within), step):
                        part = slice(start, start + step)
                        local = position.take(variables[part])
                        row[indices[within[part]]] += update.log_marginals(local).sum(axis=0)
    return values
