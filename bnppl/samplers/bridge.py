"""The bridge estimator. Blocks with one mode are sampled many at once, from that mode."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.parallel import run_tasks
from bnppl.samplers import hmc, ladder
from bnppl.samplers.estimate import BUDGET, CHAINS, DRAWS, BlockEstimate, Request, batches
from bnppl.samplers.large_bridge import run_large_bridge
from bnppl.samplers.lattice import lattice_size, normal_scores
from bnppl.samplers.meng_wong import judged_bridges
from bnppl.samplers.mixture_bridge import BlockTask, run_mixture_bridge, within_reach
from bnppl.samplers.proposal import Proposal, refit_factor
from bnppl.samplers.target import Block, BlocksTask, Target, sharers

MAX_DIMENSION = 1000
_MAX_BOOST = 16.0  # over the stated effort, to reach the target error
_MARGIN = 0.85  # so that a discrepancy of five times the target error is caught
_RETRIES = len(hmc.TUNINGS) - 1
_SEPARATE_MODES = 1.1  # an R-hat above this is not put down to short chains
_DEAR = BUDGET / (2.5 * CHAINS * DRAWS * 30)  # seconds for one evaluation
_PROPOSALS, _PROPOSALS_AT_ONCE = 2**12, 2**16
_WIDENING = 0.45
_MAX_IN_FLOAT64 = 3000  # blocks


def reaches(block: Block, request: Request) -> bool:
    """It can start from a mode, however far that is from the prior."""
    return True


def estimate(blocks: Sequence[Block], request: Request) -> list[BlockEstimate]:
    """A block whose chains settle apart is searched for modes after all, starting from those.

    One that is too large to search is sampled as if it had one mode, and its resolution says so.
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


def _run_alone(task: BlockTask) -> BlockEstimate | None:
    """A block with a depth falls back on its modes here, and any other among its like."""
    block, request, _ = task
    found = run_mixture_bridge(task) if within_reach(block, request) else None
    if block.symmetry and (found is None or found.problems) and ladder.affordable(block, request):
        return ladder.run_ladder(task, found)
    return run_large_bridge(task) if found is None and block.depth is not None else found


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
        work = _run_compactly if len(blocks) > _MAX_IN_FLOAT64 else run_bridge
        label = "bridge sampling" + (", again" if stage else "")
        for batch, some in zip(groups, run_tasks(work, tasks, label), strict=True):
            estimates.update(zip(batch, some, strict=True))

        found = [estimates[b] for b in range(len(blocks))]
        failing = np.array([bool(own.problems) for own in found])
        apart = np.array([_apart(own) for own in found])
        # Divergences call for shorter steps alone, and anything else for longer chains too.
        short = np.array([any("diverged" not in text for text in own.problems) for own in found])
        retry = failing & ~apart & np.where(short, lengthened < _RETRIES, attempt < _RETRIES)
        # A longer run of a dear block would overrun the budget.
        retry &= boost * [block.seconds for block in blocks] < _DEAR
        wanted, lengthened = np.where(retry & short, 2.5 * boost, boost), lengthened + retry * short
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
def run_bridge(task: BlocksTask) -> list[BlockEstimate]:
    target, rng = Target(task.blocks), np.random.default_rng(task.seed)
    tuning, count = hmc.TUNINGS[task.attempt], max(8, round(DRAWS * task.effort))
    state = hmc.warm_up(target, rng, tuning, window=max(8, count // 12))
    state, early = hmc.sample(target, rng, state, tuning, count // 2)
    draws = hmc.sample(target, rng, state, tuning, count)[1]

    fitting = early.points.reshape(target.size, -1, target.dimension)
    factor = refit_factor(fitting, state.factor, fitting.shape[1] / 3)
    proposal = Proposal.fit(fitting, factor, knots=9)
    # A proposal costs one evaluation and a draw costs several gradients, so take more of them.
    proposals = _PROPOSALS * min(2 ** (target.dimension - 1), 4) * count // DRAWS
    size = lattice_size(proposals, target.dimension)
    if size > 1:
        # A lattice is exact enough in the bulk, but puts few points in the tails.
        proposal = proposal.widened(1 + _WIDENING / target.dimension**0.5)
    flat = draws.points.reshape(target.size, -1, target.dimension)
    at_draws = draws.log_density - proposal.scores(flat)[1].reshape(draws.log_density.shape)
    at_proposals = _proposal_ratios(target, rng, proposal, proposals // size, size)
    return judged_bridges(at_draws, at_proposals, draws.points, draws.diverging)


def _run_compactly(task: BlocksTask) -> list[BlockEstimate]:
    """The draws of thousands of sticks would be most of a check's memory."""
    found = run_bridge(task)
    if task.blocks[0].dimension > 1:
        return found
    return [e if e.draws is None else replace(e, draws=e.draws.astype(np.float32)) for e in found]


def _proposal_ratios(
    target: Target, rng: np.random.Generator, proposal: Proposal, copies: int, size: int
) -> Floats:
    """(blocks, copies, size) values of log(density / proposal)."""
    unit, count = max(size, 512), copies * size
    batch = unit * max(1, _PROPOSALS_AT_ONCE // (unit * target.size * target.dimension))
    ratios = []
    for done in range(0, count, batch):
        shape = (target.size, min(batch, count - done), target.dimension)
        points, log_proposal = proposal.points(normal_scores(rng, shape, size))
        ratios.append(target.log_density(points) - log_proposal)
    return np.concatenate(ratios, axis=1).reshape(target.size, copies, size)
