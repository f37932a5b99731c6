"""Points of the blocks, group by group, in the form that a complete table's blocks have."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.likelihoods.dirichlet.blocks import row_block
from bnppl.likelihoods.normal_wishart.blocks import RegressionBlock, regression_model
from bnppl.models.incomplete.blocks import Split
from bnppl.models.incomplete.packing import Packed, PackedRegression
from bnppl.models.incomplete.sticks import stretched_logits
from bnppl.models.incomplete.terms import ParameterGroup
from bnppl.samplers.target import Block

# The block serves only to map the points to the group's own parameters.
GroupPoints = tuple[Any, Floats]


def group_points(split: Split, points: Sequence[Floats]) -> dict[ParameterGroup, GroupPoints]:
    """`points` has a (..., dimension) array for each of `split.blocks`."""
    coupled, rest = points[: len(split.coupled)], points[len(split.coupled) :]
    found = {
        group: (own, at) for (group, own), at in zip(split.ordinary.items(), rest, strict=True)
    }
    for (packed, block), at in zip(split.coupled, coupled, strict=True):
        found.update(_separate(packed, block, at))
    return dict(sorted(found.items(), key=lambda entry: entry[0]))


def _separate(
    packed: Packed, block: Block, points: Floats
) -> Iterator[tuple[ParameterGroup, GroupPoints]]:
    ends = np.cumsum([block.data["first"].size, block.data["shape"].size])
    sticks, log_precisions, scaled = np.split(points, ends, axis=-1)
    logits = stretched_logits(sticks, **block.data)[0]
    for group, alpha in packed.dirichlet_rows.items():
        own, logits = np.split(logits, [np.count_nonzero(alpha) - 1], axis=-1)
        # Equal counts keep the states in order, and the coordinates plain logits.
        yield group, (row_block(np.array(group.configuration), alpha, np.ones(len(alpha))), own)
    for index, regression in enumerate(packed.regressions):
        pieces = [log_precisions[..., [index]], scaled[..., block.data["owner"] == index]]
        yield regression.group, (_prior_coordinates(regression), np.concatenate(pieces, axis=-1))


def _prior_coordinates(regression: PackedRegression) -> RegressionBlock:
    prior = regression.prior
    # The rows of `basis` are y and u, so minus the first is the prior mean and the rest are β's.
    slopes = regression.basis[:, : regression.size - 1]
    weights = np.column_stack([regression.basis[:, -1] - slopes @ prior.parent_mean, slopes])
    return RegressionBlock(
        regression_model,
        {"log_rate": np.log(prior.rate)},
        configuration=regression.group.configuration,
        origin=prior.mean * np.eye(regression.size)[0] - weights[0],
        basis=weights[1:].T,
        log_det_basis=float(np.linalg.slogdet(weights[1:])[1]),
        typical_log_precision=0.0,
    )


def coordinate_labels(packed: Packed) -> list[tuple[ParameterGroup, str]]:
    """What each coordinate of a coupled block belongs to, and is."""
    labels = [
        (group, f"stick {index}")
        for group, alpha in packed.dirichlet_rows.items()
        for index in range(1, np.count_nonzero(alpha))
    ]
    labels += [(regression.group, "log precision") for regression in packed.regressions]
    for regression in packed.regressions:
        labels.append((regression.group, "level"))
        labels += [(regression.group, f"slope {index}") for index in range(1, regression.size)]
    return labels
