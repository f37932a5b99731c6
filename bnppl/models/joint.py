"""The whole-network model as one block, with its likelihood on raw rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from bnppl.core.arrays import Floats
from bnppl.models.blocks import FamilyBlock
from bnppl.models.network import NetworkModel
from bnppl.models.nodes import CategoricalNode, GaussianNode
from bnppl.models.regression_block import RegressionBlock, natural_parameters, regression_prior
from bnppl.models.row_block import RowBlock, row_log_theta, row_prior
from bnppl.samplers.target import Block


@dataclass(frozen=True, eq=False)
class _Batch:
    """Blocks of one node that have one shape, and so share their sites."""

    places: list[int]  # among the node's blocks
    blocks: list[Any]

    def stacked(self) -> dict[str, Any]:
        return {name: np.stack([b.data[name] for b in self.blocks]) for name in self.blocks[0].data}


class JointModel:
    """It borrows the blocks' coordinates, in which the sampler mixes, but not their likelihoods."""

    def __init__(self, network: NetworkModel, blocks: Mapping[str, Sequence[FamilyBlock]]) -> None:
        self.nodes = [n.condensed() if isinstance(n, CategoricalNode) else n for n in network.nodes]
        self.batches = {node.name: _batches(blocks[node.name]) for node in self.nodes}

    def __call__(self) -> None:
        for number, node in enumerate(self.nodes):
            with handlers.scope(prefix=str(number)):
                if not self.batches[node.name]:
                    continue
                if isinstance(node, CategoricalNode):
                    node.observe(self._log_theta(node))
                else:
                    node.observe(self._regressions(node))

    def _log_theta(self, node: CategoricalNode) -> Any:
        table = jnp.zeros((len(node.configurations), node.sticks.shape[1] + 1))
        for number, batch in enumerate(self.batches[node.name]):
            data, states = batch.stacked(), np.stack([b.states for b in batch.blocks])
            with handlers.scope(prefix=f"rows{number}"):
                log_theta = row_log_theta(row_prior(**data), **data)
            table = table.at[np.array(batch.places)[:, None], states].set(log_theta)
        return table

    def _regressions(self, node: GaussianNode) -> Any:
        [batch] = self.batches[node.name]
        data = batch.stacked()
        origin, basis = (
            np.stack([getattr(b, f) for b in batch.blocks]) for f in ("origin", "basis")
        )
        with handlers.scope(prefix="regressions"):
            free = regression_prior(**data)
        variance, weights = natural_parameters(*free, data["log_rate"], origin, basis)
        return variance, weights[:, 0], weights[:, 1:]

    def _columns(self) -> dict[str, list[list[int]]]:
        """For each block, the places of its coordinates in the joint point."""
        columns: dict[str, list[list[int]]] = {}
        used = 0
        for name, batches in self.batches.items():
            columns[name] = [[] for batch in batches for _ in batch.blocks]
            for batch in batches:
                first = batch.blocks[0]
                for width in np.diff([0, *first.site_breaks, first.dimension]):
                    for place in batch.places:
                        columns[name][place] += range(used, used + width)
                        used += width
        return columns

    def split(self, points: Floats) -> dict[str, list[Floats]]:
        return {
            name: [points[..., own] for own in every] for name, every in self._columns().items()
        }

    def draw_prior(self, rng: np.random.Generator, count: int) -> Floats:
        columns = self._columns()
        points = np.empty((count, sum(len(own) for every in columns.values() for own in every)))
        for name, batches in self.batches.items():
            for batch in batches:
                for place, block in zip(batch.places, batch.blocks, strict=True):
                    points[:, columns[name][place]] = block.draw_prior(rng, count, **block.data)
        return points

    def as_block(self) -> Block:
        every = (b for batches in self.batches.values() for batch in batches for b in batch.blocks)
        return Block(self, {}, self.draw_prior, sum(block.rounding for block in every))


def _batches(blocks: Sequence[RowBlock | RegressionBlock]) -> list[_Batch]:
    places = defaultdict(list)
    for place, block in enumerate(blocks):
        places[block.signature].append(place)
    return [_Batch(same, [blocks[place] for place in same]) for same in places.values()]
