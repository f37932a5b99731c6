"""The stages through which sequential imputation passes, and their estimated cost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnppl.completion.cases import Cases
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.imputation import distribution
from bnppl.completion.layout import Component
from bnppl.core.arrays import Floats, Ints

_BATCH_VARIANCE = 0.04  # what the cases of one batch, by ignoring each other, add to a log weight
_MIN_BATCHES, _MAX_BATCHES = 20, 2000
_SWEEPS = 1.5  # for each stage, where nearly all of some family's cases are incomplete
_GOLDEN = (math.sqrt(5) - 1) / 2
_OUTLYING, _MAX_OUTLIERS = 8.0, 200  # the first is in nats below the median case
_FIRM_CLASS, _FIRM_CELL = 4.0, 1.0  # concentrations under which no class empties by chance
_LOOSENING, _MAX_LOOSENINGS = 0.08, 200  # a step in the logarithm of a concentration
_NUMBER_SECONDS = 8e-9  # a fixed estimate, so that budgets end alike on any machine


class Stage(NamedTuple):
    """The `new` cases arrive, so many `repeats` of each, and the prior becomes `conjugate`'s."""

    conjugate: Conjugate
    batch: Cases
    new: Ints
    repeats: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    stages: list[Stage]
    sweeps: float  # of moves, for each stage
    size: int  # the numbers in one particle's statistics
    seconds: float  # for one particle

    @property
    def conjugate(self) -> Conjugate:
        return self.stages[-1].conjugate


def schedules(conjugate: Conjugate) -> list[Schedule]:
    """The direct one, and for a hidden node under a weak prior also one that starts firmer.

    Under a weak prior the first cases can leave a class empty, and moves cannot fill it again.
    The second schedule keeps the classes filled until all cases are in, and then loosens the
    prior. It can in turn fail to empty a class that the data do not need.
    """
    cases, arrivals = conjugate.component.cases, list(_arrivals(conjugate))
    batches = [
        cases.repeated(np.bincount(*own, len(cases.repeats)).astype(float)) for own in arrivals
    ]
    direct = [Stage(conjugate, batch, *own) for batch, own in zip(batches, arrivals, strict=True)]
    gap = np.log(np.maximum(_firm(conjugate.component), conjugate.alpha) / conjugate.alpha)
    if gap.max(initial=0) <= math.log(_FIRM_CLASS):
        return [_priced(direct)]
    shares = np.linspace(1, 0, 1 + min(math.ceil(gap.max() / _LOOSENING), _MAX_LOOSENINGS))
    first, *later = (
        conjugate.with_alpha(conjugate.alpha * np.exp(share * gap)) for share in shares
    )
    nothing = cases.repeated(0 * cases.repeats), np.zeros(0, int), np.zeros(0)
    firm = [stage._replace(conjugate=first) for stage in direct]
    return [_priced(direct), _priced(firm + [Stage(own, *nothing) for own in later])]


def _firm(component: Component) -> Floats:
    """For each cell of a family with a hidden node, its concentration at the start."""
    floors = [
        np.full(own.counts.size, _FIRM_CLASS if own.node in component.hidden else _FIRM_CELL)
        * bool({own.node, *own.given} & {*component.hidden})
        for own in component.tables
    ]
    return np.concatenate([[], *floors])[:, None]


def _priced(stages: list[Stage]) -> Schedule:
    component = stages[-1].conjugate.component
    cases, (known, added, _) = component.cases, _family_sizes(component)
    size = 1 + cases.cells.shape[1] + sum(count * (width**2 + 20) for count, width in cases.shapes)
    sweeps = _SWEEPS * float((added / (known + added).clip(1)).max()) ** 2
    # A sweep covers the distinct cases that have arrived.
    covered = (np.cumsum([own.repeats.sum() for own in stages]) / len(cases.repeats)).clip(0, 1)
    work = sum(own.batch.work for own in stages) + sweeps * cases.work * covered.sum()
    seconds = _NUMBER_SECONDS * (2 * work + 5 * size * len(stages) * (1 + sweeps))
    return Schedule(stages, sweeps, size, float(seconds))


def _family_sizes(component: Component) -> Floats:
    """Each family's complete rows, incomplete cases and parameters."""
    sizes = [(f.counts.sum(), f.cases, f.counts.size - len(f.counts)) for f in component.tables]
    for own in component.regressions:
        parameters = len(own.configurations) * (len(own.variables) + 1)
        sizes.append((sum(moments.rows for moments in own.moments), own.cases, parameters))
    return np.array(sizes, float).T


def _arrivals(conjugate: Conjugate) -> Iterator[tuple[Ints, Floats]]:
    """Every case's copies are spread evenly over the time from 0 to 1.

    So the cases seen so far are always like the whole table, and the posterior narrows without
    wandering. A batch is small beside the rows that its families have seen.
    """
    (known, added, parameters), repeats = (
        _family_sizes(conjugate.component),
        conjugate.component.cases.repeats.copy(),
    )
    total, outliers = repeats.sum(), _outliers(conjugate)
    yield from ((np.array([case]), np.ones(1)) for case in outliers)
    repeats[outliers] -= 1
    phases = (np.arange(1, len(repeats) + 1) * _GOLDEN) % 1
    time, before = 0.0, np.zeros(len(repeats))
    while time < 1:
        seen = (known + added * time).clip(1)
        growth = float(np.minimum(parameters, seen) @ (added / seen) ** 2)
        step = math.sqrt(_BATCH_VARIANCE / max(growth, 1e-12))
        step = min(max(step, 1 / total, time * math.log(total) / _MAX_BATCHES), 1 / _MIN_BATCHES)
        time = min(time + step, 1)
        now = np.floor(repeats * time + phases) if time < 1 else repeats
        new = np.flatnonzero(now > before)
        counts = (now - before)[new]
        if step * total < 2:
            yield from ((np.array([case]), np.ones(1)) for case in new.repeat(counts.astype(int)))
        elif len(new):
            yield new, counts
        before = now


def _outliers(conjugate: Conjugate) -> Ints:
    """An outlier's weight varies wildly between particles, so it comes while they are alike."""
    cases = conjugate.component.cases
    if not cases.shapes:
        return np.zeros(0, int)
    found = distribution(cases, conjugate.predictive(cases.nothing(1))).by_case[:, 0]
    worst = np.argsort(found)[:_MAX_OUTLIERS]
    return worst[found[worst] < np.median(found) - _OUTLYING]
