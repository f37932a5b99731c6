"""Theorems 3 and 4: the likelihood and prior of any structure, from those of a complete one.

Both proofs go through S_ci, a complete structure in which node i has the same parents. A node's
parameters are a table with an axis for each parent and then the node, or a `Regression`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, require_whole
from bnppl.graph import DAG
from bnppl.io.graphs.read import read_dag
from bnppl.theory import discrete, gaussian
from bnppl.theory.joint_priors import JointPrior, maps_for


def local_parameters(joint: Any, names: Sequence[str], dag: DAG | str) -> dict[str, Any]:
    """Theorem 3: each node's parameters, from joint parameters whose variables are `names`."""
    return {node: _local(joint, names, node, parents) for node, parents in read_dag(dag).families}


def log_likelihood(parameters: Mapping[str, Any], dag: DAG | str, rows: Any) -> Floats:
    """log p(x | θ_S) for each row. `rows` maps each name to numbers, or to states from 0."""
    terms = []
    for node, parents in read_dag(dag).families:
        local = parameters[node]
        maps = gaussian if isinstance(local, gaussian.Regression) else discrete
        family = np.column_stack([rows[name] for name in (*parents, node)])
        terms.append(maps.log_likelihood(local, family[:, -1], family[:, :-1]))
    return np.sum(terms, axis=0)


def sample_parameters(
    prior: JointPrior, dag: DAG | str, draws: int, seed: int = 0
) -> dict[str, Any]:
    """Theorem 4, by sampling. Each node maps its own draws, which makes the nodes independent."""
    rng, count = np.random.default_rng(seed), require_whole("draws", draws, 1)
    return {
        node: _local(prior.sample(rng, count), prior.names, node, parents)
        for node, parents in read_dag(dag).families
    }


def complete_log_prior(
    prior: JointPrior, order: Sequence[str], parameters: Sequence[Any]
) -> Floats:
    """Assumption 5: p(θ_Sc) = |∂θ_x/∂θ_Sc| · p(θ_x), for the complete structure in `order`."""
    maps, axes = maps_for(prior.center), complete_order(prior.names, order)
    return prior.log_density(maps.to_joint(parameters, axes)) + maps.log_jacobian(parameters)


def log_prior(prior: JointPrior, dag: DAG | str, parameters: Mapping[str, Any]) -> float:
    """Theorem 4: log p(θ_S) at one point, less its value at the parameters of `prior.center`.

    Under global independence, varying θ_i alone in p(θ_Sci) traces out p(θ_i).
    """
    total = 0.0
    for node, parents in read_dag(dag).families:
        family = [*parents, node]
        center = maps_for(prior.center).from_joint(
            prior.center, complete_order(prior.names, family)
        )
        moved = [*center[: len(parents)], parameters[node], *center[len(family) :]]
        total += float(
            complete_log_prior(prior, family, moved) - complete_log_prior(prior, family, center)
        )
    return total


def complete_order(names: Sequence[str], first: Sequence[str]) -> list[int]:
    """The positions in `names` of the variables `first`, and then of the others."""
    if set(first) - set(names) or len(set(first)) < len(first):
        raise InputError(
            f"{listing(first)} must be distinct names among the joint's {listing(names)}."
        )
    return [list(names).index(name) for name in dict.fromkeys([*first, *names])]


def _local(joint: Any, names: Sequence[str], node: str, parents: Sequence[str]) -> Any:
    order = complete_order(names, [*parents, node])
    return maps_for(joint).from_joint(joint, order)[len(parents)]
