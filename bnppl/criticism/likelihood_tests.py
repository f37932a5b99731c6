"""Which tests suit a node's likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bnppl.core.arrays import Ints
from bnppl.criticism import gaussian_likelihood as gaussian
from bnppl.criticism import generalised_likelihood as generalised
from bnppl.criticism.advice import REMEDIES, kinds_of
from bnppl.criticism.alarms import HypothesisTest, untested
from bnppl.criticism.findings import Finding
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.criticism.mean_function import additivity, linearity
from bnppl.criticism.residuals import ResidualFit

MIN_ROWS = 12
_GAUSSIAN = ("normality", "outliers", "constant_variance", "linearity")
_GENERALISED = ("linearity", "additivity", "calibration")
_SUITED = {
    "": _GAUSSIAN,
    "linear": (*_GAUSSIAN, "additivity"),
    "logistic": _GENERALISED,
    "ordinal": (*_GENERALISED, "proportional_odds"),
    "poisson": (*_GENERALISED, "overdispersion", "excess_zeros"),
    "negative-binomial": (*_GENERALISED, "excess_zeros"),
}


def likelihood_tests(
    fit: ResidualFit | GeneralisedFit, row_numbers: Ints
) -> list[HypothesisTest | Finding]:
    """`row_numbers` name the stored rows for the reader."""
    tests: dict[str, Callable[[Any], HypothesisTest | Finding]] = {
        "normality": gaussian.normality,
        "outliers": partial(gaussian.outliers, row_numbers=row_numbers),
        "constant_variance": gaussian.constant_variance,
        "linearity": linearity,
        "additivity": additivity,
        "calibration": generalised.calibration,
        "overdispersion": generalised.overdispersion,
        "excess_zeros": generalised.excess_zeros,
        "proportional_odds": generalised.proportional_odds,
    }

    def run(name: str) -> HypothesisTest | Finding:
        if name != "calibration" and set(kinds_of(REMEDIES[name])) <= fit.likelihood.relaxations:
            return untested(name, [fit.node], "Its likelihood does not assume this.")
        if not fit or len(fit.rows) < MIN_ROWS:
            reason = f"It has under {MIN_ROWS} usable rows." if fit else fit.why_empty
            return untested(name, [fit.node], reason)
        return tests[name](fit)

    return list(map(run, _SUITED[fit.likelihood.kind]))
