"""A posterior as a table of parameters, and as a network."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.fitted.predictive import FamilyPosterior
from bnppl.graph import DAG
from bnppl.io.networks import require_tabulable
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.posterior import ContinuousPosterior, leverage
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.networks.gaussian import GaussianNetwork
from bnppl.networks.regression_prior import RegressionPrior

Parameter = tuple[str, str, str, float, float]
States = Mapping[str, tuple[str, ...]]


def parameters(families: Mapping[str, FamilyPosterior], states: States) -> Iterator[Parameter]:
    def given(names: Sequence[str], codes: Ints) -> str:
        return ", ".join(f"{n} = {states[n][k]}" for n, k in zip(names, codes, strict=True))

    for node, family in families.items():
        if isinstance(family, CategoricalPosterior):
            for codes, alpha in zip(family.configurations, family.concentration, strict=True):
                mean, where = alpha / alpha.sum(), given(family.parents, codes)
                sd = np.sqrt(mean * (1 - mean) / (alpha.sum() + 1))
                for k, state in enumerate(states[node]):
                    yield node, where, f"P({state})", float(mean[k]), float(sd[k])
        else:
            for codes, regression in zip(family.configurations, family.regressions, strict=True):
                for row in _regression_parameters(regression, family.regressors):
                    yield node, given(family.given, codes), *row


def _intercept(regression: RegressionPrior) -> float:
    return float(regression.mean - regression.coefficients @ regression.parent_mean)


def _variance(regression: RegressionPrior) -> float:
    return regression.rate / (regression.shape - 1) if regression.shape > 1 else math.inf


def _regression_parameters(
    regression: RegressionPrior, regressors: Sequence[str]
) -> Iterator[tuple[str, float, float]]:
    """A moment that does not exist is infinite."""
    variance, shape = _variance(regression), regression.shape
    at_origin = 1 / regression.alpha_mu + leverage(regression, regression.parent_mean[None])[0]
    yield "intercept", _intercept(regression), math.sqrt(variance * at_origin)
    spreads = np.sqrt(variance * leverage(regression, np.eye(len(regressors))))
    for name, slope, spread in zip(regressors, regression.coefficients, spreads, strict=True):
        yield f"slope on {name}", float(slope), float(spread)
    yield "variance", variance, variance / math.sqrt(shape - 2) if shape > 2 else math.inf


def mean_network(
    dag: DAG, families: Mapping[str, FamilyPosterior], prior: Dirichlet
) -> DiscreteNetwork | GaussianNetwork:
    discrete = [f for f in families.values() if isinstance(f, CategoricalPosterior)]
    continuous = [f for f in families.values() if isinstance(f, ContinuousPosterior)]
    if discrete and continuous:
        raise InputError(
            "Neither BIF nor linear-Gaussian JSON holds a mixed network. "
            "Use the posterior's to_frame(), sample() or log_predictive()."
        )
    if discrete:
        return DiscreteNetwork(dag, prior.states, {f.node: _mean_table(f, prior) for f in discrete})
    fits = {f.node: (*f.regressions, f.unseen)[0] for f in continuous}
    for node in (node for node, fit in fits.items() if fit.shape <= 1):
        raise InputError(
            f"The variance of {node!r} has no posterior mean. Add rows, or raise `alpha_w`."
        )
    return GaussianNetwork(
        dag,
        {node: _intercept(fit) for node, fit in fits.items()},
        {n: dict(zip(dag.parents(n), fit.coefficients, strict=True)) for n, fit in fits.items()},
        {node: _variance(fit) for node, fit in fits.items()},
    )


def _mean_table(family: CategoricalPosterior, prior: Dirichlet) -> Floats:
    shape = tuple(len(prior.states[name]) for name in (*family.parents, family.node))
    require_tabulable(family.node, shape)
    every = np.indices(shape[:-1], np.int64).reshape(len(shape) - 1, math.prod(shape[:-1])).T
    return np.exp(family.log_mean(prior, every))
