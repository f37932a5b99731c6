"""One linear-Gaussian regression, as a block.

In units where the prior of the intercept and coefficients is w ~ Normal(0, v·I), the singular
vectors of the design give directions that are independent given v. A direction that the data
pin down is measured from its least-squares value, and any other from its prior mean. Both are
scaled by √v, which removes the funnel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import Moments
from bnppl.likelihoods.sampled import LocalBlock
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.samplers.logspace import LogGamma, draw_log_gamma, namespace

_EPSILON = float(np.finfo(float).eps)


def regression_prior(shape: Any, prior_offset: Any, width: Any, **_: Any) -> tuple[Any, Any]:
    """log(rate / v), and the standardised directions. Broadcasts over regressions."""
    log_precision = numpyro.sample("log_precision", LogGamma(shape))
    centre = prior_offset * jnp.exp(log_precision / 2)[..., None]
    return log_precision, numpyro.sample("directions", dist.Normal(centre, width))


def regression_model(
    rows: Any, log_rate: Any, residual: Any, misfit: Any, data_scale: Any, **prior: Any
) -> None:
    log_precision, directions = regression_prior(**prior)
    root = jnp.exp(log_precision / 2)
    squares = residual * root**2 + jnp.sum((misfit * root - data_scale * directions) ** 2)
    log_variance = log_rate - log_precision
    numpyro.factor("cases", -(rows * (math.log(2 * math.pi) + log_variance) + squares) / 2)


def _draw_prior(
    rng: np.random.Generator, count: int, shape: Any, prior_offset: Floats, width: Floats, **_: Any
) -> Floats:
    log_precision = draw_log_gamma(rng, shape, count)[:, None]
    return np.hstack([log_precision, rng.normal(prior_offset * np.exp(log_precision / 2), width)])


def _prior_centre(points: Floats, prior_offset: Floats, **_: Any) -> Floats:
    """Until the data pin a direction down, it follows its prior mean, which curves with v."""
    offset = np.concatenate([0 * prior_offset[..., :1], prior_offset], -1)
    return (offset.mT * np.exp(points[..., :1].mT / 2)).mT


def natural_parameters(
    log_precision: Any, directions: Any, log_rate: Any, origin: Any, basis: Any
) -> tuple[Any, Any]:
    """The variance, and the intercept followed by the coefficients."""
    xp = namespace(directions)
    sd = xp.exp((log_rate - log_precision) / 2)
    return sd**2, origin + sd[..., None] * (basis @ directions[..., None])[..., 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionBlock(LocalBlock):
    origin: Floats
    basis: Floats
    log_det_basis: float
    typical_log_precision: float

    site_breaks: ClassVar[tuple[int, ...]] = (1,)

    def parameters(self, points: Floats) -> tuple[Floats, Floats]:
        return natural_parameters(
            points[..., 0], points[..., 1:], self.data["log_rate"], self.origin, self.basis
        )

    def log_jacobian(self, points: Floats) -> Floats:
        """From the sampler's coordinates to variance, intercept and coefficients."""
        log_variance = self.data["log_rate"] - points[..., 0]
        return (1 + len(self.origin) / 2) * log_variance + self.log_det_basis

    def coordinate_names(self, states: Sequence[str]) -> tuple[str, ...]:
        if (size := len(self.origin)) == 1:
            return "log precision", "mean, standardised"
        mixes = (f"intercept and slopes, combination {k + 1} of {size}" for k in range(size))
        return ("log precision", *mixes)

    def test_points(self, rng: np.random.Generator, count: int) -> Floats:
        points = rng.standard_normal((count, len(self.origin) + 1))
        points[:, 0] += self.typical_log_precision
        return points


def regression_block(configuration: Ints, prior: RegressionPrior, data: Moments) -> RegressionBlock:
    """`data` holds the continuous parents and then the node."""
    size, unit = len(prior.coefficients) + 1, math.sqrt(prior.rate)
    # From w to the mean at the parents' prior mean, and the coefficients, less their prior means.
    unwhiten = np.zeros((size, size))
    unwhiten[0, 0] = prior.alpha_mu**-0.5
    unwhiten[1:, 1:] = np.linalg.inv(prior.parent_root)

    means = math.sqrt(data.rows) * np.append(1, data.mean - [*prior.parent_mean, prior.mean])
    rows = np.vstack([means, np.pad(data.root, ((0, size), (1, 0)))])
    response = rows[:, -1] - rows[:, 1:-1] @ prior.coefficients
    whitened = np.column_stack([rows[:, :-1] @ unwhiten, response / unit])
    triangle = np.asarray(np.linalg.qr(whitened, mode="r"))
    left, singular, right = np.linalg.svd(triangle[:-1, :-1])
    along, residual = left.T @ triangle[:-1, -1], triangle[-1, -1] ** 2
    pinned, width = singular > 1, np.maximum(singular, 1)
    prior_offset = np.where(pinned, -along, 0)

    to_natural = unwhiten @ right.T
    to_natural[0] -= prior.parent_mean @ to_natural[1:]
    prior_centre = np.append(
        prior.mean - prior.coefficients @ prior.parent_mean, prior.coefficients
    )
    origin = prior_centre - to_natural @ (prior_offset / width) * unit
    log_det_root = np.log(np.abs(np.diag(prior.parent_root))).sum()

    # Residuals are differences of terms this large, and lose digits accordingly.
    reach = np.abs(data.mean) + np.linalg.norm(data.root, axis=0) / math.sqrt(data.rows)
    terms = reach[-1] + np.abs(origin[1:]) @ reach[:-1]
    # For the rounding error and the points of the raw-row check. No sampler sees it.
    precision = (data.rows + 1) / (residual + np.square(along / width).sum() + 1)
    # A strong prior holds the intercept within sd/√α_μ of a difference of terms this large.
    sd = unit / math.sqrt(precision)
    slopes = np.abs(origin[1:]) + sd * np.abs(to_natural[1:] / width).sum(1)
    centre_terms = abs(prior.mean) + slopes @ np.abs(prior.parent_mean)
    rounding = terms / unit * math.sqrt(precision * data.rows) + 4 * abs(math.lgamma(prior.shape))
    return RegressionBlock(
        regression_model,
        {
            "shape": float(prior.shape),
            "prior_offset": prior_offset,
            "width": width,
            "rows": float(data.rows),
            "log_rate": math.log(prior.rate),
            "residual": residual,
            "misfit": np.where(pinned, 0, along),
            "data_scale": singular / width,
        },
        _draw_prior,
        rounding=_EPSILON * float(rounding),
        ridge=_prior_centre,
        unimodal=True,
        configuration=tuple(configuration.tolist()),
        origin=origin,
        basis=to_natural / width,
        log_det_basis=-float(math.log(prior.alpha_mu) / 2 + log_det_root + np.log(width).sum()),
        typical_log_precision=math.log(precision),
        prior_rounding=_EPSILON * float(centre_terms) * math.sqrt(prior.alpha_mu) / sd,
    )


def regression_sites(blocks: Sequence[Any], points: Sequence[Floats]) -> dict[str, Floats]:
    """Each site as (..., rows) values, and the coefficients as (..., rows, parents)."""
    variances, weights = zip(*map(RegressionBlock.parameters, blocks, points), strict=True)
    stacked = np.stack(weights, -2)
    sites = {"variance": np.stack(variances, -1), "intercept": stacked[..., 0]}
    return sites | ({"coefficients": stacked[..., 1:]} if stacked.shape[-1] > 1 else {})
