"""How far a sigmoid network is from every sigmoid network on another DAG."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.graph.dag import DAG

_MAX_VARIABLES = 16


def smallest_divergence(dag: DAG, weights: Mapping[str, Floats], other: DAG) -> float:
    """The least KL divergence from a sigmoid network to any sigmoid network on `other`.

    `weights[node]` is (a, b_1, ...) in p(x = 1 | pa) = 1/(1 + exp(a + b'pa)). The best fit is a
    logistic regression for each node, which is convex, so the minimum is the global one.
    """
    if set(dag.nodes) != set(other.nodes) or len(dag.nodes) > _MAX_VARIABLES:
        raise InputError(f"Both DAGs need the same nodes, and at most {_MAX_VARIABLES} of them.")
    cells = np.array(list(itertools.product((0.0, 1.0), repeat=len(dag.nodes))))
    column = dict(zip(dag.nodes, cells.T, strict=True))

    def signed_design(graph: DAG, node: str) -> Floats:
        design = np.column_stack([np.ones(len(cells)), *(column[p] for p in graph.parents(node))])
        return design * (1 - 2 * column[node])[:, None]

    log_p = np.sum([log_expit(signed_design(dag, n) @ weights[n]) for n in dag.nodes], axis=0)
    mass = np.exp(log_p)
    log_q = np.sum([_best_fit(signed_design(other, n), mass) for n in other.nodes], axis=0)
    return max(0.0, float(mass @ (log_p - log_q)))


def _best_fit(design: Floats, mass: Floats) -> Floats:
    fit = minimize(
        lambda w: -mass @ log_expit(design @ w),
        np.zeros(design.shape[1]),
        jac=lambda w: -(mass * expit(-design @ w)) @ design,
        hess=lambda w: design.T * (mass * expit(design @ w) * expit(-design @ w)) @ design,
        method="trust-exact",
        options={"gtol": 1e-12},
    )
    return log_expit(design @ fit.x)
