"""The exact sum over completions, in which those with equal statistics are counted together."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bnppl.completion.cases import Cases, Statistics
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.weighted import Completions, resample
from bnppl.core.arrays import Floats, Ints

KEPT = 20_000  # distinct statistics; of more, a sample is kept
CHEAP_WORK, MAX_WORK = 200_000, 30_000_000  # sums of two partial statistics
# Of more completions than this, up to the order of equal rows, too few have equal statistics.
_WORTH_TRYING = 1e9
_MAX_NUMBERS = 3e8  # to evaluate the closed form of them all
_NUMBERS_AT_ONCE = 2**20


class _Step(NamedTuple):
    """Each partial sum is an `earlier` one, with one of the `splits` of a case among its ways."""

    splits: Floats
    earlier: Ints
    split: Ints


def exact_sum(conjugate: Conjugate, max_work: int, rng: np.random.Generator) -> Completions | None:
    """None if a continuous cell is missing, or the sum would take more than `max_work`."""
    cases = conjugate.component.cases
    if any(stack.unknowns for stack in cases.stacks):
        return None
    sizes = gammaln(cases.repeats + cases.ways) - gammaln(cases.repeats + 1) - gammaln(cases.ways)
    if sizes.sum() > math.log(_WORTH_TRYING):
        max_work = min(max_work, CHEAP_WORK)
    if (sizes + np.log(cases.ways)).max(initial=0) > math.log(min(max_work, 10 * CHEAP_WORK)):
        return None
    numbers = 1 + sum(cases.cells.shape) + sum(count * width**2 for count, width in cases.shapes)
    if (found := _distinct_statistics(cases, max_work, _MAX_NUMBERS / numbers)) is None:
        return None
    steps, log_weights = found

    def statistics(index: Ints) -> Statistics:
        taken = [np.zeros((0, len(index)))]
        for step in reversed(steps):
            taken.append(step.splits[:, step.split[index]])
            index = step.earlier[index]
        return cases.statistics(np.concatenate(taken[::-1]))

    every = np.arange(len(log_weights))
    for chunk in np.array_split(every, -(-len(every) * numbers // _NUMBERS_AT_ONCE)):
        if len(chunk):
            log_weights[chunk] += conjugate.log_evidence(statistics(chunk))
    if len(every) <= (most := max(1, min(KEPT, 8 * _NUMBERS_AT_ONCE // numbers))):
        return Completions(conjugate, statistics(every), log_weights[None])
    kept = resample(softmax(log_weights)[None], most, rng)
    even = np.full((1, most), logsumexp(log_weights) - math.log(most))
    return Completions(conjugate, statistics(kept), even, whole=False)


def _distinct_statistics(
    cases: Cases, max_work: int, most: float
) -> tuple[list[_Step], Floats] | None:
    """The steps that reach each, and the log of the number of completions that have it."""
    marks = _marks(cases)
    keys, log_counts, steps = np.zeros(1, np.uint64), np.zeros(1), []
    for repeats, own in zip(cases.repeats, np.split(marks, np.cumsum(cases.ways)), strict=False):
        splits = _splits(int(repeats), len(own))
        if (max_work := max_work - len(keys) * len(splits)) < 0:
            return None
        orders = gammaln(repeats + 1) - gammaln(splits + 1).sum(1)
        # The keys are sorted, so the stable sort only merges a run for each split.
        sums = ((splits.astype(np.uint64) @ own)[:, None] + keys).ravel()
        order = np.argsort(sums, kind="stable")
        sums, logs = sums[order], (orders[:, None] + log_counts).ravel()[order]
        first = np.flatnonzero(np.append(True, sums[1:] != sums[:-1]))
        split, earlier = np.divmod(order[first].astype(np.int32), np.int32(len(keys)))
        steps.append(_Step(splits.T.astype(float), earlier, split))
        keys, log_counts = sums[first], np.logaddexp.reduceat(logs, first)
        if len(keys) > most:
            return None
    return steps, log_counts


def _marks(cases: Cases) -> Ints:
    """A random 64-bit number for each way, whose sums are equal where the statistics are."""
    rng, cells = np.random.default_rng(0), cases.cells
    marks = rng.integers(2**64, size=cells.shape[0], dtype=np.uint64)
    # Continuous values differ from case to case, so those ways keep a mark of their own.
    marks *= np.repeat(
        [bool(stack.regressed) for stack in cases.stacks],
        [len(stack.repeats) * stack.ways for stack in cases.stacks],
    ).astype(np.uint64)
    return marks + cells.astype(np.uint64) @ rng.integers(
        2**64, size=cells.shape[1], dtype=np.uint64
    )


def _splits(repeats: int, ways: int) -> Ints:
    """Every way to write `repeats` as an ordered sum of so many whole numbers."""
    if ways == 1:
        return np.array([[repeats]])
    if repeats == 1:
        return np.eye(ways, dtype=int)
    bars = np.array(list(itertools.combinations(range(repeats + ways - 1), ways - 1)))
    return np.diff(bars, prepend=-1, append=repeats + ways - 1) - 1
