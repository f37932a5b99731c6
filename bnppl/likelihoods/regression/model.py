"""A regression node as blocks, and as a model of the raw rows.

A linear node is a Gaussian node whose parents are the columns of its design.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from scipy.special import gammaln

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.data.statistics import moments
from bnppl.data.table import Continuous, Table
from bnppl.likelihoods import sampled
from bnppl.likelihoods.normal_wishart import model as gaussian
from bnppl.likelihoods.normal_wishart.blocks import regression_block, regression_sites
from bnppl.likelihoods.regression.blocks import FAMILIES, ROWS, Family, WeightedRows
from bnppl.likelihoods.regression.design import Design, Term, table_terms, term_values
from bnppl.likelihoods.regression.prior import Regression
from bnppl.likelihoods.sampled import STATIC, LocalBlock, NodeModel
from bnppl.likelihoods.strata import expanded
from bnppl.samplers.target import Block, site_draws

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Block(LocalBlock):
    def test_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Near 0, since NumPyro's own distributions clip the smallest probabilities."""
        spread = 2 + np.abs(self.data["design"]).max(initial=0)
        return super().test_points(rng, count) / spread


def _fitted(
    prior: Regression, rows: Table, node: str, parents: Sequence[str]
) -> tuple[Table, Design]:
    """Added terms are defined on the rows one by one."""
    rows = rows.select([node, *parents])
    rows = expanded(rows) if prior.likelihoods[node].relaxations else rows
    return rows, Design.of(prior, rows, parents)


def _family(prior: Regression, node: str) -> Family:
    return FAMILIES[prior.kind(node)](len(prior.table.states.get(node, ())))


def _mean(rows: Table, node: str) -> float:
    return float(np.average(rows.columns[node].values, weights=rows.weights))


def _block_data(kind: str, design: Floats, response: Floats, weights: Floats, mean: float) -> Any:
    data: dict[str, Any] = {
        "design": np.ascontiguousarray(design.T),
        "response": response,
        "weights": weights,
    }
    if kind in ("poisson", "negative-binomial"):
        data |= {"mean": np.array(mean), "log_factorials": gammaln(response + 1)}
    if kind == "negative-binomial":
        values, index = np.unique(response, return_inverse=True)
        spare = sampled.padded_size(len(values)) - len(values)
        data |= {"values": np.pad(values, (0, spare)), "index": index}
    return data


def _as_table(design: Design, rows: Table, node: str) -> Table:
    columns = [*table_terms(design.terms, rows).T, rows.numbers([node])[:, 0]]
    return Table({str(k): Continuous(own) for k, own in enumerate(columns)}, rows.counts)


def blocks(prior: Regression, table: Table, node: str, parents: Sequence[str]) -> list[Any]:
    rows = table.observed_for(node)
    if not rows.rows or len(table.states.get(node, "01")) == 1:
        return []
    rows, design = _fitted(prior, rows.take(rows.weights > 0), node, parents)
    if prior.kind(node) == "linear":
        local, columns = design.linear_prior(prior, rows, node), _as_table(design, rows, node)
        return [regression_block(np.zeros(0, int), local, moments(columns, columns.names))]
    cells = rows.numbers(rows.names)
    _, first, index = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    spare = (0, sampled.padded_size(len(first)) - len(first))
    weights = np.pad(np.bincount(index.ravel(), rows.weights).astype(float), spare)
    first = np.pad(first, spare, "edge")
    scaled, response = design.scaled(prior, node)[first], rows.numbers([node])[first, 0]
    data = _block_data(prior.kind(node), scaled, response, weights, _mean(rows, node))
    rounding = _EPSILON * float(weights @ data.get("log_factorials", 0 * weights))
    return [_Block(WeightedRows(_family(prior, node)), data, rounding=rounding, unimodal=True)]


def _drawn_terms(terms: Sequence[Term], drawn: Mapping[str, Any], count: int) -> Any:
    return term_values(terms, drawn, count, jnp)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LinearNode(gaussian.GaussianNode):
    terms: tuple[Term, ...] = field(metadata=STATIC)

    def unnamed(self) -> sampled.TabularNode:
        return gaussian.GaussianNode.unnamed(replace(self, terms=()))

    def simulate(self, parameters: Any, drawn: Mapping[str, Any], count: int) -> Any:
        regressors = _drawn_terms(self.terms, drawn, count)
        return numpyro.sample(self.name, self._likelihood(parameters, 0, regressors))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RegressionNode(NodeModel):
    """The sampled sites are standardised. `X.coefficients` has the slopes in the data's units."""

    family: Family = field(metadata=STATIC)
    terms: tuple[Term, ...] = field(metadata=STATIC)
    design: Floats  # (columns, rows)
    response: Any
    weights: Floats
    mean: float
    centre: Floats  # of the terms
    to_design: Floats  # from the centred terms

    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        width = len(self.terms)
        with handlers.scope(prefix=self.name, divider=separator):
            found = self.family.parameters(len(self.design))
            if width:
                slopes = found["beta"][..., :width] @ self.to_design.T
                numpyro.deterministic("coefficients", slopes)
        if not simulate:
            with handlers.scale(scale=self.weights):
                likelihood = self.family.distribution(found, self.design, self.mean)
                return numpyro.sample(self.name, likelihood, obs=self.response)
        if len(self.design) > width:
            raise InputError(f"Cannot simulate {self.name!r}, because its model has added terms.")
        design = (_drawn_terms(self.terms, drawn, simulate) - self.centre) @ self.to_design
        return numpyro.sample(self.name, self.family.distribution(found, design.T, self.mean))

    def log_density(self, at: Any) -> Any:
        return sampled.density_at(self, at)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Uninformed(NodeModel):
    """A node with one state, or one that experiments set in every row."""

    states: int = field(metadata=STATIC)

    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        if simulate and self.states != 1:
            raise InputError(f"Cannot simulate {self.name!r}: no row sets the scale of its prior.")
        return jnp.zeros(simulate or 0, int)

    def log_density(self, at: Any) -> Any:
        return 0.0


def node_model(
    prior: Regression, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> NodeModel:
    rows, states = sampled.informing_rows(table, node), len(table.states.get(node, ()))
    if not rows.rows or states == 1:
        return _Uninformed(node, states)
    rows, design = _fitted(prior, rows, node, parents)
    if prior.kind(node) == "linear":
        common = sampled.tabular_fields(rows, node, (), True)[1]
        local = design.linear_prior(prior, rows, node)
        own = gaussian.own_fields(local, design.labels(rows), design.columns)
        return LinearNode(*common, *own, design.terms)  # type: ignore[call-arg]
    response = rows.columns[node].values.astype(int)
    return RegressionNode(
        *(node, _family(prior, node), design.terms, design.scaled(prior, node).T),
        *(response, rows.weights, _mean(rows, node)),
        *(design.mean, prior.scale(node) * np.linalg.inv(design.root)),
    )


def draws(
    prior: Regression,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> sampled.Sites:
    """In the data's units, with the intercept and the thresholds for terms that are all 0."""
    rows, design = _fitted(prior, sampled.informing_rows(table, node), node, parents)
    terms, kind = {"term": design.labels(table)}, prior.kind(node)
    states = table.states.get(node, ())
    if kind == "linear":
        sites = regression_sites(blocks, points)
        return {n: (v[:, :, 0], terms if n == "coefficients" else {}) for n, v in sites.items()}
    found = site_draws(blocks[0], points[0])
    beta = found["beta value"][..., : len(design.terms)]
    slopes = prior.scale(node) * beta @ np.linalg.inv(design.root).T
    shift, later = slopes @ design.mean, {"state": states[1:]} if kind == "logistic" else {}
    named: sampled.Sites = {"coefficients": (slopes, later | terms)} if design.terms else {}
    if kind == "ordinal":
        cuts = found["thresholds value"] + shift[..., None]
        return named | {"thresholds": (cuts, {"state": states[:-1]})}
    level = 0 if states else math.log(_mean(rows, node))
    named["intercept"] = (found["intercept value"] + level - shift, later)
    return named | ({"size": (found["size value"], {})} if "size value" in found else {})


def row_terms(
    prior: Regression,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> Floats:
    used, design = _fitted(prior, sampled.informing_rows(table, node), node, parents)
    if prior.kind(node) == "linear":
        columns = _as_table(design, table, node)
        *names, response = columns.names
        return gaussian.row_terms(prior, columns, rows, response, names, blocks, points)
    own = sampled.positions_in(used, table, node)[rows]
    scaled, response = design.scaled(prior, node)[own], used.numbers([node])[own, 0]
    data = _block_data(prior.kind(node), scaled, response, np.ones(len(own)), _mean(used, node))
    return site_draws(Block(blocks[0].model, data), points[0], "pointwise")[ROWS]
