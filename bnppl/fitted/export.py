"""A posterior as a table of parameters, and as a network."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats, Ints, rows_by_label
from bnppl.core.errors import InputError
from bnppl.core.withholding import Withheld
from bnppl.fitted.predictive import FamilyPosterior
from bnppl.graph import DAG
from bnppl.io.networks import require_tabulable
from bnppl.likelihoods.dirichlet.posterior import CategoricalPosterior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.posterior import leverage
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.networks.gaussian import GaussianNetwork
from bnppl.networks.regression_prior import RegressionPrior

Parameter = tuple[str, str, str, float, float]
States = Mapping[str, tuple[str, ...]]
Members = Sequence[Mapping[str, FamilyPosterior]]  # of an equally weighted mixture
_BATCHES = 16
OTHER_STATES = "any other state"


@np.errstate(invalid="ignore")
def parameters(members: Members, states: States) -> list[tuple[Any, ...]]:
    """Labels, mean and standard deviation, and in a mixture the mean's standard error."""
    if len(members) == 1:
        return list(_parameters(members[0], states))
    labels = [row[:3] for row in _parameters(members[0], states)]
    moments = [np.array([row[3:] for row in _parameters(member, states)]) for member in members]
    means, sds = np.reshape(moments, (len(members), -1, 2)).T
    mean, spread = means.mean(1), np.nan_to_num(means.var(1), nan=np.inf)
    # Neighbouring members come from one run, and are alike.
    batches = means.reshape(len(means), _BATCHES, len(members) // _BATCHES).mean(2)
    se = np.nan_to_num(batches.std(1, ddof=1) / math.sqrt(_BATCHES), nan=np.inf)
    se[np.ptp(means, axis=1) == 0] = 0
    se[np.isnan(mean)] = np.nan
    numbers = np.column_stack([mean, np.sqrt(np.square(sds).mean(1) + spread), se]).tolist()
    return [(*label, *values) for label, values in zip(labels, numbers, strict=True)]


def _parameters(families: Mapping[str, FamilyPosterior], states: States) -> Iterator[Parameter]:
    def given(names: Sequence[str], codes: Ints) -> str:
        return ", ".join(f"{n} = {states[n][k]}" for n, k in zip(names, codes, strict=True))

    for node, family in families.items():
        if isinstance(family, CategoricalPosterior):
            rows = zip(family.configurations, _table_rows(family, states[node]), strict=True)
            for codes, (labels, alpha) in rows:
                mean, where = alpha / alpha.sum(), given(family.parents, codes)
                sd = np.sqrt(mean * (1 - mean) / (alpha.sum() + 1))
                for k, label in enumerate(labels):
                    yield node, where, f"P({label})", float(mean[k]), float(sd[k])
        else:
            for codes, regression in zip(family.configurations, family.regressions, strict=True):
                for row in _regression_parameters(regression, family.regressors):
                    yield node, given(family.given, codes), *row


def _table_rows(
    family: CategoricalPosterior, states: Sequence[str]
) -> Iterator[tuple[Sequence[str], Floats]]:
    """The states and their concentrations, in each parent configuration.

    A table that is held by its cells pools the states that were not seen, which is a Dirichlet too.
    """
    if family.cells is None or family.totals is None:
        yield from ((states, alpha) for alpha in family.concentration)
        return
    for total, cells in zip(family.totals, rows_by_label(family.cells[:, 0]), strict=True):
        labels, alpha = [states[k] for k in family.cells[cells, 1]], family.concentration[cells]
        if len(labels) < len(states):
            labels, alpha = [*labels, OTHER_STATES], np.append(alpha, max(total - alpha.sum(), 0))
        yield labels, alpha


def _intercept(regression: RegressionPrior) -> float:
    return float(regression.mean - regression.coefficients @ regression.parent_mean)


def _variance(regression: RegressionPrior) -> float:
    return regression.rate / (regression.shape - 1) if regression.shape > 1 else math.inf


def _regression_parameters(
    regression: RegressionPrior, regressors: Sequence[str]
) -> Iterator[tuple[str, float, float]]:
    """A moment that does not exist is infinite."""
    if isinstance(regression, Withheld):
        yield "withheld: too few rows", math.nan, math.nan
        return
    variance, shape = _variance(regression), regression.shape
    at_origin = 1 / regression.alpha_mu + leverage(regression, regression.parent_mean[None])[0]
    yield "intercept", _intercept(regression), math.sqrt(variance * at_origin)
    spreads = np.sqrt(variance * leverage(regression, np.eye(len(regressors))))
    for name, slope, spread in zip(regressors, regression.coefficients, spreads, strict=True):
        yield f"slope on {name}", float(slope), float(spread)
    yield "variance", variance, variance / math.sqrt(shape - 2) if shape > 2 else math.inf


def mean_network(dag: DAG, members: Members, prior: Dirichlet) -> DiscreteNetwork | GaussianNetwork:
    by_node: dict[str, list[Any]] = {node: [own[node] for own in members] for node in members[0]}
    if 0 < len(prior.states) < len(by_node):
        raise InputError(
            "Neither BIF nor linear-Gaussian JSON holds a mixed network. "
            "Use the posterior's to_frame(), sample() or log_predictive()."
        )
    if prior.states:
        tables = {
            n: sum(_mean_table(f, prior) for f in own) / len(own) for n, own in by_node.items()
        }
        return DiscreteNetwork(dag, prior.states, tables)
    fits = {node: [(*f.regressions, f.unseen)[0] for f in own] for node, own in by_node.items()}
    for node in (node for node, own in fits.items() if own[0].shape <= 1):
        raise InputError(
            f"The variance of {node!r} has no posterior mean. Add rows, or raise `alpha_w`."
        )

    def means(of: Callable[[RegressionPrior], Any]) -> dict[str, Any]:
        return {node: sum(map(of, own)) / len(own) for node, own in fits.items()}

    slopes = means(lambda fit: fit.coefficients)
    coefficients = {
        node: dict(zip(dag.parents(node), own, strict=True)) for node, own in slopes.items()
    }
    return GaussianNetwork(dag, means(_intercept), coefficients, means(_variance))


def tabulated_network(dag: DAG, parameters: Sequence[tuple[Any, ...]]) -> GaussianNetwork | None:
    """The means in a Gaussian network's table of `parameters`. None if some are lacking."""
    means: dict[str, list[float]] = {node: [] for node in dag.nodes}
    for node, _, _, mean, *_ in parameters:
        means[node] += [mean] * math.isfinite(mean)
    if any(len(means[node]) != len(parents) + 2 for node, parents in dag.families):
        return None
    return GaussianNetwork(
        dag,
        {node: values[0] for node, values in means.items()},
        {n: dict(zip(dag.parents(n), values[1:-1], strict=True)) for n, values in means.items()},
        {node: values[-1] for node, values in means.items()},
    )


def _mean_table(family: CategoricalPosterior, prior: Dirichlet) -> Floats:
    shape = tuple(len(prior.states[name]) for name in (*family.parents, family.node))
    require_tabulable(family.node, shape)
    every = np.indices(shape[:-1], np.int64).reshape(len(shape) - 1, math.prod(shape[:-1])).T
    return np.exp(family.log_mean(prior, every))
