"""The evidence of incomplete data as a smooth function of the prior.

Completions are drawn under a few priors, the anchors. Under any other prior they are weighted by
the ratio of the closed forms, from the nearest anchor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bnppl.completion.cases import Statistics
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.enumeration import CHEAP_WORK, exact_sum
from bnppl.completion.layout import Component
from bnppl.completion.sequential import sampled_sum
from bnppl.completion.weighted import Completions
from bnppl.core.arrays import Floats
from bnppl.likelihoods.binding import ResolvedPrior

TARGET_SE, BUDGET = 0.04, 5.0  # for one anchor; the budget is in estimated seconds
_MAX_ANCHORS, _NEIGHBOURS, _PROBES = 120, 3, 64
_MAX_SPREAD = 0.7  # the standard deviation of the log weights
_MAX_DISTANCE = math.log(2)


class Anchoring(NamedTuple):
    """An anchor is set at each of the `required` priors, and at `others` that none serves."""

    component: Component
    required: Sequence[ResolvedPrior]
    others: Sequence[ResolvedPrior]
    seed: Sequence[int]


@dataclass(eq=False)
class Anchors:
    component: Component
    found: list[Completions] = field(default_factory=list)
    probes: list[Statistics] = field(default_factory=list)  # a few draws of each
    at_probes: list[Floats] = field(default_factory=list)

    @property
    def exact(self) -> bool:
        """Whether the first lists every completion, and so serves for every prior."""
        return self.found[0].whole and len(self.found[0].runs) == 1

    def nearest(self, conjugate: Conjugate) -> tuple[Completions, float, float]:
        """The best anchor for a prior, the spread of its log weights, and its remoteness.

        A weak prior can give draws that are all alike, whose weights then do not vary under any
        prior. So remoteness counts the distance between the priors too. An anchor serves up to 1.
        """
        if self.exact:
            return self.found[0], 0.0, 0.0
        distances = _distances([own.conjugate for own in self.found], conjugate)
        near = distances.argsort(kind="stable")[:_NEIGHBOURS].tolist()
        moved = conjugate.log_evidence(Statistics.joined([self.probes[k] for k in near]))
        spreads = (moved.reshape(-1, _PROBES) - [self.at_probes[k] for k in near]).std(1)
        remoteness = np.maximum(spreads / _MAX_SPREAD, distances[near] / _MAX_DISTANCE)
        best = int(remoteness.argmin())
        return self.found[near[best]], float(spreads[best]), float(remoteness[best])

    def estimate(self, prior: ResolvedPrior) -> tuple[float, float]:
        """The log evidence and its standard error, which grows where that is in doubt."""
        conjugate = Conjugate(self.component, prior)
        anchor, spread, remoteness = self.nearest(conjugate)
        found = anchor.under(conjugate)
        thinning = 0.0 if anchor.whole else spread / math.sqrt(anchor.log_weights.size)
        failed = float(np.nan_to_num(anchor.runs.std())) if anchor.problems else 0.0
        far = max(remoteness - 2, 0) ** 2 / 2
        return found.log_evidence, math.hypot(found.se, thinning, failed, far)


def _distances(anchors: Sequence[Conjugate], other: Conjugate) -> Floats:
    """For each, the largest log ratio of two concentrations, or its like for regressions."""
    gaps = [np.log([own.alpha / other.alpha for own in anchors])]
    for index, second in enumerate(other.regressions):
        first = [own.regressions[index] for own in anchors]
        ratios = np.array([own.whitening for own in first]) @ np.linalg.inv(second.whitening)
        gaps.append(2 * np.log(np.linalg.svd(ratios, compute_uv=False)))
        gaps.append(np.log([own.shape / second.shape for own in first]))
    return np.abs(np.hstack([own.reshape(len(anchors), -1) for own in gaps])).max(1, initial=0)


def set_anchors(task: Anchoring) -> Anchors:
    anchors, rng = Anchors(task.component), np.random.default_rng(task.seed)
    for number, prior in enumerate([*task.required, *task.others]):
        conjugate = Conjugate(task.component, prior)
        if anchors.found and (anchors.exact or len(anchors.found) >= _MAX_ANCHORS):
            break
        if number >= len(task.required) and anchors.nearest(conjugate)[2] <= 1:
            continue
        found = exact_sum(conjugate, CHEAP_WORK, rng) or sampled_sum(
            conjugate, [*task.seed, number], TARGET_SE, BUDGET
        )
        anchors.found.append(found)
        anchors.probes.append(found.draws(_PROBES, rng))
        anchors.at_probes.append(conjugate.log_evidence(anchors.probes[-1]))
    return anchors
