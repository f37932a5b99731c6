"""The closed form for categorical variables."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.statistics import cell_counts
from bnppl.data.table import Table
from bnppl.exact.families import Families
from bnppl.exact.sets import Subsets
from bnppl.exact.special import log_rising
from bnppl.exact.subset_formula import subset_formula
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.dirichlet.local_rules import local_rule_scores
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.own_scores import node_by_node, require_joint

_TERMS_AT_ONCE = 2**17


def family_scores(priors: Sequence[Dirichlet], data: Statistics, families: Families) -> Floats:
    """A row for each prior."""
    return node_by_node(_family_scores, priors, data, families)


def _family_scores(priors: Sequence[Dirichlet], data: Statistics, families: Families) -> Floats:
    """Only a joint prior goes through the subset formula."""
    joint = [prior for prior in priors if prior.spec.local == "bde"]
    values = subset_formula(partial(_log_marginals, joint, data), families)
    if len(joint) == len(priors):
        return values
    rest = iter(values)
    rows = [local_rule_scores(p, data, families) if p.rule else next(rest) for p in priors]
    return np.array(rows)


def log_marginals(priors: Sequence[Dirichlet], data: Statistics, subsets: Subsets) -> Floats:
    """log p(D^Y) of the categorical variables in each subset, with a row for each prior."""
    require_joint(priors)
    distinct, index = subsets.within(np.isin(subsets.names, list(data.whole.states))).distinct()
    return _log_marginals(priors, data, distinct)[:, index]


def _log_marginals(priors: Sequence[Dirichlet], data: Statistics, subsets: Subsets) -> Floats:
    values = np.empty((len(priors), len(subsets)))
    # A prior network may add states to the table. Priors that agree on them share counts.
    alike: dict[Hashable, list[int]] = {}
    for row, prior in enumerate(priors):
        network, states = prior.spec.network, tuple(prior.states.items())
        product = network.digest if network and prior.has_product_centre else None
        alike.setdefault(network and (states, product), []).append(row)
    for rows in alike.values():
        first, ess = priors[rows[0]], [priors[row].spec.ess for row in rows]
        if first.spec.network is None:
            values[rows] = _uniform(ess, data, subsets)
        elif first.has_product_centre and first.states == data.whole.states:
            values[rows] = _from_product(ess, first.spec.network.tables, data, subsets)
        else:
            table = replace(data, whole=priors[rows[0]].table).table
            values[rows] = _from_network([priors[row] for row in rows], table, subsets)
    return values


def _uniform(ess: Sequence[float], data: Statistics, subsets: Subsets) -> Floats:
    """p(D^Y) = Γ(α)/Γ(α+m) · Π_y Γ(α p(y) + N_y)/Γ(α p(y)), with p(y) uniform (BDeu).

    Empty cells contribute 1. The result has a row for each α.
    """
    log_ess, parts = np.log(ess)[:, None], []
    for cells in data.histograms(subsets):
        parts.append(values := np.empty((len(ess), cells.subsets)))
        step = max(1, _TERMS_AT_ONCE // len(cells.counts))
        for batch in (slice(start, start + step) for start in range(0, len(ess), step)):
            terms = log_rising(log_ess[batch] - cells.log_cells, cells.counts, cells.shape)
            values[batch] = cells.totals(terms) - terms[:, cells.all_rows, None]
    return np.concatenate(parts, axis=1)


def _from_product(
    ess: Sequence[float], shares: Mapping[str, Floats], data: Statistics, subsets: Subsets
) -> Floats:
    """The same formula, with p(y) the product of each variable's `shares` of its states.

    Γ(a + N)/Γ(a) is a^N for a cell of one row. So every row gives a factor α·p(y), and only the
    cells of several rows are visited, to correct theirs.
    """
    log_ess, parts = np.log(ess), []
    log_shares = [np.log(shares.get(name, np.ones(1))) for name in subsets.names]
    for cells in data.repeated_cells(subsets, log_shares):
        values = np.add.outer(cells.rows * log_ess, cells.log_probability)
        for row, log_alpha in zip(values, log_ess, strict=True):
            log_a = log_alpha + cells.log_shares
            corrections = log_rising(log_a, cells.counts) - cells.counts * log_a
            row += np.bincount(cells.owner, corrections, len(row))
        parts.append(values - log_rising(log_ess, np.full(len(ess), cells.rows))[:, None])
    return np.concatenate(parts, axis=1)


def _from_network(priors: Sequence[Dirichlet], table: Table, subsets: Subsets) -> Floats:
    """The same formula, with p(y) from each prior's network. The result has a row for each."""
    values = np.zeros((len(priors), len(subsets)))
    for indices, variables in subsets.by_size():
        for index, numbers in zip(indices, variables, strict=True):
            names = [subsets.names[number] for number in numbers]
            cells = cell_counts(table, names)
            for row, prior in zip(values, priors, strict=True):
                log_alpha = prior.log_concentration(names, cells.configurations)
                row[index] = log_rising(log_alpha, cells.counts).sum()
                row[index] -= log_rising(math.log(prior.spec.ess), cells.counts.sum())
    return values
