"""Normal residuals, constant variance, linearity and outliers, for one continuous node."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import POWER, HypothesisTest, missed_share, percent, untested
from bnppl.criticism.findings import Finding, Panel, scatter, with_extremes
from bnppl.criticism.residuals import ResidualFit, Stratum
from bnppl.likelihoods.terms import curve_terms, spread_terms, standardised

MIN_ROWS = 12
# Cov(Φ⁻¹(rank of |z|), z²)² for standard normal z: the rank test's information about log σ.
SPREAD_INFORMATION = 1.385
TAIL_LADDER = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30)


def residual_tests(
    fit: ResidualFit, parents: Sequence[str], row_numbers: Ints
) -> list[HypothesisTest | Finding]:
    """`parents` are the continuous ones. `row_numbers` name the stored rows for the reader."""
    names = ("normality", "outliers", "constant_variance", "linearity")
    if not fit or len(fit.rows) < MIN_ROWS:
        reason = f"It has under {MIN_ROWS} usable rows." if fit else fit.why_empty
        return [untested(name, [fit.node], reason) for name in names]
    shape: list[HypothesisTest | Finding] = [_normality(fit), _outliers(fit, row_numbers)]
    if not parents:
        return shape + [untested(n, [fit.node], "It has no continuous parent.") for n in names[2:]]
    return [*shape, _constant_variance(fit, parents), _linearity(fit, parents)]


def anderson_darling(values: Floats) -> Floats:
    """The p-value of normality along the last axis, with the mean and variance estimated.

    D'Agostino and Stephens's fit, continued beyond p = 0.001 at the limiting law's rate of decay.
    """
    n = values.shape[-1]
    z = np.sort(stats.zscore(values, axis=-1, ddof=1), axis=-1)
    logs = special.log_ndtr(z) + special.log_ndtr(-z[..., ::-1])
    a = (-n - logs @ np.arange(1, 2 * n, 2) / n) * (1 + 0.75 / n + 2.25 / n**2)
    body = np.minimum(a, 1.44)
    return np.minimum(1, np.exp(1.2937 - 5.709 * body + 0.0186 * body**2 - 5.08 * (a - body)))


@functools.lru_cache(maxsize=32)
def _tail_p_values(rows: int) -> Floats:
    """For each step of TAIL_LADDER, the p-value that Student-t noise beats with chance POWER."""
    rng = np.random.default_rng(0)
    trials = (anderson_darling(rng.standard_t(df, (60, rows))) for df in TAIL_LADDER)
    return np.array([np.quantile(p_values, POWER) for p_values in trials])


def _deviates(stratum: Stratum) -> Floats:
    """The studentised residuals on the normal scale, so that small strata can be pooled."""
    tail = special.stdtr(stratum.df - 1, -np.abs(stratum.studentised))
    return -np.sign(stratum.studentised) * special.ndtri(tail.clip(1e-300))


def _normality(fit: ResidualFit) -> HypothesisTest:
    deviates = fit.gather(_deviates)
    n, z = len(deviates), np.sort(standardised(deviates))
    gap = float(np.abs(special.ndtr(z) - (np.arange(n) + 0.5) / n).max() + 0.5 / n)

    def missed(threshold: float) -> tuple[float | None, str]:
        found = np.flatnonzero(_tail_p_values(min(n, 5000)) < threshold)
        if not len(found):
            return None, "With so few rows, even very heavy tails could have been missed."
        df, x = TAIL_LADDER[found[-1]], np.linspace(0, 4, 200)
        scale = math.sqrt(df / (df - 2)) if df > 2 else 3.0  # at 2, a typical sample's
        return (
            float(np.abs(special.stdtr(df, x * scale) - special.ndtr(x)).max()),
            f"Student-t noise with over {df} degrees of freedom could have been missed.",
        )

    ranks = with_extremes(z) + 1
    low, middle, high = special.ndtri(
        stats.beta.ppf([[0.025], [0.5], [0.975]], ranks, n + 1 - ranks)
    )
    band = np.array([middle, low, high])
    return HypothesisTest(
        assumption="normality",
        nodes=(fit.node,),
        p_value=float(anderson_darling(deviates)),
        effect=gap,
        seen=f"The residuals are not normal: skewness {np.mean(fit.residuals**3):.1f}, "
        f"excess kurtosis {np.mean(fit.residuals**4) - 3:.1f}.",
        missed=missed,
        panel=Panel("normal quantile", "residual quantile", middle, z[ranks - 1], band=band),
    )


def _outliers(fit: ResidualFit, row_numbers: Ints) -> HypothesisTest:
    residuals = fit.gather(lambda stratum: stratum.studentised)
    df = fit.gather(lambda stratum: np.full(len(stratum.rows), stratum.df - 1))
    p_values = 2 * len(df) * special.stdtr(df, -np.abs(residuals))
    worst = np.lexsort((-np.abs(residuals), p_values))
    numbers = row_numbers[fit.rows]

    def limit(threshold: float) -> float:
        return -float(special.stdtrit(np.median(df), threshold / (2 * len(df))))

    def missed(threshold: float) -> tuple[float, str]:
        size = limit(threshold) + float(special.ndtri(POWER))
        return size, f"A row under {size:.1f} standard deviations out could have been missed."

    far = list(dict.fromkeys(numbers[worst[: max(1, np.sum(p_values < 0.01))]]))
    others = f"; {len(far):,} rows stand out, next {', '.join(map(str, far[1:4]))}" * (len(far) > 1)
    shown, reach = with_extremes(residuals), limit(0.05)
    band = np.array([[numbers.min(), numbers.max()], [-reach] * 2, [reach] * 2])
    return HypothesisTest(
        assumption="outliers",
        nodes=(fit.node,),
        p_value=min(1.0, float(p_values.min())),
        effect=float(abs(residuals[worst[0]])),
        seen=f"Row {far[0]} is {abs(residuals[worst[0]]):.1f} standard deviations out{others}.",
        missed=missed,
        panel=Panel("row", "residual", numbers[shown].astype(float), residuals[shown], band=band),
    )


def _constant_variance(fit: ResidualFit, parents: Sequence[str]) -> HypothesisTest | Finding:
    terms = {stratum: spread_terms(stratum.regression.parents) for stratum in fit.strata}
    test = fit.total(lambda stratum: stratum.spread_explained_by(terms[stratum]))
    if not test.df:
        return untested("constant_variance", [fit.node], "Its parents do not vary.")
    log_size = np.log(np.abs(fit.residuals).clip(0.01))
    slopes = (log_size - log_size.mean()) @ fit.gather(terms.__getitem__) / len(log_size)
    steepest = int(np.argmax(np.abs(slopes)))
    index, ratio = steepest % len(parents), math.exp(abs(slopes[steepest]))
    along = "with" if steepest < len(parents) else "towards the extremes of"

    def missed(threshold: float) -> tuple[float, str]:
        size = math.exp(math.sqrt(test.detectable(threshold) / SPREAD_INFORMATION))
        return size, (
            f"A spread that changes by a factor under {size:.2f} for each standard deviation of "
            "a parent could have been missed."
        )

    values = fit.gather(lambda stratum: stratum.regression.parents[:, index])
    return HypothesisTest(
        assumption="constant_variance",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=ratio,
        seen=f"The spread {'grows' if slopes[steepest] > 0 else 'shrinks'} {along} "
        f"{parents[index]}, by a factor of {ratio:.2f} for each standard deviation.",
        missed=missed,
        panel=scatter(parents[index], "size of residual", values, np.abs(fit.residuals)),
    )


def _linearity(fit: ResidualFit, parents: Sequence[str]) -> HypothesisTest | Finding:
    test = fit.total(lambda s: s.explained_by(curve_terms(s.regression.parents)))
    if not test.df:
        return untested("linearity", [fit.node], "Too few rows or parent values to fit a curve.")

    def curvature(index: int) -> float:
        return fit.total(
            lambda s: s.explained_by(curve_terms(s.regression.parents[:, [index]]))
        ).excess

    index = max(range(len(parents)), key=curvature)
    values = fit.gather(lambda stratum: stratum.regression.parents[:, index])
    return HypothesisTest(
        assumption="linearity",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=test.share,
        seen=f"The mean is not linear: curves explain {percent(test.share)} of the residual "
        f"variance, most along {parents[index]}.",
        missed=missed_share("A curve", [test], 1),
        panel=scatter(parents[index], "residual", values, fit.residuals),
    )
