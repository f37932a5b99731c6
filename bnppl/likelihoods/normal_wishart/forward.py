"""The local priors that both routes use, against the prior as it was stated.

Run forwards, the local priors of a family imply the mean and covariance of a new row. Those must be
the stated ones, which are found here without the code that sets μ_0 and T_0. Moments take the place
of draws, because the default prior predictive distribution has no fourth moment.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from bnppl.core.arrays import Floats
from bnppl.graph import Family
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.normal_wishart.values import ByVariable
from bnppl.networks.gaussian import GaussianNetwork

_TOLERANCE = 1e-6  # in standard deviations


def mismatches(
    prior: NormalWishart, families: Sequence[Family], seed: int
) -> tuple[str, list[str]]:
    """What was compared, and the nodes whose local priors are not what was stated."""
    spec, wrong = prior.spec, []
    mean, matrix = _stated(prior)
    for node, parents in families:
        alpha_mu = dict(spec.alpha_mu_by_node).get(node, spec.alpha_mu)
        following = (
            alpha_mu - spec.alpha_mu if (spec.preset, spec.alpha_w) == ("bidag", None) else 0
        )
        alpha_w = dict(spec.alpha_w_by_node).get(node, prior.alpha_w + following)
        freedom = alpha_w - len(prior.names) + 1  # of a new row's Student-t distribution
        regressors = [name for name in parents if name not in prior.table.states]
        local, at = prior.local(node, regressors), prior.positions([*regressors, node])
        stated = np.diag(matrix[at]) if matrix.ndim == 1 else matrix[np.ix_(at, at)]
        spread = np.sqrt(stated.diagonal())
        root = np.zeros((len(at), len(at)))
        root[:-1] = np.column_stack([local.parent_root, local.parent_root @ local.coefficients])
        root[-1, -1] = np.sqrt(2 * local.rate)
        root /= spread * np.sqrt(spec.scale_factor)
        if not isinstance(spec.scale, float | ByVariable):
            # A row's variance is the mean of v, which is InverseGamma, times 1 + 1/α_μ.
            root *= np.sqrt((1 + 1 / local.alpha_mu) / (alpha_w - len(prior.names) - 1))
        centre = np.append(local.parent_mean, local.mean)
        agrees = (
            np.allclose(root.T @ root, stated / spread / spread[:, None], 0, _TOLERANCE)
            and (np.abs(centre - mean[at]) <= _TOLERANCE * spread + 1e-11 * np.abs(centre)).all()
            and np.isclose(2 * local.shape, freedom + len(regressors), 1e-12, 1e-9)
            and local.alpha_mu == alpha_mu
        )
        wrong += [] if agrees else [node]
    return "the mean and covariance that the normal-Wishart prior implies", wrong


def _stated(prior: NormalWishart) -> tuple[Floats, Floats]:
    """The mean, and the covariance of a new row, or T_0 itself where that was stated.

    A diagonal matrix is given as a vector.
    """
    spec, names, ones = prior.spec, prior.names, np.ones(len(prior.names))
    if spec.network is not None:
        return _network_moments(prior, spec.network)
    sampled = np.zeros((2, len(names)))
    if spec.uses_sample_mean or spec.uses_sample_scale:
        sampled = np.array([_column_moments(prior, name) for name in names]).T
    mean = sampled[0] if spec.uses_sample_mean else _by_name(spec.mean or 0.0, ones, names)
    if spec.uses_sample_scale:
        return mean, sampled[1]
    return mean, _by_name(spec.scale or 1.0, ones, names)


def _by_name(given: float | ByVariable, unit: Floats, names: Sequence[str]) -> Floats:
    if not isinstance(given, ByVariable):
        return given * unit
    choice = np.equal.outer(names, given.names or names).astype(float)
    values = choice @ np.array(given.values)
    return values @ choice.T if values.ndim == 2 else values


def _column_moments(prior: NormalWishart, name: str) -> Floats:
    values, weights = prior.table.columns[name].values, prior.table.weights
    seen = (weights > 0) & ~np.isnan(values)
    origin = np.median(values[seen])
    values, weights = values[seen] - origin, weights[seen]
    mean = np.average(values, weights=weights)
    return np.array([origin + mean, weights @ (values - mean) ** 2 / max(weights.sum() - 1, 1)])


def _network_moments(prior: NormalWishart, network: GaussianNetwork) -> tuple[Floats, Floats]:
    """x = m + Bx + noise, solved for x. A column that the network lacks is one more root."""
    moments = {n: (network.intercepts[n], network.variances[n]) for n in network.dag.order}
    moments |= {n: tuple(_column_moments(prior, n)) for n in prior.names if n not in moments}
    index = {node: number for number, node in enumerate(moments)}
    system = np.eye(len(index))
    for parent, node in network.dag.arcs:
        system[index[node], index[parent]] = -network.coefficients[node][parent]
    effects = solve_triangular(system, np.eye(len(index)), lower=True)
    effects, (intercepts, variances) = (
        effects[[index[n] for n in prior.names]],
        np.array([*moments.values()]).T,
    )
    return effects @ intercepts, effects * variances @ effects.T
