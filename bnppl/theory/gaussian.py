"""Maps between a normal's (μ, W) and the regressions of a complete structure.

Leading axes are a batch. `order` lists the joint's variables in the structure's order. The maps
also take JAX arrays, for autodiff.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from bnppl.core.arrays import Floats
from bnppl.networks.regression_prior import RegressionPrior


class Normal(NamedTuple):
    """The joint parameters: the mean μ and the precision matrix W."""

    mean: Any
    precision: Any


class Regression(NamedTuple):
    """The local parameters of x ~ Normal(m + b'x_P, v). The last axis of `b` is the parents."""

    m: Any
    b: Any
    v: Any


def to_joint(regressions: Sequence[Regression], order: Sequence[int] | None = None) -> Normal:
    """μ_i = m_i + Σ_j b_ji μ_j, and Shachter and Kenley's recursion for W."""
    xp = _namespace(regressions[0].v)
    mean = xp.asarray(regressions[0].m)[..., None]
    precision = 1 / xp.asarray(regressions[0].v)[..., None, None]
    for m, b, v in regressions[1:]:
        mean = xp.concat([mean, (m + (b * mean).sum(axis=-1))[..., None]], axis=-1)
        row = xp.concat([-b, xp.ones_like(mean[..., :1])], axis=-1)
        grown = xp.pad(precision, [(0, 0)] * (precision.ndim - 2) + [(0, 1), (0, 1)])
        precision = grown + row[..., :, None] * row[..., None, :] / xp.asarray(v)[..., None, None]
    joint = Normal(mean, precision)
    return joint if order is None else _arranged(joint, np.argsort(order).tolist())


def from_joint(joint: Normal, order: Sequence[int]) -> list[Regression]:
    """The inverse of `to_joint`: the recursion undone, from the last variable back."""
    (mean, precision), regressions = _arranged(joint, order), []
    for i in reversed(range(len(order))):
        v = 1 / precision[..., i, i]
        b = -precision[..., :i, i] * v[..., None]
        regressions.append(Regression(mean[..., i] - (b * mean[..., :i]).sum(axis=-1), b, v))
        precision = precision[..., :i, :i] + b[..., :, None] * precision[..., None, :i, i]
    return regressions[::-1]


def log_jacobian(regressions: Sequence[Regression]) -> Floats:
    """log |∂(μ, W)/∂(m, v, B)| = −Σ_i (i + 1) · log v_i, since |∂μ/∂m| = 1."""
    return -np.sum([(i + 1) * np.log(r.v) for i, r in enumerate(regressions, 1)], axis=0)


def reverse_arc(first: Regression, second: Regression) -> list[Regression]:
    """Reverse a covered arc x_1 → x_2. The last entry of `second.b` is b_12.

    The coefficients of the shared parents map as the intercepts do. The paper prints a plus in
    m_{1|2} = m_1 − b_21 m_2.
    """
    xp = _namespace(first.v)
    b12 = second.b[..., -1]
    v2 = second.v + first.v * b12**2
    b21 = b12 * first.v / v2
    m2 = second.m + b12 * first.m
    shared2 = second.b[..., :-1] + b12[..., None] * first.b
    b1 = xp.concat([first.b - b21[..., None] * shared2, b21[..., None]], axis=-1)
    return [
        Regression(m2, shared2, v2),
        Regression(first.m - b21 * m2, b1, second.v * first.v / v2),
    ]


def log_likelihood(local: Regression, values: Any, parents: Any) -> Floats:
    """log Normal(x | m + b'x_P, v) for each row. `parents` has a column for each parent."""
    m, v = np.asarray(local.m)[..., None], np.asarray(local.v)[..., None]
    return -0.5 * (np.log(2 * np.pi * v) + (values - m - local.b @ parents.T) ** 2 / v)


def standardized(local: Regression, prior: RegressionPrior) -> Floats:
    """Columns log v, b* and m*. Under `prior` they are independent, and b*, m* are Normal(0, 1)."""
    m, b, v = (np.asarray(part) for part in local)
    slopes = (b - prior.coefficients) @ prior.parent_root.T
    intercept = (m - prior.mean + b @ prior.parent_mean) * math.sqrt(prior.alpha_mu)
    scaled = np.concatenate([slopes, intercept[..., None]], axis=-1) / np.sqrt(v)[..., None]
    return np.concatenate([np.log(v)[..., None], scaled], axis=-1)


def sample_regression(
    rng: np.random.Generator, prior: RegressionPrior, draws: int, v: Floats | None = None
) -> Regression:
    """Draw from a local prior, or from it given the variances `v`."""
    if v is None:
        v = prior.rate / rng.gamma(prior.shape, size=draws)
    noise = rng.normal(size=(len(prior.coefficients), draws)) * np.sqrt(v)
    b = prior.coefficients + np.linalg.solve(prior.parent_root, noise).T
    return Regression(
        rng.normal(prior.mean - b @ prior.parent_mean, np.sqrt(v / prior.alpha_mu)), b, v
    )


def prior_terms(local: Regression, prior: RegressionPrior) -> Floats:
    """Terms that sum, over the last axis, to the log density of a local prior."""
    v, normals = np.asarray(local.v), standardized(local, prior)[..., 1:]
    terms = [
        prior.shape * math.log(prior.rate),
        -gammaln(prior.shape),
        -(prior.shape + 1) * np.log(v),
        -prior.rate / v,
        np.log(np.abs(np.diag(prior.parent_root))).sum() + 0.5 * math.log(prior.alpha_mu),
        -0.5 * normals.shape[-1] * np.log(2 * np.pi * v),
        -0.5 * (normals**2).sum(axis=-1),
    ]
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def _arranged(joint: Normal, order: Sequence[int]) -> Normal:
    index = np.asarray(order)
    return Normal(joint.mean[..., index], joint.precision[..., index[:, None], index])


def _namespace(value: Any) -> Any:
    return value.__array_namespace__() if hasattr(value, "__array_namespace__") else np
