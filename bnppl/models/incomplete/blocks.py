"""The integral for a table with holes, split into the smallest independent blocks."""

from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.statistics import Moments
from bnppl.data.table import split_by_kind
from bnppl.likelihoods.dirichlet.blocks import row_block
from bnppl.likelihoods.normal_wishart.blocks import regression_block
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.models.incomplete.coupled_block import coupled_blocks
from bnppl.models.incomplete.packing import Packed, pack, unit_regression
from bnppl.models.incomplete.terms import ADVICE, Factorisation, Term, Unit, factorise
from bnppl.problem import Problem
from bnppl.samplers.target import Block

MOST_PARAMETERS = 150  # in one block
MOST_WORK = 100_000  # array entries that one evaluation of one block reads


@dataclass(frozen=True, eq=False)
class Split:
    coupled: list[tuple[Packed, Block]]
    ordinary: dict[Unit, LocalBlock]  # the units that no term uses
    ordinary_packed: Packed

    @property
    def blocks(self) -> list[Block]:
        return [*(block for _, block in self.coupled), *self.ordinary.values()]

    @property
    def packs(self) -> list[Packed]:
        return [*(packed for packed, _ in self.coupled), self.ordinary_packed]


def split_integral(problem: Problem, joint: bool = False) -> Split:
    """With `joint`, everything is one block."""
    whole = factorise(problem)
    couplings = _couplings(whole)
    tied = {unit for units, _ in couplings for unit in units}
    if joint and (every := sorted(tied.union(whole.statistics))):
        couplings, tied = [(every, list(whole.terms))], set(every)
    for units, terms in couplings:
        _require_feasible(problem, whole, units, terms, joint)
    packs = [pack(problem, whole, units, terms) for units, terms in couplings]
    lone = [unit for unit in whole.statistics if unit not in tied]
    return Split(
        list(zip(packs, coupled_blocks(packs), strict=True)),
        {unit: _ordinary_block(problem, whole, unit) for unit in lone},
        pack(problem, whole, lone, []),
    )


def _ordinary_block(problem: Problem, whole: Factorisation, unit: Unit) -> LocalBlock:
    configuration, statistic = np.array(unit.configuration, int), whole.statistics[unit]
    if isinstance(statistic, Moments):
        return regression_block(configuration, unit_regression(problem, unit).prior, statistic)
    return row_block(configuration, whole.concentrations[unit], statistic)


def _couplings(whole: Factorisation) -> list[tuple[list[Unit], list[Term]]]:
    """The smallest sets of units that no term leaves, each with its terms."""
    joined = nx.utils.UnionFind()
    used = [term.units for term in whole.terms]
    for units in used:
        joined.union(*units)
    found: dict[Unit, tuple[list[Unit], list[Term]]] = defaultdict(lambda: ([], []))
    for unit in sorted(joined):
        found[joined[unit]][0].append(unit)
    for term, units in zip(whole.terms, used, strict=True):
        found[joined[units[0]]][1].append(term)
    return list(found.values())


def _require_feasible(
    problem: Problem, whole: Factorisation, units: list[Unit], terms: list[Term], joint: bool
) -> None:
    rows = [whole.concentrations[unit] for unit in units if unit in whole.concentrations]
    sizes = [
        len(split_by_kind(problem.table, problem.dag.parents(unit.node))[1]) + 2
        for unit in units
        if unit not in whole.concentrations
    ]
    parameters = sum(sizes) + sum(np.count_nonzero(alpha) - 1 for alpha in rows)
    ways = [way for term in terms for way in term.completions]
    columns = [len(t.integrated) + 1 + len(t.moments.root) for t in terms if t.moments]
    cells = max((len(way.cells) for way in ways), default=0)
    regressions = max((len(way.regressions) for way in ways), default=0)
    work = len(ways) * (cells + regressions * max(sizes, default=0) * max(columns, default=0))
    if parameters > MOST_PARAMETERS:
        excess = f"has {parameters:,} parameters, and the limit is {MOST_PARAMETERS:,}"
    elif work > MOST_WORK:
        excess = f"takes {work:,} operations at each point, and the limit is {MOST_WORK:,}"
    else:
        return
    names = listing(dict.fromkeys(unit.node for unit in units))
    cause, advice = ("`joint` puts", "Leave `joint` out.") if joint else ("The holes tie", ADVICE)
    raise InputError(f"{cause} the families of {names} into one integral. It {excess}. {advice}")
