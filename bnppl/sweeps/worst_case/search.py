"""The breakdown point of each conclusion under contamination."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.parallel import run_tasks
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.sweeps.worst_case import contamination
from bnppl.sweeps.worst_case.cells import Cells, Margins
from bnppl.sweeps.worst_case.contamination import Effort, Part
from bnppl.sweeps.worst_case.contrasts import Contrast, Odds
from bnppl.sweeps.worst_case.correlations import Increments

_THOROUGH_ABSENT = 60  # the absent arcs with the closest odds; the others get a lighter search
_IN_A_TASK = 16
# Beyond these, differences of log gammas and of determinants lose the digits that matter here.
_STRONGEST, _WEAKEST = 1e8, 1e-200


class Found(NamedTuple):
    not_tested: str = ""
    safe: float | None = None
    searched: float | None = None
    epsilon: float | None = None
    q: Sequence[tuple[Part, Floats]] = ()


def contaminations(
    prior: ResolvedPrior, contrasts: Sequence[Contrast], odds: Sequence[Odds], seed: int
) -> list[Found]:
    absent = [k for k, contrast in enumerate(contrasts) if not contrast.present]
    light = set(sorted(absent, key=lambda k: abs(odds[k].log_odds))[_THOROUGH_ABSENT:])
    work = [
        (*stated, contamination.LIGHT if k in light else contamination.THOROUGH, [seed, k])
        for k, stated in enumerate(zip(contrasts, odds, strict=True))
    ]
    tasks = [work[at : at + _IN_A_TASK] for at in range(0, len(work), _IN_A_TASK)]
    found = run_tasks(partial(_search, prior), tasks, "searching for the worst prior")
    return [own for part in found for own in part]


def _search(
    prior: ResolvedPrior, work: Sequence[tuple[Contrast, Odds, Effort, list[int]]]
) -> list[Found]:
    makers: list[Margins | Increments] = [Margins(prior.dirichlet)] if prior.dirichlet else []
    makers += [Increments(prior.normal_wishart)] if prior.normal_wishart else []
    return [_least(prior, makers, *own) for own in work]


def _least(
    prior: ResolvedPrior,
    makers: Sequence[Margins | Increments],
    contrast: Contrast,
    odds: Odds,
    effort: Effort,
    seed: list[int],
) -> Found:
    if reason := _obstacle(prior, [node for (node, _), _ in contrast.pairs], odds):
        return Found(reason)
    rng, parts = np.random.default_rng(seed), list[Part]()
    signed = [
        own for pair in contrast.pairs for own in zip(pair, (odds.side, -odds.side), strict=True)
    ]
    for maker in makers:
        parts += maker.parts([own for own in signed if prior.of(own[0][0]) is maker.prior], rng)
    if not parts and any(prior.likelihood(node).kind for ((node, _), _) in signed):
        return Found("a regression's prior comes from no joint distribution")
    if not parts and any(
        node not in prior.table.states and parents for (node, parents), _ in signed
    ):
        return Found("it involves no correlation between continuous variables")
    if any(isinstance(part, Cells) and part.stated.min() < _WEAKEST for part in parts):
        return Found("some cells have too small a prior probability to compute with")
    safe = contamination.safe_epsilon(parts, odds)
    if (found := contamination.breakdown(parts, odds, safe, effort, rng)) is None:
        return Found("", safe, effort.largest)
    return Found("", safe, effort.largest, found[0], list(zip(parts, found[1], strict=True)))


def _obstacle(prior: ResolvedPrior, nodes: Sequence[str], odds: Odds) -> str:
    if not odds.side:
        return "the odds are even, so there is no conclusion to overturn"
    for node in (node for node in nodes if not prior.likelihood(node).kind):
        model = prior.of(node)
        if isinstance(model, Dirichlet) and model.rule is None:
            strength = model.ess(node)
        elif isinstance(model, NormalWishart) and model.joint and model.spec.formula == "2014":
            strength = model.alpha_w
        else:
            return "this needs BDe, or BGe with one strength, on the columns as they are"
        if strength > _STRONGEST:
            return f"this needs an equivalent sample size of at most {_STRONGEST:g}"
    return ""
