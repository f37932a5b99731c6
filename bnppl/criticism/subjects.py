"""Many small groups, such as the visits of patients: are the rows of one subject alike?

A parameter for each subject cannot be estimated, so this is a score test for a random effect. It
sums the products of the residuals over the pairs of rows within each subject.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import POWER, HypothesisTest, percent, untested
from bnppl.criticism.contingency import CountFit
from bnppl.criticism.findings import Finding, Panel, quantile_bins
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.criticism.residuals import MAX_ADDED_TERMS, ResidualFit

MIN_SUBJECTS = 20
ROWS_FOR_A_GROUP = 20  # a smaller group cannot have parameters of its own
_MAX_SUMMARIES = 8  # the states of one node that are tested
_MIN_SKEWNESS = 1e-3  # keeps the gamma distribution's shape finite


class Resemblance(NamedTuple):
    """How alike the residuals of one subject's rows are."""

    p_value: float
    correlation: float  # the intraclass correlation: the share of the variance between subjects
    se: float  # of the correlation, if there is none


def are_subjects(groups: int, rows: int) -> bool:
    """Whether the groups are too many, or too small, to have parameters of their own."""
    return groups > MAX_ADDED_TERMS or (groups >= MIN_SUBJECTS and rows < ROWS_FOR_A_GROUP * groups)


def resemblance(
    residuals: Floats, fitted: Floats, subjects: Ints, weights: Floats
) -> Resemblance | None:
    """Test the sum of products against the gamma distribution with its first three cumulants.

    A rare state or a skewed column gives that sum a long tail, which the third cumulant follows.
    Each row's moments are those of the rows with a similar fitted value, so the variance need not
    be constant. None if no subject has two rows that could vary.
    """
    bins = quantile_bins(fitted.round(10))
    variance, third = (
        (np.bincount(bins, weights * residuals**power) / np.bincount(bins, weights))[bins]
        for power in (2, 3)
    )

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(subjects, weights * values), float)

    def pairs(values: Floats) -> Floats:
        return (total(values) ** 2 - total(values**2)) / 2

    sizes = np.bincount(subjects, weights)
    scale = (sizes > 1) / sizes.clip(1)  # so that the pairs of a large subject do not dominate
    second_cumulant = float(scale**2 @ pairs(variance))
    if second_cumulant < 1e-12:
        return None
    sums = [total(variance**power) for power in (1, 2, 3)]
    triangles = sums[0] ** 3 - 3 * sums[0] * sums[1] + 2 * sums[2]
    skewness = float(scale**3 @ (pairs(third) + triangles)) / second_cumulant**1.5
    shape = 4 / max(skewness, _MIN_SKEWNESS) ** 2
    products = scale * pairs(residuals)
    # A continuity correction, so that one pair of rare values raises no alarm.
    z = (products.sum() - max(products.max(), 0) / 2) / math.sqrt(second_cumulant)
    p_value = special.gammaincc(shape, max(shape + z * math.sqrt(shape), 0))

    within = total(residuals**2) - total(residuals) ** 2 / sizes.clip(1)
    correlation = 1 - within.sum() / (scale * sizes * (sizes - 1)).sum() / np.average(
        residuals**2, weights=weights
    )
    se = math.sqrt(second_cumulant) / float(scale @ pairs(np.sqrt(variance)))
    return Resemblance(float(p_value), float(np.clip(correlation, 0, 1)), se)


def subject_test(
    fit: ResidualFit | CountFit | GeneralisedFit, group: str, subjects: Ints, weights: Floats
) -> HypothesisTest | Finding:
    """`subjects` and `weights` have a value for each stored row of the table."""
    summaries = itertools.islice(fit.deviations(), _MAX_SUMMARIES)
    results = (
        resemblance(*summary, subjects[fit.rows], weights[fit.rows]) for summary in summaries
    )
    tests = [result for result in results if result]
    if not tests:
        return untested("groups", [fit.node], f"No {group} has two rows in which it could vary.")
    p_value, correlation, se = min(tests)

    def missed(threshold: float) -> tuple[float, str]:
        reach = special.ndtri(POWER) - special.ndtri(threshold / len(tests))
        size = min(1.0, float(reach * min(test.se for test in tests)))
        return size, (
            f"A correlation under {size:.2f} between the rows of one {group} could have been "
            "missed."
        )

    x, band = np.zeros(1), np.array([[0.0], [-2 * se], [2 * se]])
    ticks = (f"rows of one {group}",)
    return HypothesisTest(
        assumption="groups",
        nodes=(fit.node,),
        p_value=min(1.0, p_value * len(tests)),
        effect=correlation,
        seen=f"The rows of one {group} are alike: {group} explains {percent(correlation)} of the "
        "remaining variation.",
        missed=missed,
        panel=Panel("", "correlation", x, x + correlation, "bars", band, ticks=ticks),
        next_step="The score takes the rows as independent, so it overstates the evidence. Pass "
        f"`group={group!r}` to the other commands, which then use one row for each {group}.",
    )
