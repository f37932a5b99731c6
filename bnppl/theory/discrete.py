"""Maps between a joint table θ_x and the conditional tables of a complete structure.

The last axes of an array are variables, and any axes before them are a batch. `order` lists the
joint's axes in the structure's order. The maps also take JAX arrays, for autodiff.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from bnppl.core.arrays import Floats


def to_joint(conditionals: Sequence[Any], order: Sequence[int] | None = None) -> Any:
    """θ_x = Π_i θ_{x_i | x_1..x_{i−1}}. The i-th table has an axis for each of x_1..x_i."""
    joint = conditionals[0]
    for conditional in conditionals[1:]:
        joint = joint[..., None] * conditional
    return joint if order is None else _arranged(joint, np.argsort(order).tolist())


def from_joint(joint: Any, order: Sequence[int]) -> list[Any]:
    """The inverse of `to_joint`. A row given an impossible configuration is all zero."""
    marginal, conditionals = _arranged(joint, order), []
    for _ in order:
        given = marginal.sum(axis=-1)
        conditionals.append(marginal / (given + (given == 0))[..., None])
        marginal = given
    return conditionals[::-1]


def log_jacobian(conditionals: Sequence[Floats]) -> Floats:
    """log |∂θ_x/∂θ_Sc| = Σ_i Σ_{x_1..x_i} (Π_{j>i} r_j − 1) · log θ_{x_i | x_1..x_{i−1}}.

    With structural zeros, Π_{j>i} r_j counts only the possible cells.
    """
    cells, total = (to_joint(conditionals) > 0).astype(int), np.zeros(())
    for depth in range(len(conditionals), 0, -1):
        terms = xlogy(np.maximum(cells - 1, 0), conditionals[depth - 1])
        total = total + terms.sum(axis=tuple(range(-depth, 0)))
        cells = cells.sum(axis=-1)
    return total


def reverse_arc(first: Any, second: Any) -> list[Any]:
    """(θ_x, θ_{y|x}) to (θ_y, θ_{x|y}). The parents that x and y share are batch axes."""
    return from_joint(to_joint([first, second]), (1, 0))


def log_likelihood(local: Floats, values: Any, parents: Any) -> Floats:
    """log θ_{x | pa} for each row. `parents` has a column for each parent."""
    return np.log(local[(..., *np.asarray(parents, int).T, np.asarray(values, int))])


def dirichlet_terms(theta: Floats, alpha: Floats) -> Floats:
    """Terms that sum, over the last axis, to the Dirichlet log density on the cells with α > 0."""
    possible, total = alpha > 0, alpha.sum(axis=-1, keepdims=True)
    parts = [
        xlogy(np.where(possible, alpha - 1, 0), theta),
        -gammaln(np.where(possible, alpha, 1)),
        gammaln(np.where(total > 0, total, 1)),
    ]
    batch = parts[0].shape[:-1]
    return np.concatenate([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)


def sample_log_dirichlet(rng: np.random.Generator, alpha: Floats, draws: int) -> Floats:
    """log θ for θ ~ Dirichlet(α) on the last axis. It does not underflow when α is tiny."""
    shape = (draws, *alpha.shape)
    with np.errstate(divide="ignore", over="ignore"):
        log_gamma = np.log(rng.gamma(alpha + 1, size=shape)) - rng.exponential(size=shape) / alpha
    return log_gamma - np.logaddexp.reduce(log_gamma, axis=-1, keepdims=True)


def _arranged(joint: Any, order: Sequence[int]) -> Any:
    batch = joint.ndim - len(order)
    return joint.transpose(*range(batch), *(batch + axis for axis in order))
