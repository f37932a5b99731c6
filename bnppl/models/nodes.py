"""One node of the whole-network model: its local prior, and its likelihood on raw rows.

Rows are matched to parameters here without `data.statistics`, so that this model can catch a
counting bug that the closed form and the blocks would share.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from bnppl.core.arrays import Floats, Ints
from bnppl.data.table import Table
from bnppl.problem import Problem, split_by_kind
from bnppl.samplers.logspace import LogGamma, LogitBeta, log_simplex, stick_concentrations

CERTAIN = 1e4  # a logit whose share rounds to exactly one
_STATIC = {"static": True}


@dataclass(frozen=True, eq=False)
class Node:
    name: str = field(metadata=_STATIC)
    categorical_parents: tuple[str, ...] = field(metadata=_STATIC)
    sizes: tuple[int, ...] = field(metadata=_STATIC)  # their numbers of states
    configurations: Ints  # their states, for each row of parameters
    row: Ints  # for each case, its row of parameters
    value: Any
    weights: Floats | None

    def _observe(self, likelihood: Any) -> None:
        if len(self.value):
            scale = 1.0 if self.weights is None else self.weights
            with handlers.scale(scale=scale):
                numpyro.sample(self.name, likelihood.expand(self.value.shape), obs=self.value)

    def _rows_of(self, drawn: Mapping[str, Any], count: int) -> Any:
        row = jnp.zeros(count, int)
        for parent, size in zip(self.categorical_parents, self.sizes, strict=True):
            row = row * size + drawn[parent]
        return row


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CategoricalNode(Node):
    first: Floats  # the Beta parameters of the sticks that are free
    second: Floats
    free: Ints  # their flat places among all sticks
    sticks: Floats  # (rows, states − 1), holding those that structural zeros fix

    def parameters(self, prefix: str) -> Any:
        sticks = jnp.ravel(self.sticks)
        if len(self.free):
            prior = LogitBeta(self.first, self.second).to_event(1)
            sticks = sticks.at[self.free].set(numpyro.sample(f"{prefix}sticks", prior))
        log_theta = log_simplex(sticks.reshape(self.sticks.shape))
        theta = jnp.exp(log_theta)
        numpyro.deterministic(f"{prefix}theta", theta if self.sizes else theta.reshape(-1))
        return log_theta

    def observe(self, log_theta: Any) -> None:
        if len(self.value):
            self._observe(_Lookup(log_theta, self.row))

    def simulate(self, log_theta: Any, drawn: Mapping[str, Any], count: int) -> Any:
        return numpyro.sample(self.name, _Lookup(log_theta, self._rows_of(drawn, count)))

    def condensed(self) -> "CategoricalNode":
        """The same likelihood, with equal cases merged into one weighted case."""
        states = self.sticks.shape[1] + 1
        tally = np.bincount(self.row.astype(int) * states + self.value, self.weights)
        cells = np.flatnonzero(tally)
        weights = tally[cells].astype(float)
        return replace(self, row=cells // states, value=cells % states, weights=weights)


class _Lookup(dist.Distribution):
    """Categorical cases that share rows of a table, without a copy of the row for each case."""

    pytree_data_fields = ("log_theta", "row")

    def __init__(self, log_theta: Any, row: Any) -> None:
        self.log_theta, self.row = log_theta, row
        super().__init__(jnp.shape(row))

    @dist.constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:  # type: ignore[override]
        return dist.constraints.integer_interval(0, self.log_theta.shape[-1] - 1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return dist.Categorical(logits=self.log_theta[self.row]).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.log_theta[jnp.asarray(self.row, int), jnp.asarray(value, int)]


class _InverseGamma(dist.InverseGamma):
    """The stock density squares the variance, which overflows for columns in extreme units."""

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        log_value = jnp.log(value)
        return LogGamma(self.concentration).log_prob(jnp.log(self.rate) - log_value) - log_value


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GaussianNode(Node):
    continuous_parents: tuple[str, ...] = field(metadata=_STATIC)
    regressors: Floats  # (cases, continuous parents)
    shape: float
    rate: float
    coefficients: Floats
    coefficient_factor: Floats  # lower Cholesky factor of T_PP⁻¹
    mean: float
    parent_mean: Floats
    alpha_mu: float

    def parameters(self, prefix: str) -> Any:
        rows, width = len(self.configurations), len(self.continuous_parents)
        if not rows:
            return None
        batch = (rows,) if self.sizes else ()

        def draw(name: str, prior: Any) -> Any:
            site = numpyro.sample(prefix + name, prior.expand(batch).to_event(len(batch)))
            return jnp.asarray(site)

        variance = draw("variance", _InverseGamma(self.shape, self.rate))
        sd, coefficients = jnp.sqrt(variance), jnp.zeros((*batch, 0))
        if width:
            factor = sd[..., None, None] * self.coefficient_factor
            prior = dist.MultivariateNormal(self.coefficients, scale_tril=factor)
            coefficients = draw("coefficients", prior)
        centre = self.mean - coefficients @ self.parent_mean
        intercept = draw("intercept", dist.Normal(centre, sd / jnp.sqrt(self.alpha_mu)))
        return variance.reshape(rows), intercept.reshape(rows), coefficients.reshape(rows, width)

    def _likelihood(self, parameters: Any, row: Any, regressors: Any) -> Any:
        variance, intercept, coefficients = (part[row if self.sizes else 0] for part in parameters)
        return dist.Normal(intercept + (coefficients * regressors).sum(-1), jnp.sqrt(variance))

    def observe(self, parameters: Any) -> None:
        if len(self.value):
            self._observe(self._likelihood(parameters, self.row, self.regressors))

    def simulate(self, parameters: Any, drawn: Mapping[str, Any], count: int) -> Any:
        columns = [drawn[parent][:, None] for parent in self.continuous_parents]
        regressors = jnp.hstack([jnp.zeros((count, 0)), *columns])
        likelihood = self._likelihood(parameters, self._rows_of(drawn, count), regressors)
        return numpyro.sample(self.name, likelihood)


def build_node(problem: Problem, name: str, every_row: bool) -> CategoricalNode | GaussianNode:
    """With `every_row`, parent configurations that no case has get parameters too."""
    table = problem.table.observed_for(name)
    if table.counts is not None:
        table = table.take(table.counts > 0)
    categorical, continuous = split_by_kind(table, problem.dag.parents(name))
    sizes = tuple(len(table.states[parent]) for parent in categorical)
    configurations, row = _match_rows(table, categorical, sizes, every_row)
    weights = None if table.counts is None else table.weights
    common = (name, categorical, sizes, configurations, row, table.columns[name].values, weights)
    if name in table.states:
        assert problem.prior.dirichlet is not None
        alpha = problem.prior.dirichlet.local(name, categorical, configurations)
        first, second = stick_concentrations(alpha)
        free = (first > 0) & (second > 0)
        fixed = np.where(first > 0, CERTAIN, -CERTAIN)
        return CategoricalNode(*common, first[free], second[free], np.flatnonzero(free), fixed)
    assert problem.prior.normal_wishart is not None
    local = problem.prior.normal_wishart.local(name, continuous)
    factor = np.transpose(np.linalg.qr(np.linalg.inv(local.parent_root).T, mode="r"))
    return GaussianNode(
        *common,
        continuous,
        table.numbers(continuous),
        float(local.shape),
        float(local.rate),
        local.coefficients,
        factor * np.sign(np.diag(factor)),
        float(local.mean),
        local.parent_mean,
        float(local.alpha_mu),
    )


def _match_rows(
    table: Table, parents: Sequence[str], sizes: Sequence[int], every_row: bool
) -> tuple[Ints, Ints]:
    """Parent configurations in lexicographic order, and each case's place among them."""
    configurations = np.zeros((1, 0), int)
    row: Any = np.zeros(table.stored_rows, np.intp)
    for parent, size in zip(parents, sizes, strict=True):
        row = row * size + table.columns[parent].values
        kept = np.full(len(configurations) * size, every_row)
        kept[row] = True
        earlier, state = np.divmod(np.flatnonzero(kept), size)
        configurations = np.column_stack([configurations[earlier], state])
        row = (np.cumsum(kept) - 1)[row]
    if not (every_row or table.stored_rows):
        configurations = configurations[:0]
    return configurations, row.astype(np.min_scalar_type(len(configurations)))


def table_rows(problem: Problem, name: str) -> int:
    states = problem.table.states
    return math.prod(len(states[p]) for p in problem.dag.parents(name) if p in states)
