"""The conjugate prior, or posterior, of one linear regression."""

from dataclasses import dataclass

from bnppl.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class RegressionPrior:
    """The local prior of x ~ Normal(m + b'x_P, v).

    v        ~ InverseGamma(shape, rate)
    b | v    ~ Normal(coefficients, v · (parent_root' parent_root)⁻¹)
    m | b, v ~ Normal(mean − b'parent_mean, v / alpha_mu)
    """

    shape: float
    rate: float
    coefficients: Floats
    parent_root: Floats  # upper triangular
    mean: float
    parent_mean: Floats
    alpha_mu: float
