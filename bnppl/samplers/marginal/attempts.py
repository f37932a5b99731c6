"""A user's model estimated with as much taken out as possible, or else in the next best way."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.core.parallel import run_tasks
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.estimate import BlockEstimate, Failure, Method, Request, faults
from bnppl.samplers.marginal.continuous import IntegratedOut
from bnppl.samplers.marginal.correction import CorrectionTask, corrected
from bnppl.samplers.marginal.discrete import SummedOut, find_discrete, summed_out
from bnppl.samplers.marginal.plans import MAX_IRREGULAR, MIN_GROUPS, plans, with_labels
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.marginal.terms import ModelTerms
from bnppl.samplers.search import MAX_TEMPERED_DIMENSION
from bnppl.samplers.target import Block

_MAX_SECONDS = 0.05  # estimated, for one evaluation at an effort of 1
_OF_THE_INTEGRAL = {Failure.LOCAL_INTEGRAL, Failure.LOCAL_MODES}

Estimates = dict[Method, BlockEstimate]
# It is given a block, and the coordinates of the user's model that the block keeps.
Estimator = Callable[[Block, Ints], Estimates]
Reduction = IntegratedOut | SummedOut | None


class Attempt(NamedTuple):
    estimates: Estimates  # whose draws are of the whole model
    taken_out: tuple[str, ...]  # the sites that were summed or integrated out


def attempts(
    block: Block, estimator: Estimator, request: Request, integrate: bool, given_draws: bool
) -> Iterator[Attempt]:
    """Best first. An integral that proves too rough is refined before the next way is tried.

    A rough integral still bounds the evidence from below, so a later way must reach that bound.
    """
    [ways] = run_tasks(_ways, [(block, request, integrate)], "finding local variables")
    bound = -math.inf
    while ways:
        way = ways.pop(0)
        estimates, taken_out = _attempt(block, way, estimator, request, given_draws)
        yield Attempt({m: _above(own, bound) for m, own in estimates.items()}, taken_out)
        rough = [own for own in estimates.values() if own.failures.keys() & _OF_THE_INTEGRAL]
        for own in rough:
            if own.failures.keys() <= _OF_THE_INTEGRAL:
                bound = max(bound, own.log_evidence - allowed_gap(own.se, own.log_evidence))
        if rough and isinstance(way, IntegratedOut):
            better = _refined(way, any(Failure.LOCAL_MODES in own.failures for own in rough))
            ways[:0] = [better] if better and _affordable(better, request) else []


def _refined(way: IntegratedOut, has_modes: bool) -> IntegratedOut | None:
    if has_modes:
        return replace(way, shape=Shape.IRREGULAR) if way.rows.shape[1] <= MAX_IRREGULAR else None
    if way.shape == Shape.QUADRATIC:
        return replace(way, shape=Shape.CONCAVE)
    return None if way.refined else replace(way, refined=True)


def _above(estimate: BlockEstimate, bound: float) -> BlockEstimate:
    gap = bound - estimate.log_evidence
    lower = f"it is at least {gap:.2g} nats below an integral over the local variables"
    missed = gap > allowed_gap(estimate.se, bound) and not estimate.failures
    return estimate.failing(faults((Failure.MISSED_MASS, missed, lower)))


@np.errstate(all="ignore")
def _ways(task: tuple[Block, Request, bool]) -> list[Reduction]:
    block, request, integrate = task
    rng, terms = np.random.default_rng([*request.seed, 10]), ModelTerms(block)
    discrete = find_discrete(terms, rng) if block.outline.states else None
    summed = summed_out(terms, discrete) if discrete else None
    places = block.outline.coordinates
    sizes = [own.stop - own.start for n, own in places.items() if n not in block.outline.states]
    if not integrate or max(sizes, default=0) < MIN_GROUPS:
        return [summed]
    ways = plans(summed or terms, rng)
    labelled = with_labels(terms, discrete, rng) if discrete else None
    if labelled and labelled.dimension <= (ways[0] or summed or block).dimension:
        ways.insert(0, labelled)
    ways = [way for way in ways if not way or _affordable(way, request)]
    if len(ways) > 1 and (summed or block).dimension > MAX_TEMPERED_DIMENSION:
        ways.remove(None)  # it could not be sound
    return [way or summed for way in ways]


def _affordable(way: IntegratedOut, request: Request) -> bool:
    return Block(way, {}).seconds <= _MAX_SECONDS * max(request.effort, 1)


def _attempt(
    block: Block, way: Reduction, estimator: Estimator, request: Request, given_draws: bool
) -> Attempt:
    if way is None:
        return Attempt(estimator(block, np.arange(block.dimension)), ())
    kept = way.reduced.kept
    if isinstance(way, IntegratedOut) and isinstance(way.inner, SummedOut):
        kept = way.inner.reduced.kept[kept]
    found: Mapping[Method, BlockEstimate] = estimator(Block(way, {}), kept)
    tasks = [
        CorrectionTask(
            way, own, block.outline.values, [*request.seed, 11, k], request.effort, given_draws
        )
        for k, own in enumerate(found.values())
    ]
    whole = run_tasks(corrected, tasks, "drawing the local variables")
    places = block.outline.coordinates
    taken_out = tuple(
        n for n, own in places.items() if own.stop > own.start and own.start not in kept
    )
    return Attempt(dict(zip(found, whole, strict=True)), taken_out)
