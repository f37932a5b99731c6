"""The whole-network model as one block, with its likelihood on raw rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpyro import handlers

from bnppl.core.arrays import Floats
from bnppl.likelihoods.sampled import BlockBatch, LocalBlock
from bnppl.models.network import NetworkModel
from bnppl.samplers.target import Block


class JointModel:
    """It borrows the blocks' coordinates, in which the sampler mixes, but not their likelihoods."""

    holds_data = True

    def __init__(self, network: NetworkModel, blocks: Mapping[str, Sequence[LocalBlock]]) -> None:
        self.nodes = network.nodes
        self.batches = {node.name: _batches(blocks[node.name]) for node in self.nodes}

    def __call__(self) -> None:
        for number, node in enumerate(self.nodes):
            if self.batches[node.name]:
                with handlers.scope(prefix=str(number)):
                    node.run_jointly(self.batches[node.name])

    def _columns(self) -> dict[str, list[list[int]]]:
        """For each block, the indices of its coordinates in the joint point."""
        columns: dict[str, list[list[int]]] = {}
        used = 0
        for name, batches in self.batches.items():
            columns[name] = [[] for batch in batches for _ in batch.blocks]
            for batch in batches:
                first = batch.blocks[0]
                for width in np.diff([0, *first.site_breaks, first.dimension]):
                    for index in batch.indices:
                        columns[name][index] += range(used, used + width)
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
                for index, block in zip(batch.indices, batch.blocks, strict=True):
                    points[:, columns[name][index]] = block.draw_prior(rng, count, **block.data)
        return points

    def as_block(self) -> Block:
        every = [b for batches in self.batches.values() for batch in batches for b in batch.blocks]
        draw = self.draw_prior if all(block.draw_prior for block in every) else None
        rounding = sum(block.rounding for block in every)
        return Block(self, {}, draw, rounding, unimodal=all(block.unimodal for block in every))


def _batches(blocks: Sequence[LocalBlock]) -> list[BlockBatch]:
    indices = defaultdict(list)
    for index, block in enumerate(blocks):
        indices[block.signature].append(index)
    return [BlockBatch(same, [blocks[index] for index in same]) for same in indices.values()]
