"""Two custom families whose integrals are known."""

from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import stats
from scipy.special import betaln, gammaln

import bnppl

SHAPE, SLOPE_VARIANCE = 20.0, 4.0


def counts(node: Any) -> Any:
    share = numpyro.sample("share", dist.Beta(1.0, 1.0 + node.parents.shape[1]))
    return dist.NegativeBinomialProbs(SHAPE + node.parents.sum(axis=1), share)


def counts_integral(frame: Any, node: str, parents: list[str]) -> float:
    x, shape = frame[node].to_numpy(), SHAPE + frame[list(parents)].to_numpy().sum(axis=1)
    orderings = (gammaln(shape + x) - gammaln(shape) - gammaln(x + 1)).sum()
    second = 1 + len(parents)
    return orderings + betaln(1 + x.sum(), second + shape.sum()) - betaln(1, second)


def linear(node: Any) -> Any:
    variance = numpyro.sample("variance", dist.InverseGamma(2.0, 2.0))
    prior = dist.Normal(0, (SLOPE_VARIANCE * variance) ** 0.5)
    weights = numpyro.sample("weights", prior.expand([1 + node.parents.shape[1]]))
    return dist.Normal(weights[0] + node.parents @ weights[1:], variance**0.5)


def linear_integral(frame: Any, node: str, parents: list[str]) -> float:
    design = np.column_stack([np.ones(len(frame)), frame[list(parents)].to_numpy()])
    scale = np.eye(len(frame)) + SLOPE_VARIANCE * design @ design.T
    return stats.multivariate_t(shape=scale, df=4).logpdf(frame[node].to_numpy())


COUNTS = bnppl.CustomFamily(counts, log_family=counts_integral)
LINEAR = bnppl.CustomFamily(linear, log_family=linear_integral)
