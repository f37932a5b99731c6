"""What a kind's `model` route gives: `blocks`, a `node_model` on raw rows, `draws` and `row_terms`.

Rows are chosen and matched to parameters here without `observed_for` and `data.statistics`, so that
the model of the raw rows can catch a counting bug that the closed form and the blocks would share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer.util import compute_log_probs

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.data.table import Table, split_by_kind
from bnppl.samplers import density
from bnppl.samplers.target import Block

STATIC = {"static": True}


# By site: (chain, draw, ...) values, and the labels along each later axis.
Sites = dict[str, tuple[Floats, dict[str, tuple[str, ...]]]]


def site_coordinates(block: Block) -> tuple[str, ...]:
    """A name for each of the sampler's coordinates, after the site that it belongs to."""
    names = [""] * block.dimension
    for site, span in block.outline.coordinates.items():
        size = span.stop - span.start
        names[span] = (
            f"{site}{f', element {k + 1} of {size}' * (size > 1)}, transformed" for k in range(size)
        )
    return tuple(names)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalBlock(Block):
    """Parameters of one family that are independent of all others, given the data."""

    configuration: tuple[int, ...] = ()  # the states of the categorical parents, if it has but one
    prior_rounding: float = 0.0  # of the prior's density in the network's own parameters, in nats
    site_breaks: ClassVar[tuple[int, ...]] = ()

    def test_points(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal((count, self.dimension))

    def log_jacobian(self, points: Floats) -> Floats:
        """From the sampler's coordinates to those of `NodeModel.log_density`."""
        return np.zeros(len(points))

    def coordinate_names(self, states: Sequence[str]) -> tuple[str, ...]:
        """What the sampler's coordinates stand for, which is what the diagnostics judge."""
        return site_coordinates(self)


@dataclass(frozen=True, eq=False)
class BlockBatch:
    """Blocks of one node that have one shape, and so share their sites in a joint model."""

    indices: list[int]  # among the node's blocks
    blocks: list[Any]

    def stacked(self) -> dict[str, Any]:
        return {name: np.stack([b.data[name] for b in self.blocks]) for name in self.blocks[0].data}


@dataclass(frozen=True, eq=False)
class NodeModel(ABC):
    """One node of the whole-network model: its local prior, and its likelihood on raw rows."""

    name: str = field(metadata=STATIC)

    @abstractmethod
    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        """Sample the parameters. Then observe the rows, or return so many new values."""

    @abstractmethod
    def log_density(self, at: Any) -> Any:
        """Of the parameters and the rows, at one of the points that `locate` returns."""

    def unnamed(self) -> "NodeModel":
        """With the same `log_density`, but compiled once for all the nodes of its shape."""
        return self

    def locate(self, blocks: Sequence[Any], points: Sequence[Floats]) -> Any:
        """The blocks' points in this model's terms. None if they are not for the same rows."""
        return points[0] if points else ()

    def run_jointly(self, batches: Sequence[BlockBatch]) -> None:
        """The same model in the blocks' coordinates, in which the sampler mixes."""
        self.run(".", {}, None)


@dataclass(frozen=True, eq=False)
class TabularNode(NodeModel):
    """A node with one set of parameters for each configuration of its categorical parents."""

    categorical_parents: tuple[str, ...] = field(metadata=STATIC)
    sizes: tuple[int, ...] = field(metadata=STATIC)  # their numbers of states
    configurations: Ints  # their states, for each row of parameters
    row: Ints  # for each case, its row of parameters
    value: Any
    weights: Floats | None

    # A kind gives parameters(prefix), observe(parameters), simulate(parameters, drawn, count)
    # and sites(blocks, points).
    def run(self: Any, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> Any:
        parameters = self.parameters(self.name + separator)
        return self.simulate(parameters, drawn, simulate) if simulate else self.observe(parameters)

    def log_density(self, at: Any) -> Any:
        sites = {f"{self.name}.{site}": values for site, values in at.items()}
        return sum(compute_log_probs(self.run, (".", {}, None), {}, sites)[0].values(), 0.0)

    def unnamed(self) -> "TabularNode":
        sizes = (len(self.configurations),) if self.sizes else ()
        rows = self.configurations[:, :0]
        return replace(self, name="", categorical_parents=(), sizes=sizes, configurations=rows)

    def locate(self: Any, blocks: Sequence[Any], points: Sequence[Floats]) -> Any:
        if list(map(tuple, self.configurations.tolist())) != [b.configuration for b in blocks]:
            return None
        return self.sites(blocks, points) if blocks else {}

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


def informing_rows(table: Table, node: str) -> Table:
    """The rows that occur, and in which no experiment set the node."""
    kept = (table.weights > 0) & ~table.intervened.get(node, np.False_)
    return replace(table if kept.all() else table.take(kept), intervened={})


def positions_in(informing: Table, table: Table, node: str) -> Ints:
    """Where each stored row of `table` lies among its informing rows, which may be expanded."""
    repeats = table.weights.astype(int) * ~table.intervened.get(node, np.False_)
    repeats = repeats if informing.counts is None else repeats.clip(max=1)
    return repeats.cumsum() - repeats


def tabular_fields(
    table: Table, node: str, parents: Sequence[str], every_row: bool
) -> tuple[Table, tuple[Any, ...]]:
    """The rows that inform a node, and the fields of a `TabularNode`.

    With `every_row`, parent configurations that never occur get parameters too.
    """
    table = informing_rows(table, node)
    given = split_by_kind(table, parents)[0]
    sizes = tuple(len(table.states[parent]) for parent in given)
    configurations, row = _match_rows(table, given, sizes, every_row)
    weights = None if table.counts is None else table.weights
    return table, (node, given, sizes, configurations, row, table.columns[node].values, weights)


def configuration_label(table: Table, parents: Sequence[str], configuration: Sequence[int]) -> str:
    pairs = zip(split_by_kind(table, parents)[0], configuration, strict=False)
    return ", ".join(f"{parent}={table.states[parent][state]}" for parent, state in pairs)


def by_configuration(
    table: Table, parents: Sequence[str], blocks: Sequence[LocalBlock], sites: Sites
) -> Sites:
    """Label the sites' axis of blocks, or drop it if the node has no categorical parent."""
    if not split_by_kind(table, parents)[0]:
        return {site: (values[:, :, 0], axes) for site, (values, axes) in sites.items()}
    given = tuple(configuration_label(table, parents, block.configuration) for block in blocks)
    return {site: (values, {"given": given} | axes) for site, (values, axes) in sites.items()}


def block_of_each_row(table: Table, parents: Sequence[str], blocks: Sequence[LocalBlock]) -> Ints:
    index = {block.configuration: number for number, block in enumerate(blocks)}
    codes = table.codes(split_by_kind(table, parents)[0]).tolist()
    return np.array([index[tuple(row)] for row in codes], int)


def _match_rows(
    table: Table, parents: Sequence[str], sizes: Sequence[int], every_row: bool
) -> tuple[Ints, Ints]:
    """Parent configurations in lexicographic order, and each case's index among them."""
    configurations = np.zeros((1, 0), int)
    row: Any = np.zeros(table.stored_rows, np.intp)
    for parent, size in zip(parents, sizes, strict=True):
        row = row * size + table.columns[parent].values
        possible = len(configurations) * size
        if every_row or possible <= len(row):  # marking them is quicker than sorting the rows
            is_kept = np.full(possible, every_row)
            is_kept[row] = True
            kept, row = np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1)[row]
        else:
            kept, row = np.unique(row, return_inverse=True)
        earlier, state = np.divmod(kept, size)
        configurations = np.column_stack([configurations[earlier], state])
    if not (every_row or table.stored_rows):
        configurations = configurations[:0]
    return configurations, row.astype(np.min_scalar_type(len(configurations)))


def padded_size(rows: int) -> int:
    """One of few sizes, so that families with about as many rows share their compiled code."""
    step = max(8, 2 ** (rows.bit_length() - 3))
    return -(-rows // step) * step


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PiecewiseNode(NodeModel):
    """A node that is one model, with its own data, in each of some groups of rows.

    For each piece, `derived` turns what the model returns into sites that a user can interpret.
    """

    model: Callable[..., Any] = field(metadata=STATIC)
    labels: tuple[str, ...] = field(metadata=STATIC)
    pieces: tuple[dict[str, Any], ...]
    derived: tuple[Callable[[Any], Mapping[str, Any]], ...] = field(default=(), metadata=STATIC)

    def run(self, separator: str, drawn: Mapping[str, Any], simulate: int | None) -> None:
        if simulate:
            raise InputError(f"Cannot simulate {self.name!r}, because its model is a relaxed one.")
        for label, data, derive in zip_longest(self.labels, self.pieces, self.derived):
            with handlers.scope(prefix=self.name + label, divider=separator):
                parameters = self.model(**data)
                for site, value in derive(parameters).items() if derive else ():
                    numpyro.deterministic(site, value)

    def unnamed(self) -> "PiecewiseNode":
        return replace(self, derived=())

    def log_density(self, at: Any) -> Any:
        return density_at(self, at)

    def locate(self, blocks: Sequence[Any], points: Sequence[Floats]) -> Any:
        if len(blocks) != len(self.pieces):
            return None
        return np.concatenate(points, axis=-1) if points else ()

    def run_jointly(self, batches: Sequence[BlockBatch]) -> None:
        for index in (index for batch in batches for index in batch.indices):
            with handlers.scope(prefix=str(index)):
                self.model(**self.pieces[index])


def density_at(node: NodeModel, point: Any) -> Any:
    """For a node whose parameters have the same unconstrained coordinates as its blocks'."""
    found = density.at_point(partial(node.run, ".", {}, None), point, {})
    return found.log_prior + found.log_likelihood
