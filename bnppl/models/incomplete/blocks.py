"""The integral for a table with missing cells, split into the smallest independent blocks."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.statistics import Moments
from bnppl.data.table import split_by_kind
from bnppl.likelihoods.dirichlet.blocks import row_block
from bnppl.likelihoods.normal_wishart.blocks import regression_block
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.models.incomplete.coupled_block import coupled_blocks
from bnppl.models.incomplete.packing import Packed, group_regression, pack, term_buckets
from bnppl.models.incomplete.terms import ADVICE, Factorisation, ParameterGroup, Term, factorise
from bnppl.problem import Problem
from bnppl.samplers.target import Block

MAX_PARAMETERS = 1000  # in one block
MAX_WORK = 2_000_000  # roughly the multiplications in one evaluation of one block


@dataclass(frozen=True, eq=False)
class Split:
    coupled: list[tuple[Packed, Block]]
    ordinary: dict[ParameterGroup, LocalBlock]  # the groups that no term uses

    @property
    def blocks(self) -> list[Block]:
        return [*(block for _, block in self.coupled), *self.ordinary.values()]


def split_integral(problem: Problem, joint: bool = False) -> Split:
    """With `joint`, everything is one block."""
    whole = factorise(problem)
    couplings = _couplings(whole)
    in_terms = {group for groups, _ in couplings for group in groups}
    if joint and (every := sorted(in_terms.union(whole.statistics))):
        couplings, in_terms = [(every, list(whole.terms))], set(every)
    for groups, terms in couplings:
        _require_feasible(problem, whole, groups, terms, joint)
    packs = [pack(problem, whole, groups, terms) for groups, terms in couplings]
    lone = [group for group in whole.statistics if group not in in_terms]
    return Split(
        list(zip(packs, coupled_blocks(problem, packs), strict=True)),
        {group: _ordinary_block(problem, whole, group) for group in lone},
    )


def _ordinary_block(problem: Problem, whole: Factorisation, group: ParameterGroup) -> LocalBlock:
    configuration, statistic = np.array(group.configuration, int), whole.statistics[group]
    if isinstance(statistic, Moments):
        return regression_block(configuration, group_regression(problem, group).prior, statistic)
    return row_block(configuration, whole.concentrations[group], statistic)


def _couplings(whole: Factorisation) -> list[tuple[list[ParameterGroup], list[Term]]]:
    """The smallest sets of groups that no term leaves, each with its terms."""
    joined = nx.utils.UnionFind()
    used = [term.groups for term in whole.terms]
    for groups in used:
        joined.union(*groups)
    found: dict[ParameterGroup, Any] = defaultdict(lambda: ([], []))
    for group in sorted(joined):
        found[joined[group]][0].append(group)
    for term, groups in zip(whole.terms, used, strict=True):
        found[joined[groups[0]]][1].append(term)
    return list(found.values())


def _require_feasible(
    problem: Problem,
    whole: Factorisation,
    groups: list[ParameterGroup],
    terms: list[Term],
    joint: bool,
) -> None:
    rows = [whole.concentrations[group] for group in groups if group in whole.concentrations]
    sizes = [
        len(split_by_kind(problem.table, problem.dag.parents(group.node))[1]) + 2
        for group in groups
        if group not in whole.concentrations
    ]
    parameters = sum(sizes) + sum(np.count_nonzero(alpha) - 1 for alpha in rows)
    work = sum(bucket.work for bucket in term_buckets(problem, terms))
    if parameters > MAX_PARAMETERS:
        excess = f"has {parameters:,} parameters, and the limit is {MAX_PARAMETERS:,}"
    elif work > MAX_WORK:
        excess = f"takes {work:,} operations at each point, and the limit is {MAX_WORK:,}"
    else:
        return
    names = listing(dict.fromkeys(group.node for group in groups))
    cause = "`joint` puts" if joint else "The missing cells join"
    advice = "Leave `joint` out." if joint else ADVICE
    raise InputError(f"{cause} the families of {names} into one integral. It {excess}. {advice}")
