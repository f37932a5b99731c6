"""The bridge estimator: which chains sample each block, and which blocks are sampled again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.parallel import run_tasks
from bnppl.samplers import hmc, ladder
from bnppl.samplers.bridge_driver import AFTER_A_FAILURE, run_bridge
from bnppl.samplers.estimate import (
    BUDGET,
    CHAINS,
    DRAWS,
    BlockEstimate,
    Failure,
    Request,
    batches,
)
from bnppl.samplers.mode_chains import BatchChains, LargeChains
from bnppl.samplers.population_chains import PopulationChains
from bnppl.samplers.search import search, within_reach
from bnppl.samplers.target import Block, BlocksTask, BlockTask, Target, sharers

MAX_DIMENSION = 1000
_MAX_BOOST = 16.0  # over the stated effort, to reach the target error
_MARGIN = 0.85  # so that a discrepancy of five times the target error is caught
_RETRIES = len(hmc.TUNINGS) - 1
_SEPARATE_MODES = 1.1  # an R-hat above this is not put down to short chains
_DEAR = BUDGET / (2.5 * CHAINS * DRAWS * 30)  # seconds for one evaluation
_MAX_IN_FLOAT64 = 3000  # blocks


def reaches(block: Block, request: Request) -> bool:
    """It can start from a mode, however far that is from the prior."""
    return True


def estimate(blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
    """A block whose chains settle apart is searched for modes after all, starting from those.

    One that could not be searched is sampled as if it had one mode, and its resolution says so.
    """
    among = sharers(blocks)

    def searched(seen: Mapping[int, Floats | None]) -> dict[int, BlockEstimate]:
        shares = {b: request.for_block(4, b, of=among[b]) for b in seen}
        tasks = [BlockTask(blocks[b], shares[b], draws) for b, draws in seen.items()]
        outcomes = zip(seen, run_tasks(_run_alone, tasks, "bridge sampling"), strict=True)
        return {b: own for b, own in outcomes if own is not None}

    plain = [block.unimodal and request.sampler == "hmc" for block in blocks]
    found = searched({b: None for b in range(len(blocks)) if not plain[b]})
    if rest := [b for b in range(len(blocks)) if b not in found]:
        share = request._replace(target_se=request.target_se * (len(rest) / among[rest[0]]) ** 0.5)
        for b, own in zip(rest, _from_modes([blocks[b] for b in rest], share), strict=True):
            found[b] = own if blocks[b].unimodal else replace(own, resolution=1.0)
    found |= searched({b: found[b].draws for b in rest if plain[b] and _apart(found[b])})
    return [found[b] for b in range(len(blocks))]


@np.errstate(all="ignore")
def _run_alone(task: BlockTask) -> BlockEstimate | None:
    """None for one of bnppl's small blocks whose search failed. It is left to a batch."""
    block, request, seen = task
    target, rng, found = Target([block]), np.random.default_rng(request.seed), None
    if within_reach(block, request):
        searched = search(target, rng, request, seen)
        if searched.population is not None:
            [found] = run_bridge(PopulationChains(target, rng, request, searched))
        elif block.is_users:
            [found] = run_bridge(LargeChains(block, request))
            found = found.failing(searched.failures)
    if block.symmetry and (found is None or found.failures) and ladder.affordable(block, request):
        return ladder.run_ladder(task, found)
    if found is None and block.depth is not None:
        [found] = run_bridge(LargeChains(block, request))
    return found


def _apart(found: BlockEstimate) -> bool:
    return (found.max_rhat or 0) > _SEPARATE_MODES


def _from_modes(blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
    """Blocks that fail their diagnostics, or add most to the error, are sampled again."""
    seed, target_se, effort, *_ = request
    estimates: dict[int, BlockEstimate] = {}
    boost, (attempt, lengthened) = np.ones(len(blocks)), np.zeros((2, len(blocks)), int)
    pending = np.arange(len(blocks))
    for stage in range(2 * _RETRIES + 2):
        room = 160 / np.maximum(boost * effort, 1)
        most = 16 if len(pending) <= 64 else 64  # a few blocks are still shared between cores
        groups = batches(
            (
                b,
                (blocks[b].signature, boost[b], attempt[b]),
                min(most, int(room[b] / blocks[b].cost)),
            )
            for b in pending.tolist()
        )
        tasks = [
            BlocksTask(
                [blocks[b] for b in batch],
                [*seed, 0, stage, batch[0]],
                effort * boost[batch[0]],
                attempt[batch[0]],
            )
            for batch in groups
        ]
        work = _run_compactly if len(blocks) > _MAX_IN_FLOAT64 else run_batch
        label = "bridge sampling" + (", again" if stage else "")
        for batch, some in zip(groups, run_tasks(work, tasks, label), strict=True):
            estimates.update(zip(batch, some, strict=True))

        found = [estimates[b] for b in range(len(blocks))]
        failing = np.array([bool(own.failures) for own in found])
        apart = np.array([_apart(own) for own in found])
        # Divergences call for shorter steps alone, and anything else for longer chains too.
        short = np.array([bool(own.failures.keys() - {Failure.DIVERGENCES}) for own in found])
        retry = failing & ~apart & np.where(short, lengthened < _RETRIES, attempt < _RETRIES)
        # A longer run of a dear block would overrun the budget.
        retry &= boost * [block.seconds for block in blocks] < _DEAR
        wanted = np.where(retry & short, AFTER_A_FAILURE * boost, boost)
        lengthened = lengthened + retry * short
        if not (failing & ~retry & ~apart).any():
            variance = np.array([own.se**2 for own in found])
            wanted = np.maximum(
                wanted, _boost_for(np.where(failing, 0, variance), boost, target_se)
            )
        pending = np.flatnonzero((retry | (wanted > boost)) & ~apart)
        boost, attempt = wanted, np.minimum(attempt + retry, _RETRIES)
        if not len(pending):
            break
    return found


def _boost_for(variance: np.ndarray, boost: np.ndarray, target_se: float) -> np.ndarray:
    """The boosts, in powers of two, that should bring the total error safely under the target."""
    if variance.sum() <= (_MARGIN * target_se) ** 2:
        return boost
    spread = np.sqrt(variance * boost)
    ideal = spread * spread.sum() / (_MARGIN**2 * target_se) ** 2
    return np.minimum(2 ** np.ceil(np.log2(ideal.clip(1))), _MAX_BOOST)


@np.errstate(all="ignore")
def run_batch(task: BlocksTask) -> list[BlockEstimate]:
    return run_bridge(BatchChains(task))


def _run_compactly(task: BlocksTask) -> list[BlockEstimate]:
    """The draws of thousands of sticks would be most of a check's memory."""
    found = run_batch(task)
    if task.blocks[0].dimension > 1:
        return found
    return [e if e.draws is None else replace(e, draws=e.draws.astype(np.float32)) for e in found]
