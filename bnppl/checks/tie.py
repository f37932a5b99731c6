"""Tie the blocks to the whole-network model.

Blocks work from sufficient statistics, so a counting bug could fool both routes. Here the
whole-network model is evaluated on the raw rows, and each family must equal the sum of its blocks.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpyro.infer.util import compute_log_probs

from bnppl.checks.results import Tie
from bnppl.core.arrays import Floats
from bnppl.core.result import Verdict, worst_verdict
from bnppl.models.blocks import FamilyBlock
from bnppl.models.draws import log_theta_table, regression_sites
from bnppl.models.network import NetworkModel
from bnppl.models.nodes import CERTAIN, CategoricalNode, GaussianNode
from bnppl.models.row_block import stick_logits
from bnppl.samplers.precision import float64
from bnppl.samplers.target import MODEL_LOCK, Target

PROBES = 3
_NODES_AT_ONCE = 40  # compiling hundreds of nodes together takes a gigabyte
# One miscounted case moves a probe by about a nat. A tolerance above this could hide it.
_LOOSEST = 0.2


def tie_blocks(
    network: NetworkModel, blocks: Mapping[str, Sequence[FamilyBlock]], seed: int
) -> Tie:
    """`network` has parameters for the occupied rows only."""
    rng = np.random.default_rng([seed, 2])
    points = {name: [block.probe(rng, PROBES) for block in own] for name, own in blocks.items()}
    from_blocks = _block_densities(blocks, points)
    # A family whose blocks are not even for the right rows has no point in common with the model.
    matched = [
        node
        for node in network.nodes
        if list(map(tuple, node.configurations.tolist()))
        == [block.configuration for block in blocks[node.name]]
    ]
    from_rows: dict[str, Floats] = {}
    for start in range(0, len(matched), _NODES_AT_ONCE):
        part = NetworkModel(tuple(matched[start : start + _NODES_AT_ONCE]), network.separator, ())
        sites = {
            network.prefix(node.name) + site: values
            for node in part.nodes
            if blocks[node.name]
            for site, values in _sites(node, blocks[node.name], points[node.name]).items()
        }
        with MODEL_LOCK, float64():
            from_rows.update(jax.device_get(_log_probs(part, sites)) if sites else {})

    gaps = dict.fromkeys(blocks, np.inf)
    verdicts: dict[str, Verdict] = dict.fromkeys(blocks, "disagree")
    for name in (node.name for node in matched):
        own = [name, *(network.prefix(name) + site for site in network.SITES)]
        total = sum(from_rows.get(site, np.zeros(PROBES)) for site in own)
        gaps[name] = float(np.abs(total - from_blocks[name]).max())
        scale = float(np.abs(from_blocks[name]).max())
        rounding = sum(block.rounding + block.prior_rounding for block in blocks[name])
        allowed = 1e-5 + 1e-10 * scale + 50 * rounding
        if gaps[name] <= allowed:
            verdicts[name] = "agree" if gaps[name] <= _LOOSEST else "inconclusive"
    return Tie(
        verdict=worst_verdict(*verdicts.values()),
        max_gap=max(gaps.values()),
        failed={name: gaps[name] for name, verdict in verdicts.items() if verdict != "agree"},
    )


def _evaluate(network: NetworkModel, sites: Mapping[str, Any]) -> dict[str, Any]:
    return jax.lax.map(lambda at: compute_log_probs(network, (), {}, at)[0], dict(sites))


# It runs three times, so optimising it would cost more than it saves.
_log_probs = jax.jit(_evaluate, compiler_options={"xla_backend_optimization_level": 0})


def _block_densities(
    blocks: Mapping[str, Sequence[FamilyBlock]], points: Mapping[str, Sequence[Floats]]
) -> dict[str, Floats]:
    """For each family, its blocks' summed log density in the network's own parameters."""
    alike = defaultdict(list)
    for name, own in blocks.items():
        for block, at in zip(own, points[name], strict=True):
            alike[block.signature].append((name, block, at))
    totals = {name: np.zeros(PROBES) for name in blocks}
    for entries in alike.values():
        names, same, probes = zip(*entries, strict=True)
        densities = Target(same).log_density(np.stack(probes))
        for name, block, at, density in zip(names, same, probes, densities, strict=True):
            totals[name] += density - block.log_jacobian(at)
    return totals


def _sites(
    node: CategoricalNode | GaussianNode, blocks: Sequence[FamilyBlock], points: Sequence[Floats]
) -> dict[str, Floats]:
    if isinstance(node, GaussianNode):
        sites = regression_sites(blocks, points)
        return sites if node.sizes else {site: values[:, 0] for site, values in sites.items()}
    log_theta = log_theta_table(blocks, points, node.sticks.shape[1] + 1)
    sticks = stick_logits(np.maximum(log_theta, -CERTAIN))
    return {"sticks": sticks.reshape(PROBES, -1)[:, node.free]}
