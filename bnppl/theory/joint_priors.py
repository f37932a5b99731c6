"""Priors on the joint parameters: the paper's two, and controls that break an assumption."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import logsumexp, multigammaln, softmax

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, require_positive
from bnppl.theory import discrete, gaussian
from bnppl.theory.gaussian import Normal

_MAX_REJECTION_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class JointPrior:
    """A prior on a joint table θ_x, with an axis for each name, or on a `Normal`.

    `sample(rng, draws)` gives a batch of joints, `log_density` takes one joint or a batch and may
    omit a constant, and `center` is one typical joint.
    """

    names: tuple[str, ...]
    sample: Callable[[np.random.Generator, int], Any]
    log_density: Callable[[Any], Floats]
    center: Any

    def __post_init__(self) -> None:
        size = len(self.center.mean) if isinstance(self.center, Normal) else np.ndim(self.center)
        if len(self.names) != size or len(set(self.names)) != size:
            raise InputError(
                f"A prior on {size} variables needs as many distinct names; got "
                f"{listing(self.names)}."
            )


def maps_for(joint: Any) -> ModuleType:
    """The module whose maps take this kind of joint parameters."""
    return gaussian if isinstance(joint, Normal) else discrete


def dirichlet(names: Sequence[str], alpha: ArrayLike) -> JointPrior:
    """p(θ) ∝ Π_x θ_x^{α_x − 1}, where `alpha` holds α·p(x) with an axis for each variable."""
    table = np.asarray(alpha, float)
    require_positive("Every entry of alpha", float(table.min()))

    def sample(rng: np.random.Generator, draws: int) -> Floats:
        flat = discrete.sample_log_dirichlet(rng, table.ravel(), draws)
        return np.exp(flat).reshape(draws, *table.shape)

    def log_density(joint: Floats) -> Floats:
        return discrete.dirichlet_terms(_cells(joint, table.ndim), table.ravel()).sum(axis=-1)

    return JointPrior(tuple(names), sample, log_density, table / table.sum())


def logistic_normal(names: Sequence[str], states: Sequence[int], scale: float = 1.0) -> JointPrior:
    """θ = softmax(z), with z_x ~ Normal(0, scale²). It breaks parameter independence."""
    require_positive("scale", scale)
    cells = math.prod(states)

    def sample(rng: np.random.Generator, draws: int) -> Floats:
        return softmax(rng.normal(0, scale, (draws, cells)), axis=-1).reshape(draws, *states)

    def log_density(joint: Floats) -> Floats:
        logs = np.log(_cells(joint, len(states)))
        constant = (cells - 1) * math.log(2 * math.pi * scale**2) + math.log(cells)
        return -0.5 * (constant + cells * logs.var(axis=-1) / scale**2) - logs.sum(axis=-1)

    return JointPrior(tuple(names), sample, log_density, np.full(states, 1 / cells))


def mixture(first: JointPrior, *others: JointPrior) -> JointPrior:
    """An even mixture of priors. It breaks parameter independence."""
    parts = (first, *others)
    if len({(part.names, maps_for(part.center)) for part in parts}) > 1:
        raise InputError("The priors of a mixture must be on the same variables.")

    def sample(rng: np.random.Generator, draws: int) -> Any:
        pool = _joined([part.sample(rng, draws) for part in parts])
        return _taken(pool, rng.integers(len(parts), size=draws) * draws + np.arange(draws))

    def log_density(joint: Any) -> Floats:
        return logsumexp([part.log_density(joint) for part in parts], axis=0, b=1 / len(parts))

    return replace(first, sample=sample, log_density=log_density)


def normal_wishart(
    names: Sequence[str], mean: ArrayLike, scale: ArrayLike, alpha_mu: float, alpha_w: float
) -> JointPrior:
    """W ~ Wishart(α_W, T_0⁻¹) and μ | W ~ Normal(μ_0, (α_μ W)⁻¹). μ_0 is `mean`; T_0 is `scale`."""
    mu0, t0, n = np.asarray(mean, float), np.asarray(scale, float), len(names)
    require_positive("alpha_mu", alpha_mu)
    require_positive("alpha_w − n + 1", alpha_w - n + 1)
    if mu0.shape != (n,) or t0.shape != (n, n) or not _positive_definite(t0):
        raise InputError(f"Give {n} means and a symmetric positive definite {n} × {n} scale.")
    inverse = np.linalg.inv(t0)

    def sample(rng: np.random.Generator, draws: int) -> Normal:
        precision = stats.wishart.rvs(alpha_w, inverse, draws, rng).reshape(draws, n, n)
        root = np.linalg.cholesky(alpha_mu * precision).swapaxes(-1, -2)
        shift = np.linalg.solve(root, rng.normal(size=(draws, n, 1)))[..., 0]
        return Normal(mu0 + shift, precision)

    def log_density(joint: Normal) -> Floats:
        shift = joint.mean - mu0
        spread = t0 + alpha_mu * shift[..., :, None] * shift[..., None, :]
        return (
            (alpha_w - n) / 2 * np.linalg.slogdet(joint.precision)[1]
            - 0.5 * (spread * joint.precision).sum(axis=(-1, -2))
            + n / 2 * math.log(alpha_mu / (2 * math.pi))
            + alpha_w / 2 * np.linalg.slogdet(t0 / 2)[1]
            - multigammaln(alpha_w / 2, n)
        )

    return JointPrior(tuple(names), sample, log_density, Normal(mu0, alpha_w * inverse))


def tilted(prior: JointPrior, factor: Callable[[Floats], Floats]) -> JointPrior:
    """`prior` times f(w_12), for a `factor` f with values from 0 to 1.

    On a normal-Wishart of two variables this keeps global independence. On more it does not.
    """
    if not isinstance(prior.center, Normal) or len(prior.names) < 2:
        raise InputError("Only a prior on two or more continuous variables has a w_12 to tilt.")

    def sample(rng: np.random.Generator, draws: int) -> Normal:
        kept: list[Normal] = []
        for _ in range(_MAX_REJECTION_ROUNDS):
            batch = prior.sample(rng, draws)
            chance = factor(batch.precision[:, 0, 1])
            if not np.all((chance >= 0) & (chance <= 1)):
                raise InputError("The factor f(w_12) must lie between 0 and 1. Rescale it.")
            kept.append(_taken(batch, rng.random(draws) < chance))
            if sum(len(part.mean) for part in kept) >= draws:
                return _taken(_joined(kept), slice(draws))
        raise InputError("The factor f(w_12) is nearly 0 wherever the prior has mass. Widen it.")

    def log_density(joint: Normal) -> Floats:
        return prior.log_density(joint) + np.log(factor(joint.precision[..., 0, 1]))

    return replace(prior, sample=sample, log_density=log_density)


def _positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return np.allclose(matrix, matrix.T)


def _cells(joint: Floats, variables: int) -> Floats:
    return joint.reshape(*joint.shape[: joint.ndim - variables], -1)


def _joined(batches: Sequence[Any]) -> Any:
    if isinstance(batches[0], Normal):
        return Normal(*map(np.concatenate, zip(*batches, strict=True)))
    return np.concatenate(batches)


def _taken(batch: Any, index: Any) -> Any:
    return Normal(*(part[index] for part in batch)) if isinstance(batch, Normal) else batch[index]
