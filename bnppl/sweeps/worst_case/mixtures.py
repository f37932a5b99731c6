"""A contaminating distribution of categorical variables, as a prior network."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.graph import DAG
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.sweeps.worst_case.cells import MAX_LISTED_CELLS, Cells

Found = Sequence[tuple[Cells, Floats]]


class _Builder:
    """Every column starts uniform and independent."""

    def __init__(self, states: Mapping[str, Sequence[str]]) -> None:
        self.states = dict(states)
        self.parents: dict[str, Sequence[str]] = dict.fromkeys(states, ())
        self.tables = {name: np.full(len(own), 1 / len(own)) for name, own in states.items()}

    def root(self, stem: str, probabilities: Floats) -> str:
        """A variable that is no column, and so is marginalised out."""
        name = next(n for k in itertools.count(1) if (n := f"{stem}_{k}") not in self.states)
        self.states[name] = [f"s{k + 1}" for k in range(len(probabilities))]
        self.parents[name], self.tables[name] = (), probabilities
        return name

    def by_chain_rule(self, part: Cells, q: Floats) -> None:
        joint = q.reshape(part.sizes)
        for count in range(len(part.names), 0, -1):
            name, margin = part.names[count - 1], joint.sum(-1, keepdims=True)
            self.parents[name] = part.names[: count - 1]
            self.tables[name] = np.where(margin > 0, joint / margin.clip(1e-300), self.tables[name])
            joint = margin[..., 0]

    def by_cell(self, part: Cells, q: Floats) -> None:
        """A root picks one of the cells, and each variable takes its state there."""
        cell = self.root("witness_cell", q[q > 0])
        for name, size, codes in zip(part.names, part.sizes, part.cells[q > 0].T, strict=True):
            self.parents[name], self.tables[name] = (cell,), np.eye(size)[codes]

    def network(self) -> DiscreteNetwork:
        return DiscreteNetwork(DAG(self.parents), self.states, self.tables)


def contaminant(prior: Dirichlet, found: Found) -> DiscreteNetwork:
    built = _Builder(prior.states)
    for part, q in found:
        listed = math.prod(part.sizes) <= MAX_LISTED_CELLS
        (built.by_chain_rule if listed else built.by_cell)(part, q)
    return built.network()


def mixture(prior: Dirichlet, found: Found, epsilon: float) -> tuple[DiscreteNetwork, float]:
    """The stated network and q in one, with its weight against the uniform distribution."""
    spec = prior.spec
    assert spec.network is not None
    stated = spec.network if spec.floor is None else spec.network.with_floor(spec.floor)
    built, kept = _Builder({**stated.states, **prior.states}), (1 - epsilon) * spec.network_weight
    columns, weight = list(built.states), min(kept + epsilon, 1.0)
    for part, q in found:
        built.by_cell(part, q)
    switch = built.root("witness_switch", np.array([kept, epsilon]) / weight)
    for name in columns:
        own, cell = built.tables[name], built.parents[name]
        parents = stated.dag.parents(name) if name in stated.states else ()
        first = stated.tables.get(name, np.full(own.shape[-1], 1 / own.shape[-1]))
        second = own.reshape(*own.shape[:-1], *[1] * len(parents), -1)
        built.parents[name] = (switch, *cell, *parents)
        built.tables[name] = np.stack(np.broadcast_arrays(first, second))
    return built.network(), weight
