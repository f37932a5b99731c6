"""Exact marginal probabilities of a discrete network, by variable elimination in log space."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.graph import DAG

# A marginal is tabulated, and kept, when no step towards it needs more cells than this.
TABULATED_CELLS = 2**16
CACHED_CELLS = 2**23
BATCH_CELLS = 2**22
MAX_CELLS = 2**26


@dataclass(frozen=True)
class Factor:
    """Log values, with one leading axis over the configurations asked for, then one a name."""

    names: tuple[str, ...]
    values: Floats

    def spread_over(self, names: Sequence[str]) -> Floats:
        sizes = dict(zip(self.names, self.values.shape[1:], strict=True))
        axes = [1 + self.names.index(name) for name in names if name in sizes]
        shape = [len(self.values), *(sizes.get(name, 1) for name in names)]
        return self.values.transpose(0, *axes).reshape(shape)


class Marginals:
    """log p(y) for any set of variables. Only ancestors of the set take part."""

    def __init__(self, dag: DAG, tables: Mapping[str, Floats]) -> None:
        self._dag = dag
        self._sizes = {node: table.shape[-1] for node, table in tables.items()}
        with np.errstate(divide="ignore"):
            self._factors = {
                node: Factor((*parents, node), np.log(tables[node])[None])
                for node, parents in dag.families
            }
        self._tabulated: dict[frozenset[str], Factor] = {}
        self._tabulated_cells = 0

    def log_probability(self, names: Sequence[str], configurations: Ints) -> Floats:
        if not names or not len(configurations):
            return np.zeros(len(configurations))
        marginal = self._tabulated.get(frozenset(names)) or self._tabulate(names)
        if marginal is not None:
            return marginal.spread_over(names)[0][tuple(configurations.T)]
        factors = self._ancestral_factors(names)
        order, widest = self._plan([set(f.names) - set(names) for f in factors], ())
        if widest > MAX_CELLS:
            raise InputError(
                f"Exact inference for {listing(names, 5)} in the prior network needs a table of "
                f"2^{math.log2(widest):.0f} cells, and the limit is 2^{math.log2(MAX_CELLS):.0f}. "
                "Use a sparser prior network."
            )
        step, parts = max(1, BATCH_CELLS // max(widest, len(factors))), []
        for start in range(0, len(configurations), step):
            observed = dict(zip(names, configurations[start : start + step].T, strict=True))
            parts.append(eliminate([_observe(f, observed) for f in factors], order).values)
        return np.concatenate(parts)

    def _ancestral_factors(self, names: Sequence[str]) -> list[Factor]:
        return [self._factors[node] for node in sorted(self._dag.ancestral_set(names))]

    def _tabulate(self, names: Sequence[str]) -> Factor | None:
        if len(names) > 16 or math.prod(self._sizes[name] for name in names) > TABULATED_CELLS:
            return None
        factors = self._ancestral_factors(names)
        order, widest = self._plan([set(factor.names) for factor in factors], names)
        if widest > TABULATED_CELLS:
            return None
        marginal = eliminate(factors, order)
        if self._tabulated_cells > CACHED_CELLS:
            self._tabulated, self._tabulated_cells = {}, 0
        self._tabulated[frozenset(names)] = marginal
        self._tabulated_cells += marginal.values.size + 100
        return marginal

    def _plan(self, scopes: list[set[str]], kept: Collection[str]) -> tuple[list[str], int]:
        """Sum out the variable with the smallest table first. Also gives the largest table."""
        linked: dict[str, set[str]] = {}
        for scope in scopes:
            for name in scope:
                linked.setdefault(name, set()).update(scope)

        def cells(name: str) -> int:
            return math.prod(map(self._sizes.__getitem__, linked[name]))

        cost = {name: cells(name) for name in sorted(linked) if name not in kept}
        order, widest = [], 1
        while cost and widest <= MAX_CELLS:
            name = min(cost, key=cost.__getitem__)
            order.append(name)
            widest = max(widest, cost.pop(name))
            for other in linked[name] - {name}:
                linked[other] = (linked[other] | linked[name]) - {name}
                if other in cost:
                    cost[other] = cells(other)
        return order, widest


def _observe(factor: Factor, observed: Mapping[str, Ints]) -> Factor:
    seen = [name for name in factor.names if name in observed]
    if not seen:
        return factor
    hidden = tuple(name for name in factor.names if name not in observed)
    table = factor.spread_over([*seen, *hidden])[0]
    return Factor(hidden, table[tuple(observed[name] for name in seen)])


def _product(factors: list[Factor], first: Sequence[str] = ()) -> Factor:
    names = tuple(dict.fromkeys((*first, *(name for f in factors for name in f.names))))
    values = factors[0].spread_over(names)
    for factor in factors[1:]:
        values = values + factor.spread_over(names)
    return Factor(names, values)


def eliminate(factors: list[Factor], order: Sequence[str]) -> Factor:
    for name in order:
        joint = _product([factor for factor in factors if name in factor.names], [name])
        factors = [factor for factor in factors if name not in factor.names]
        factors.append(Factor(joint.names[1:], np.logaddexp.reduce(joint.values, axis=1)))
    return _product(factors)
