"""The raw-row check: the whole-network model, on the raw rows, must equal the sum of the blocks.

Blocks work from sufficient statistics, so a counting bug could otherwise fool both routes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from bnppl.checks.results import RawRowCheck
from bnppl.core.arrays import Floats
from bnppl.core.result import Verdict, worst_verdict
from bnppl.likelihoods.sampled import LocalBlock, NodeModel
from bnppl.models.network import NetworkModel
from bnppl.samplers.density import tracing
from bnppl.samplers.target import Target

POINTS = 3
# One miscounted case moves a log density by about a nat. A tolerance above this could hide it.
_LOOSEST = 0.2


def judge_densities(
    from_blocks: Floats, from_rows: Floats, rounding: float
) -> tuple[float, Verdict]:
    """The largest gap, and its verdict. `rounding` is the floating-point error to expect."""
    both = np.stack([from_blocks, from_rows])
    both = both[:, np.isfinite(both).any(axis=0)]  # the two agree where neither has a density
    gap = float(np.nan_to_num(np.abs(both[0] - both[1]).max(initial=0), nan=np.inf, posinf=np.inf))
    if gap > 1e-5 + 1e-10 * np.abs(both[np.isfinite(both)]).max(initial=0) + 50 * rounding:
        return gap, "disagree"
    return gap, "agree" if gap <= _LOOSEST else "inconclusive"


def raw_row_check(judged: Mapping[str, tuple[float, Verdict]]) -> RawRowCheck:
    return RawRowCheck(
        verdict=worst_verdict(*(verdict for _, verdict in judged.values())),
        max_gap=max(gap for gap, _ in judged.values()),
        failed={name: gap for name, (gap, verdict) in judged.items() if verdict != "agree"},
    )


def check_raw_rows(
    network: NetworkModel, blocks: Mapping[str, Sequence[LocalBlock]], seed: int
) -> RawRowCheck:
    """`network` has parameters for the occupied rows only."""
    rng = np.random.default_rng([seed, 2])
    points = {name: [b.test_points(rng, POINTS) for b in own] for name, own in blocks.items()}
    located = {n.name: n.locate(blocks[n.name], points[n.name]) for n in network.nodes}
    from_rows = {}
    for node in network.nodes:
        if blocks[node.name] and located[node.name] is not None:
            with tracing():
                from_rows[node.name] = np.asarray(_log_density(node.unnamed(), located[node.name]))
        else:  # blocks that are not even for the right rows have no point in common with the model
            from_rows[node.name] = np.full(POINTS, np.inf if located[node.name] is None else 0)
    from_blocks = _block_densities(blocks, points)
    rounding = {n: sum(b.rounding + b.prior_rounding for b in own) for n, own in blocks.items()}
    return raw_row_check(
        {n: judge_densities(from_blocks[n], from_rows[n], rounding[n]) for n in blocks}
    )


# It runs at three points, so optimising it would cost more than it saves.
@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def _log_density(node: NodeModel, points: Any) -> Any:
    return jax.lax.map(node.log_density, points)


def _block_densities(
    blocks: Mapping[str, Sequence[LocalBlock]], points: Mapping[str, Sequence[Floats]]
) -> dict[str, Floats]:
    """For each family, its blocks' summed log density in the network's own parameters."""
    alike, totals = defaultdict(list), {name: np.zeros(POINTS) for name in blocks}
    for name, own in blocks.items():
        for block, at in zip(own, points[name], strict=True):
            totals[name] -= block.log_jacobian(at)
            ends = np.cumsum([factor.dimension for factor in block.factors])
            for factor, piece in zip(block.factors, np.split(at, ends[:-1], 1), strict=True):
                alike[factor.signature].append((name, factor, piece))
    for entries in alike.values():
        names, same, stacked = zip(*entries, strict=True)
        for name, density in zip(names, Target(same).log_density(np.stack(stacked)), strict=True):
            totals[name] += density
    return totals
