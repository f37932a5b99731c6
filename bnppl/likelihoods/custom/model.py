"""Blocks and a model of the raw rows, both from one function `local(node)`."""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import Distribution, Normal
from numpyro.primitives import Messenger

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.text import family_label
from bnppl.data.statistics import cell_counts
from bnppl.data.table import Table
from bnppl.likelihoods.custom.node import Node, require_few_rows
from bnppl.likelihoods.protocol import LocalPrior
from bnppl.likelihoods.sampled import (
    STATIC,
    LocalBlock,
    NodeModel,
    Sites,
    density_at,
    informing_rows,
)
from bnppl.samplers import density
from bnppl.samplers.density import tracing
from bnppl.samplers.masks import flat_sites
from bnppl.samplers.target import Block, site_draws

_ROWS = "log likelihood"


class _EmptySites(Messenger):
    """Gives a normal prior to each parameter that has no entries, such as a root's slopes.

    It integrates to one under any prior, but NumPyro's transforms of bounded supports fail on it.
    """

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or msg["is_observed"]:
            return
        prior = msg["fn"]
        is_empty = math.prod(prior.shape(msg["kwargs"].get("sample_shape", ()))) == 0
        if is_empty and not prior.support.is_discrete:  # a discrete one is refused by name
            msg["fn"] = Normal().expand(prior.shape())


@dataclass(frozen=True)
class FamilyLayout:
    """One family's model, less its data. Equal layouts share a compilation."""

    local: Callable[[Node], Distribution] = field(compare=False)
    run: str  # code is shared within one run only, since `local` may read globals that change
    sizes: tuple[int, ...]  # the numbers of states of the parents and then the node
    names: tuple[str, ...]  # in the same order; empty when `local` never reads them
    reads_values: bool = False

    def values(self, rows: Any) -> Any:
        """The node's column, from rows of the parents' values followed by the node's."""
        return rows[:, -1].astype(int) if self.sizes[-1] else rows[:, -1]

    def node(self, rows: Any, parents: Any = None) -> Node:
        parents = rows[:, :-1] if parents is None else parents
        return Node(self.names, self.sizes, parents, self.values(rows))

    def distribution(self, node: Node) -> Distribution:
        with _EmptySites():
            return self.local(node)

    def log_likelihood(self, rows: Any) -> Any:
        return self.distribution(self.node(rows)).log_prob(self.values(rows))

    def observe(self, rows: Any) -> None:
        numpyro.factor(_ROWS, self.log_likelihood(rows))

    def __call__(self, rows: Any, weights: Any) -> None:
        numpyro.factor(_ROWS, jnp.where(weights > 0, weights * self.log_likelihood(rows), 0))


_RUNS: WeakKeyDictionary[LocalPrior, str] = WeakKeyDictionary()


def family_rows(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str]
) -> tuple[FamilyLayout, tuple[str, ...], Floats]:
    """The layout, the family's columns, and a row of them for each observation.

    Parents come in one fixed order, so that a parent set has the same model in every DAG.
    """
    require_few_rows(table)
    names, table = (*(n for n in table.names if n in parents), node), table.observed_for(node)
    rows = np.repeat(table.numbers(names), table.weights.astype(int), axis=0)
    sizes = tuple(len(table.states.get(name, ())) for name in names)
    local: Any = prior.function("model", "local")
    named = FamilyLayout(
        density.Portable(local), _RUNS.setdefault(prior, secrets.token_hex()), sizes, names
    )
    read = _inspect(named, rows)
    layout = replace(named, names=names * ("names" in read), reads_values="values" in read)
    return layout, names, rows


def blocks(prior: LocalPrior, table: Table, node: str, parents: Sequence[str]) -> list[LocalBlock]:
    layout, names, rows = family_rows(prior, table, node, parents)
    weights = np.ones(len(rows))
    if len(rows) and all(layout.sizes) and not layout.reads_values:
        # Repeated cells become weights, padded so that families of one shape compile once.
        cells = cell_counts(table.observed_for(node), names)
        spare = 2 ** (len(cells.counts) - 1).bit_length() - len(cells.counts)
        rows = np.pad(cells.configurations, [(0, spare), (0, 0)], "edge").astype(float)
        weights = np.pad(cells.counts, (0, spare))
    if not len(rows):
        return []
    block = LocalBlock(layout, {"rows": rows, "weights": weights})
    for name in (name for name, site in flat_sites(block).items() if site.is_padded):
        raise InputError(
            f"For {family_label(node, parents)}, the site {name!r} has masked entries that nothing "
            "depends on. Sample only the entries that are used, or remove the mask."
        )
    return [block]


def changed_by_merging(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], block: LocalBlock
) -> bool:
    """Whether `blocks` merged rows that the prior depends on, such as through their number."""
    if not isinstance(block.model, FamilyLayout):
        return False
    rows = family_rows(prior, table, node, parents)[2]
    raw = LocalBlock(block.model, {"rows": rows, "weights": np.ones(len(rows))})
    if all(np.array_equal(raw.data[name], block.data[name]) for name in raw.data):
        return False
    if raw.dimension != block.dimension:
        return True

    @jax.jit
    def log_density(data: Any) -> Any:
        found = density.at_point(block.model, jnp.linspace(0.1, 0.9, block.dimension), data)
        return found.log_prior + found.log_likelihood

    with tracing():
        merged, separate = (float(log_density(own.data)) for own in (block, raw))
    return not np.isclose(merged, separate, rtol=1e-10, atol=1e-5, equal_nan=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class FunctionNode(NodeModel):
    """A parameter `b` of the node `X` is the site `X.b`."""

    parents: tuple[str, ...] = field(metadata=STATIC)
    layout: FamilyLayout = field(metadata=STATIC)
    rows: Floats

    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        rows, parents = jnp.asarray(self.rows), None
        if simulate is not None:
            parents = jnp.column_stack(
                [jnp.zeros((simulate, 0)), *(drawn[p] for p in self.parents)]
            )
        with handlers.scope(prefix=self.name, divider=separator):
            distribution = self.layout.distribution(self.layout.node(rows, parents))
        if count := simulate or len(rows):
            with numpyro.plate(f"{self.name} (rows)", count):
                observed = None if simulate else self.layout.values(self.rows)
                return numpyro.sample(self.name, distribution, obs=observed)
        return None

    def log_density(self, at: Any) -> Any:
        return density_at(self, at)


def node_model(
    prior: LocalPrior, table: Table, node: str, parents: Sequence[str], every_row: bool
) -> FunctionNode:
    layout, names, rows = family_rows(prior, informing_rows(table, node), node, parents)
    return FunctionNode(node, names[:-1], layout, rows)


def draws(
    prior: LocalPrior,
    table: Table,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> Sites:
    return {site: (values, {}) for site, values in site_draws(blocks[0], points[0]).items()}


def row_terms(
    prior: LocalPrior,
    table: Table,
    rows: Ints,
    node: str,
    parents: Sequence[str],
    blocks: Sequence[Any],
    points: Sequence[Floats],
) -> Floats:
    """The model is given every row, since its prior may be computed from them."""
    names = (*(name for name in table.names if name in parents), node)
    repeats = table.weights.astype(int) * ~table.intervened.get(node, np.False_)
    data = {"rows": np.repeat(table.numbers(names), repeats, axis=0)}
    terms = site_draws(Block(partial(blocks[0].model.observe), data), points[0], "pointwise")[_ROWS]
    return terms[..., (repeats.cumsum() - repeats)[rows]]


def _inspect(layout: FamilyLayout, rows: np.ndarray) -> set[str]:
    """Trace `local` once, to name its mistakes early. Returns what it reads of the node."""
    label, read = family_label(layout.names[-1], layout.names[:-1]), set()

    def model(traced: Any) -> None:
        distribution = layout.distribution(node := layout.node(traced))
        read.update(node._read)
        if not isinstance(distribution, Distribution):
            raise InputError(
                f"For {label}, local(node) must return the node's NumPyro distribution; "
                f"got {type(distribution).__name__}."
            )
        if distribution.event_shape or distribution.batch_shape not in ((), (1,), (len(rows),)):
            raise InputError(
                f"For {label}, local(node) must give one number for each of {len(rows):,} rows; "
                f"its distribution has the shape {distribution.shape()}."
            )
        _require_support(distribution, rows[:, -1], layout)

    with tracing():
        density.measure(model, {"traced": jax.ShapeDtypeStruct(rows.shape, np.float64)})
    return read


def _require_support(distribution: Distribution, values: np.ndarray, layout: FamilyLayout) -> None:
    name, kind = layout.names[-1], type(distribution).__name__
    if layout.sizes[-1] and not distribution.is_discrete:
        raise InputError(
            f"{name!r} is categorical, and local(node) gives it a {kind} density. Return a "
            "discrete distribution, or read it with read_table(..., continuous=...)."
        )
    with jax.ensure_compile_time_eval():
        inside = distribution.support(jnp.asarray(values))  # type: ignore[misc]
    # A support that depends on the parameters or the parents cannot be judged here.
    if not isinstance(inside, jax.core.Tracer) and not np.asarray(inside).all():
        outside = values[np.asarray(inside).argmin()]
        raise InputError(
            f"{name!r} has the value {outside:g}, which a {kind} cannot take. "
            "Return another distribution from local(node)."
        )
