"""A continuous node as a NumPyro model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import grouped_moments
from bnppl.data.table import Table, split_by_kind
from bnppl.likelihoods import sampled
from bnppl.likelihoods.normal_wishart.blocks import (
    RegressionBlock,
    natural_parameters,
    regression_block,
    regression_prior,
    regression_sites,
)
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.networks.regression_prior import RegressionPrior
from bnppl.samplers.logspace import LogGamma


class _InverseGamma(dist.InverseGamma):
    """The stock density squares the variance, which overflows for columns in extreme units."""

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        log_value = jnp.log(value)
        return LogGamma(self.concentration).log_prob(jnp.log(self.rate) - log_value) - log_value


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GaussianNode(sampled.TabularNode):
    continuous_parents: tuple[str, ...] = field(metadata=sampled.STATIC)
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

    def unnamed(self) -> sampled.TabularNode:
        parents = ("",) * len(self.continuous_parents)
        return sampled.TabularNode.unnamed(replace(self, continuous_parents=parents))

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

    def sites(
        self, blocks: Sequence[RegressionBlock], points: Sequence[Floats]
    ) -> dict[str, Floats]:
        sites = regression_sites(blocks, points)
        return sites if self.sizes else {site: values[:, 0] for site, values in sites.items()}

    def run_jointly(self, batches: Sequence[sampled.BlockBatch]) -> None:
        [batch] = batches
        data = batch.stacked()
        origin, basis = (np.stack([vars(b)[f] for b in batch.blocks]) for f in ("origin", "basis"))
        free = regression_prior(**data)
        variance, weights = natural_parameters(*free, data["log_rate"], origin, basis)
        self.observe((variance, weights[:, 0], weights[:, 1:]))


def blocks(
    prior: NormalWishart, table: Table, node: str, parents: Sequence[str]
) -> list[RegressionBlock]:
    categorical, continuous = split_by_kind(table, parents)
    local = prior.local(node, continuous)
    groups = grouped_moments(table.observed_for(node), [*continuous, node], categorical)
    return [regression_block(configuration, local, data) for configuration, data in groups]


def node_model(
    prior: NormalWishart, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> GaussianNode:
    table, common = sampled.tabular_fields(table, node, parents, every_row)
    continuous = split_by_kind(table, parents)[1]
    own = own_fields(prior.local(node, continuous), continuous, table.numbers(continuous))
    return GaussianNode(*common, *own)


def own_fields(local: RegressionPrior, names: tuple[str, ...], values: Floats) -> tuple[Any, ...]:
    """Those that a `GaussianNode` adds to a `TabularNode`, for these continuous parents."""
    factor = np.transpose(np.linalg.qr(np.linalg.inv(local.parent_root).T, mode="r"))
    own = (names, values, float(local.shape), float(local.rate), local.coefficients)
    spread = factor * np.sign(np.diag(factor))
    return (*own, spread, float(local.mean), local.parent_mean, float(local.alpha_mu))


def draws(
    prior: LocalPrior,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[RegressionBlock],
    points: Sequence[Floats],
) -> sampled.Sites:
    axes = {"coefficients": {"parent": split_by_kind(table, parents)[1]}}
    sites = {site: (v, axes.get(site, {})) for site, v in regression_sites(blocks, points).items()}
    return sampled.by_configuration(table, parents, blocks, sites)


def row_terms(
    prior: LocalPrior,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[RegressionBlock],
    points: Sequence[Floats],
) -> Floats:
    table = table.take(rows)
    owner = sampled.block_of_each_row(table, parents, blocks)
    values = table.numbers([*split_by_kind(table, parents)[1], node])
    terms = np.empty((*points[0].shape[:-1], len(rows)))
    for number, (block, at) in enumerate(zip(blocks, points, strict=True)):
        (variance, weights), own = block.parameters(at), values[owner == number]
        residuals = own[:, -1] - weights[..., :1] - weights[..., 1:] @ own[:, :-1].T
        variance = variance[..., None]
        terms[..., owner == number] = -(np.log(2 * np.pi * variance) + residuals**2 / variance) / 2
    return terms
