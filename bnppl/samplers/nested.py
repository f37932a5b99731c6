"""The nested estimator: a pilot for each block, then as many runs as its error needs."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from bnppl.core.parallel import run_tasks
from bnppl.samplers.estimate import BUDGET, BlockEstimate, Failure, Request, batches
from bnppl.samplers.nested_runs import Run, RunsTask, pool_runs, run_nested
from bnppl.samplers.pilot import Plan, run_pilot
from bnppl.samplers.target import Block, BlocksTask

MAX_DIMENSION = 150
_RUNS_BUDGET = 2e9  # evaluations times their cost, over all blocks: about a minute
_SCALAR_CHARGE = 3.5  # on that budget, since runs of one parameter are mostly uncounted overhead
_SPARE_BUDGET = 2e7  # about a second, spent on going up to five times under the target
# Evaluations for each nat of depth and each parameter, as measured. Hidden classes make ridges.
_PER_NAT, _ON_RIDGES = 2500, 15_000


def reaches(block: Block, request: Request) -> bool:
    """The levels grow with the depth, and the moves at each with the dimension."""
    if block.depth is None:
        return True
    evaluations = block.depth * block.dimension * (_ON_RIDGES if block.symmetry else _PER_NAT)
    return evaluations * block.seconds <= BUDGET * max(request.effort, 1)


def estimate(blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
    seed, target_se, effort, _, keep_draws = request
    estimates: dict[int, BlockEstimate] = {}
    plans: dict[int, Plan] = {}
    pending = list(range(len(blocks)))
    for attempt in range(2):
        groups = batches((b, _kind(blocks, b), 160 // blocks[b].cost) for b in pending)
        pilots = [
            BlocksTask([blocks[b] for b in batch], [*seed, 1, attempt, batch[0]], effort, attempt)
            for batch in groups
        ]
        for batch, found in zip(groups, run_tasks(run_pilot, pilots, "nested pilot"), strict=True):
            plans.update(zip(batch, found, strict=True))
        for b in pending:
            if failures := plans[b].failures:
                beyond = Failure.BUDGET in failures
                estimates[b] = BlockEstimate(math.nan, math.nan, failures, beyond_nested=beyond)
        # A slower pilot may get past the place where this one stalled.
        stalled = [b for b in pending if Failure.STALLED in plans[b].failures]
        pending = [b for b in pending if not plans[b].failures]
        counts = _run_counts(blocks, [plans[b] for b in range(len(blocks))], target_se, effort)
        for b in pending:
            merged = _runs_merged(counts[b]) if blocks[b].unimodal else 1
            counts[b], points = round(counts[b] / merged), plans[b].live_points * merged
            plans[b] = plans[b]._replace(runs=counts[b], live_points=points)
        owners = np.repeat(pending, counts[pending])
        runs = _run_all(blocks, plans, owners, [*seed, 2, attempt], keep_draws)
        rng = np.random.default_rng([*seed, 5, attempt])
        estimates |= {b: pool_runs(plans[b], runs[b], rng) for b in pending}
        pending = sorted(stalled + [b for b in pending if estimates[b].failures])
        if not pending:
            break
    return [estimates[b] for b in range(len(blocks))]


def _kind(blocks: Sequence[Block], index: int) -> Hashable:
    """A block that may have several modes has mixtures of its own, and shares no batch."""
    return blocks[index].signature if blocks[index].unimodal else index


def _run_counts(
    blocks: Sequence[Block], plans: Sequence[Plan], target_se: float, effort: float
) -> np.ndarray:
    """Runs in proportion to sqrt(variance / cost), which reaches the target at the least cost."""
    variance, cost = np.array([(0, 1) if p.failures else (p.variance, p.cost) for p in plans]).T
    scale = np.sqrt(variance * cost).sum()
    wanted = scale / (0.9 * target_se) ** 2
    charges = [_SCALAR_CHARGE if b.unimodal and b.dimension == 1 else 1 for b in blocks]
    spare = _SPARE_BUDGET * effort / max(scale, 1e-9)
    affordable = _RUNS_BUDGET * effort / max(np.sqrt(variance * cost) @ charges, 1e-9)
    counts = np.ceil(
        np.sqrt(variance / cost) * min(np.clip(spare, wanted, 25 * wanted), affordable)
    )
    return counts.clip(math.ceil(2 * effort), 2000 * max(effort, 1)).astype(int)


def _runs_merged(count: int) -> int:
    """Fewer runs of more points cost less in Python, and at least four are left."""
    return min(2 ** int(math.log2(max(count / 4, 1))), 8)


def _run_all(
    blocks: Sequence[Block],
    plans: dict[int, Plan],
    owners: np.ndarray,
    seed: list[int],
    keep_draws: bool,
) -> dict[int, list[Run]]:
    # Runs of like pace and depth share a batch, since all its runs take as many steps as any.
    pace = {b: round(p.cost / p.live_points / (len(p.levels) + 1) / 4) for b, p in plans.items()}
    order = sorted(owners.astype(int).tolist(), key=lambda b: (pace[b], len(plans[b].levels), b))
    kinds = [(_kind(blocks, b), plans[b].live_points) for b in order]
    room = [2**16 // (plans[b].live_points * blocks[b].cost) for b in order]
    groups = batches(zip(range(len(order)), kinds, room, strict=True))
    tasks = [
        RunsTask(
            [blocks[order[p]] for p in batch],
            [plans[order[p]] for p in batch],
            [*seed, n],
            keep_draws,
        )
        for n, batch in enumerate(groups)
    ]
    runs = defaultdict(list)
    for batch, found in zip(groups, run_tasks(run_nested, tasks, "nested sampling"), strict=True):
        for index, run in zip(batch, found, strict=True):
            runs[order[index]].append(run)
    return runs
