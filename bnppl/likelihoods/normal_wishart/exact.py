"""The closed form for continuous variables, within each configuration of the categorical ones."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.exact.subset_formula import subset_formula
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.normal_wishart.bge import SubsetMarginals
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.normal_wishart.wrong_formulas import Formula1995, Formula2002
from bnppl.likelihoods.own_scores import node_by_node, require_joint

_NUMBERS_AT_ONCE = 2**20
_COLUMNS_AT_ONCE = 64
_FORMULAS = {"2014": SubsetMarginals, "1995": Formula1995, "2002": Formula2002}

# Subsets of one size: their indices, and their variables.
Batch = tuple[Ints, Ints]


def family_scores(priors: Sequence[NormalWishart], data: Statistics, families: Families) -> Floats:
    """A row for each prior."""
    return node_by_node(_family_scores, priors, data, families)


def _family_scores(priors: Sequence[NormalWishart], data: Statistics, families: Families) -> Floats:
    """The terms of the categorical parents' own distribution cancel, and are left out."""
    return subset_formula(partial(log_marginals, priors, data), families)


def log_marginals(priors: Sequence[NormalWishart], data: Statistics, subsets: Subsets) -> Floats:
    """The density of Y's continuous columns given its categorical ones: a row for each prior."""
    require_joint(priors)
    values = np.zeros((len(priors), len(subsets)))
    continuous = np.isin(subsets.names, priors[0].names)
    every_column = any(_FORMULAS[prior.spec.formula].needs_every_column for prior in priors)
    cells, cell = subsets.within(~continuous).distinct()
    for number, indices in enumerate(rows_by_label(cell)):
        sets, given = subsets.take(indices).within(continuous), cells[number : number + 1].used()
        batches = [(indices[within], variables) for within, variables in sets.by_size()]
        if not batches:
            continue
        parts = (
            [(np.flatnonzero(continuous), batches)]
            if every_column
            else _parts(sets.used(), batches)
        )
        for used, own in parts:
            names = tuple(subsets.names[variable] for variable in used)
            position = np.zeros(len(subsets.names), np.intp)
            position[used] = np.arange(len(used))
            for groups in data.scatters(names, given):
                for row, prior in zip(values, priors, strict=True):
                    update = _FORMULAS[prior.spec.formula](prior, groups, data.table)
                    step = max(1, _NUMBERS_AT_ONCE // (len(groups.rows) * own[-1][1].shape[1]))
                    for where, variables in _split(own, step):
                        row[where] += update.log_marginals(position.take(variables)).sum(axis=0)
    return values


def _parts(used: Ints, batches: list[Batch]) -> Iterator[tuple[Ints, list[Batch]]]:
    """The columns of each scatter matrix to compute, with the subsets that it serves.

    One matrix of all the columns is best, unless the subsets would read little of it.
    """
    sizes = [(len(where), variables.shape[1]) for where, variables in batches]
    if len(used) ** 2 <= sum(count * size * max(size, _COLUMNS_AT_ONCE) for count, size in sizes):
        yield used, batches
        return
    for batch in batches:
        for part in _split([batch], max(1, _COLUMNS_AT_ONCE // batch[1].shape[1])):
            yield np.unique(part[1]), [part]


def _split(batches: list[Batch], step: int) -> Iterator[Batch]:
    for where, variables in batches:
        for start in range(0, len(where), step):
            yield where[start : start + step], variables[start : start + step]
