"""A user's model estimated with as much taken out as possible, or else in the next best way."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Ints
from bnppl.core.parallel import run_tasks
from bnppl.samplers.estimate import BlockEstimate, Failure, Method, Request
from bnppl.samplers.marginal.continuous import IntegratedOut
from bnppl.samplers.marginal.correction import CorrectionTask, corrected
from bnppl.samplers.marginal.discrete import SummedOut, summed_out
from bnppl.samplers.marginal.plans import MIN_GROUPS, plans
from bnppl.samplers.marginal.rules import Shape
from bnppl.samplers.marginal.terms import ModelTerms
from bnppl.samplers.search import MAX_TEMPERED_DIMENSION
from bnppl.samplers.target import Block

_MAX_SECONDS = 0.05  # estimated, for one evaluation at an effort of 1

Estimates = dict[Method, BlockEstimate]
# It is given a block, and the coordinates of the user's model that the block keeps.
Estimator = Callable[[Block, Ints], Estimates]
Reduction = IntegratedOut | SummedOut | None


class Attempt(NamedTuple):
    estimates: Estimates  # whose draws are of the whole model
    taken_out: tuple[str, ...]  # the sites that were summed or integrated out


def attempts(
    block: Block, estimator: Estimator, request: Request, integrate: bool
) -> Iterator[Attempt]:
    """Best first. A quadrature that proves too rough is refined before the next way is tried."""
    [ways] = run_tasks(_ways, [(block, request, integrate)], "finding local variables")
    for way in ways:
        attempt = _attempt(block, way, estimator, request)
        yield attempt
        rough = any(Failure.LOCAL_INTEGRAL in own.failures for own in attempt.estimates.values())
        if rough and isinstance(way, IntegratedOut) and way.shape != Shape.QUADRATIC:
            refined = replace(way, refined=True)
            if _affordable(refined, request):
                yield _attempt(block, refined, estimator, request)


@np.errstate(all="ignore")
def _ways(task: tuple[Block, Request, bool]) -> list[Reduction]:
    block, request, integrate = task
    rng, terms = np.random.default_rng([*request.seed, 10]), ModelTerms(block)
    summed = summed_out(terms, rng) if block.outline.states else None
    sizes = [own.stop - own.start for own in block.outline.coordinates.values()]
    if not integrate or max(sizes, default=0) < MIN_GROUPS:
        return [summed]
    ways = [way for way in plans(summed or terms, rng) if not way or _affordable(way, request)]
    if len(ways) > 1 and (summed or block).dimension > MAX_TEMPERED_DIMENSION:
        ways.remove(None)  # it could not be sound
    return [way or summed for way in ways]


def _affordable(way: IntegratedOut, request: Request) -> bool:
    return Block(way, {}).seconds <= _MAX_SECONDS * max(request.effort, 1)


def _attempt(block: Block, way: Reduction, estimator: Estimator, request: Request) -> Attempt:
    if way is None:
        return Attempt(estimator(block, np.arange(block.dimension)), ())
    kept = way.reduced.kept
    if isinstance(way, IntegratedOut) and isinstance(way.inner, SummedOut):
        kept = way.inner.reduced.kept[kept]
    found: Mapping[Method, BlockEstimate] = estimator(Block(way, {}), kept)
    tasks = [
        CorrectionTask(way, own, block.outline.values, [*request.seed, 11, k], request.effort)
        for k, own in enumerate(found.values())
    ]
    whole = run_tasks(corrected, tasks, "drawing the local variables")
    places = block.outline.coordinates
    taken_out = tuple(
        n for n, own in places.items() if own.stop > own.start and own.start not in kept
    )
    return Attempt(dict(zip(found, whole, strict=True)), taken_out)
