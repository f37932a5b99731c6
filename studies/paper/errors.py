"""The paper's five errors, each measured as printed and as corrected."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import bnppl
from bnppl import theory
from bnppl.core.arrays import Floats
from bnppl.theory import gaussian
from studies.paper.sigmoid import smallest_divergence

POINTS = 50
MEAN, ALPHA_MU = np.array([1.0, -2.0]), 2.0
PRIOR = theory.normal_wishart("12", MEAN, [[2, 0.8], [0.8, 1]], ALPHA_MU, alpha_w=5)


class Residuals(NamedTuple):
    """The largest gap between the two sides of an identity."""

    printed: float
    corrected: float


def _residuals(truth: Floats, printed: Floats, corrected: Floats) -> Residuals:
    return Residuals(*(float(np.abs(side - truth).max()) for side in (printed, corrected)))


def _both_directions(seed: int) -> tuple[list[gaussian.Regression], list[gaussian.Regression]]:
    joint = PRIOR.sample(np.random.default_rng(seed), POINTS)
    return gaussian.from_joint(joint, (0, 1)), gaussian.from_joint(joint, (1, 0))


def jacobian_ratio(seed: int) -> Residuals:
    """The bivariate functional equation, in nats, for the local priors that `score` uses."""
    table = bnppl.read_table({"1": [0.5, 1.5, 4.5], "2": [0.1, 0.7, 0.2]})
    local = bnppl.NormalWishartPrior(ALPHA_MU, 5).resolve(table).local
    (x1, x21), (x2, x12) = _both_directions(seed)

    def log_f(point: gaussian.Regression, node: str, *parents: str) -> Floats:
        return gaussian.prior_terms(point, local(node, parents)).sum(axis=-1)

    left, right = log_f(x1, "1") + log_f(x21, "2", "1"), log_f(x2, "2") + log_f(x12, "1", "2")
    ratio = np.log(x1.v**2 * x21.v**3 / (x2.v**2 * x12.v**3))
    return _residuals(left, right + ratio, right - ratio)


def reversed_intercept(seed: int) -> Residuals:
    """m_{1|2}, against the value that the joint (μ, W) gives it."""
    forward, (x2, x12) = _both_directions(seed)
    printed = forward[0].m + x12.b[:, 0] * x2.m
    return _residuals(x12.m, printed, gaussian.reverse_arc(*forward)[1].m)


def sigmoid_divergences(variables: int, seed: int, networks: int = 10) -> Floats:
    """For random complete sigmoid networks, the least KL divergence after the last arc turns."""
    names, rng = [f"X{i + 1}" for i in range(variables)], np.random.default_rng(seed)
    dag = bnppl.DAG({name: names[:i] for i, name in enumerate(names)})
    turned = dag.with_reversed((names[-2], names[-1]))
    weights = [
        {name: rng.normal(0, 1.5, i + 1) for i, name in enumerate(names)} for _ in range(networks)
    ]
    return np.array([smallest_divergence(dag, each, turned) for each in weights])


def dirichlet_exponents(seed: int) -> Residuals:
    """The paper defines p(x) as the prior mean of θ_x. Integrate its density to find that mean."""
    alpha, p = 6.0, np.random.default_rng(seed).uniform(0.2, 0.4)

    def prior_mean(offset: float) -> Floats:
        def moment(power: int) -> float:
            exponents = (alpha * p + offset, alpha * (1 - p) + offset)
            return integrate.quad(lambda t: t**power, 0, 1, weight="alg", wvar=exponents)[0]

        return np.array(moment(1) / moment(0))

    return _residuals(np.array(p), prior_mean(0), prior_mean(-1))


def normal_exponent(seed: int) -> Residuals:
    """Σ_i log p(μ_i | μ_1..μ_{i−1}, v, B), against the normal density that it factors."""
    joint = PRIOR.sample(np.random.default_rng(seed), POINTS)
    shift, constant, exponent = joint.mean - MEAN, np.zeros(POINTS), np.zeros(POINTS)
    for i, (_, b, v) in enumerate(gaussian.from_joint(joint, (0, 1))):
        constant += 0.5 * np.log(ALPHA_MU / (2 * np.pi * v))
        exponent += (shift[:, i] - (b * shift[:, :i]).sum(axis=1)) ** 2 / (2 * v / ALPHA_MU)
    truth = [
        stats.multivariate_normal(MEAN, np.linalg.inv(ALPHA_MU * w)).logpdf(mu)
        for mu, w in zip(*joint, strict=True)
    ]
    return _residuals(np.array(truth), constant + exponent, constant - exponent)
