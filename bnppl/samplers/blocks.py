"""Estimate many blocks: cut them into tasks, and spend more on those that need it."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from bnppl.core.errors import require_choice, require_positive, require_whole
from bnppl.core.parallel import run_tasks
from bnppl.samplers import hmc
from bnppl.samplers.arviz_compat import arviz
from bnppl.samplers.bridge import run_bridge
from bnppl.samplers.estimate import MAX_EFFORT, BlockEstimate, failed
from bnppl.samplers.nested import Run, RunsTask, pool_runs, run_nested
from bnppl.samplers.pilot import Plan, run_pilot
from bnppl.samplers.target import Block, BlocksTask, Target

Method = Literal["bridge", "nested"]
METHODS: tuple[Method, ...] = ("bridge", "nested")

MAX_DIMENSIONS = {"bridge": 1000, "nested": 150}
_MAX_ROUNDING = 1.0  # nats; a density this rough cannot be sampled
_MAX_BOOST = 16.0  # over the stated effort, to reach the target error
_RUNS_BUDGET = 2e9  # evaluations times their cost, over all blocks: about a minute
_SPARE_BUDGET = 3e7  # about a second, spent on going up to five times under the target

Seed = int | Sequence[int]
Key = TypeVar("Key")


def estimate_blocks(
    blocks: Sequence[Block],
    method: Method = "bridge",
    seed: Seed = 0,
    target_se: float = 0.1,
    effort: float = 1.0,
) -> list[BlockEstimate]:
    """An estimate for each block, aiming at `target_se` for the sum of their log evidences.

    `effort` scales the number of draws and every budget. The tasks depend on the blocks alone,
    so the result for a seed does not depend on where they run.
    """
    require_choice("`method`", method, METHODS)
    target_se = float(np.clip(require_positive("`target_se`", target_se), 1e-50, 1e50))
    require_positive("`effort`", effort, most=MAX_EFFORT)
    entropy = list(seed) if isinstance(seed, Sequence) else [require_whole("`seed`", seed)]
    estimates, sampled = {}, []
    for index, block in enumerate(blocks):
        if block.dimension == 0:
            estimates[index] = _without_parameters(block)
        elif block.rounding > _MAX_ROUNDING:
            estimates[index] = failed(f"floating-point error reaches {block.rounding:.1g} nats")
        elif block.dimension > MAX_DIMENSIONS[method]:
            estimates[index] = failed(
                f"{block.dimension:,} parameters are more than the {MAX_DIMENSIONS[method]:,} "
                "that it can sample together"
            )
        else:
            sampled.append(index)
    if sampled:
        estimator = _bridge if method == "bridge" else _nested
        found = estimator([blocks[index] for index in sampled], entropy, target_se, effort)
        for index, estimate in zip(sampled, found, strict=True):
            estimates[index] = replace(estimate, se=math.hypot(estimate.se, blocks[index].rounding))
    return [estimates[index] for index in range(len(blocks))]


def estimate_parts(
    parts: Mapping[Key, Sequence[Block]],
    method: Method,
    seed: Seed,
    target_se: float,
    effort: float = 1.0,
) -> dict[Key, list[BlockEstimate]]:
    """`estimate_blocks` for named groups of blocks, which are all sampled together."""
    every = [block for blocks in parts.values() for block in blocks]
    found = iter(estimate_blocks(every, method, seed, target_se, effort))
    return {key: [next(found) for _ in blocks] for key, blocks in parts.items()}


def _without_parameters(block: Block) -> BlockEstimate:
    value = float(Target([block]).log_density(np.zeros((1, 1, 0)))[0, 0])
    return BlockEstimate(value, 0.0) if math.isfinite(value) else failed("the likelihood is zero")


def _batches(entries: Iterable[tuple[int, Hashable, int]]) -> list[list[int]]:
    """Split (index, kind, most in a batch) entries into even batches of one kind, largest first."""
    kinds: dict[tuple[Hashable, int], list[int]] = defaultdict(list)
    for index, kind, most in entries:
        kinds[kind, max(most, 1)].append(index)
    sized = [
        (len(batch) / most, batch.tolist())
        for (_, most), indices in kinds.items()
        for batch in np.array_split(indices, math.ceil(len(indices) / most))
    ]
    return [batch for _, batch in sorted(sized, key=lambda pair: -pair[0])]


def _bridge(
    blocks: Sequence[Block], seed: list[int], target_se: float, effort: float
) -> list[BlockEstimate]:
    arviz()  # imported here, because its import is not safe in two threads
    estimates: dict[int, BlockEstimate] = {}
    boost, attempt = np.ones(len(blocks)), np.zeros(len(blocks), int)
    pending = np.arange(len(blocks))
    for stage in range(len(hmc.TUNINGS) + 1):
        room = 160 / np.maximum(boost * effort, 1)
        batches = _batches(
            (b, (blocks[b].signature, boost[b], attempt[b]), min(64, int(room[b] / blocks[b].cost)))
            for b in pending.tolist()
        )
        tasks = [
            BlocksTask(
                [blocks[b] for b in batch],
                [*seed, 0, stage, batch[0]],
                effort * boost[batch[0]],
                attempt[batch[0]],
            )
            for batch in batches
        ]
        label = "bridge sampling" + (", again" if stage else "")
        for batch, found in zip(batches, run_tasks(run_bridge, tasks, label), strict=True):
            estimates.update(zip(batch, found, strict=True))

        failing = np.array([bool(estimates[b].problems) for b in range(len(blocks))])
        retry = failing & (attempt < len(hmc.TUNINGS) - 1)
        wanted = np.where(retry, 2.5 * boost, boost)
        if not (failing & ~retry).any():
            variance = np.array([estimates[b].se ** 2 for b in range(len(blocks))])
            wanted = np.maximum(
                wanted, _boost_for(np.where(failing, 0, variance), boost, target_se)
            )
        pending = np.flatnonzero(wanted > boost)
        boost, attempt = wanted, attempt + retry
        if not len(pending):
            break
    return [estimates[b] for b in range(len(blocks))]


def _boost_for(variance: np.ndarray, boost: np.ndarray, target_se: float) -> np.ndarray:
    """The boosts, in powers of two, that should bring the total error safely under the target."""
    if variance.sum() <= target_se**2:
        return boost
    spread = np.sqrt(variance * boost)
    ideal = spread * spread.sum() / (0.85 * target_se) ** 2
    return np.minimum(2 ** np.ceil(np.log2(ideal.clip(1))), _MAX_BOOST)


def _nested(
    blocks: Sequence[Block], seed: list[int], target_se: float, effort: float
) -> list[BlockEstimate]:
    estimates: dict[int, BlockEstimate] = {}
    plans: dict[int, Plan] = {}
    pending = list(range(len(blocks)))
    for attempt in range(2):
        batches = _batches((b, blocks[b].signature, 160 // blocks[b].cost) for b in pending)
        pilots = [
            BlocksTask([blocks[b] for b in batch], [*seed, 1, attempt, batch[0]], effort, attempt)
            for batch in batches
        ]
        for batch, found in zip(batches, run_tasks(run_pilot, pilots, "nested pilot"), strict=True):
            plans.update(zip(batch, found, strict=True))
        estimates |= {b: failed(problem) for b in pending if (problem := plans[b].problem)}
        stalled = [b for b in pending if plans[b].stalled]
        pending = [b for b in pending if not plans[b].problem]
        counts = _run_counts([plans[b] for b in range(len(blocks))], target_se, effort)
        runs = _run_all(blocks, plans, np.repeat(pending, counts[pending]), [*seed, 2, attempt])
        estimates |= {b: pool_runs(plans[b], runs[b]) for b in pending}
        pending = sorted(stalled + [b for b in pending if estimates[b].problems])
        if not pending:
            break
    return [estimates[b] for b in range(len(blocks))]


def _run_counts(plans: Sequence[Plan], target_se: float, effort: float) -> np.ndarray:
    """Runs in proportion to sqrt(variance / cost), which reaches the target at the least cost."""
    variance, cost = np.array([(0, 1) if p.problem else (p.variance, p.cost) for p in plans]).T
    scale = np.sqrt(variance * cost).sum()
    wanted = scale / (0.9 * target_se) ** 2
    spare, affordable = np.array([_SPARE_BUDGET, _RUNS_BUDGET]) * effort / max(scale, 1e-9)
    counts = np.ceil(
        np.sqrt(variance / cost) * min(np.clip(spare, wanted, 25 * wanted), affordable)
    )
    return counts.clip(math.ceil(2 * effort), 2000 * max(effort, 1)).astype(int)


def _run_all(
    blocks: Sequence[Block], plans: dict[int, Plan], owners: np.ndarray, seed: list[int]
) -> dict[int, list[Run]]:
    # Runs of like pace and depth share a batch, since all its runs take as many steps as any.
    pace = {b: round(p.cost / p.live_points / (len(p.levels) + 1) / 4) for b, p in plans.items()}
    order = sorted(owners.astype(int).tolist(), key=lambda b: (pace[b], len(plans[b].levels), b))
    kinds = [(blocks[b].signature, plans[b].live_points) for b in order]
    room = [2**16 // (plans[b].live_points * blocks[b].cost) for b in order]
    batches = _batches(zip(range(len(order)), kinds, room, strict=True))
    tasks = [
        RunsTask([blocks[order[p]] for p in batch], [plans[order[p]] for p in batch], [*seed, n])
        for n, batch in enumerate(batches)
    ]
    runs = defaultdict(list)
    for batch, found in zip(batches, run_tasks(run_nested, tasks, "nested sampling"), strict=True):
        for index, run in zip(batch, found, strict=True):
            runs[order[index]].append(run)
    return runs
