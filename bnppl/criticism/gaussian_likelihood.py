"""Normal residuals, constant variance and outliers, for one Gaussian node."""

import functools
import math

import numpy as np
from scipy import special, stats

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import POWER, HypothesisTest, untested
from bnppl.criticism.findings import Finding, Panel, bin_means, merged_bins, scatter, with_extremes
from bnppl.criticism.residuals import ResidualFit, Stratum
from bnppl.likelihoods.terms import standardised

# Cov(Φ⁻¹(rank of |z|), z²)² for standard normal z: the rank test's information about log σ.
SPREAD_INFORMATION = 1.385
TAIL_LADDER = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30)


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


def normality(fit: ResidualFit) -> HypothesisTest:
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

    return HypothesisTest(
        assumption="normality",
        nodes=(fit.node,),
        p_value=float(anderson_darling(deviates)),
        effect=gap,
        seen=f"The residuals are not normal: skewness {np.mean(fit.residuals**3):.1f}, "
        f"excess kurtosis {np.mean(fit.residuals**4) - 3:.1f}.",
        missed=missed,
        panel=_quantile_panel(z),
    )


def _quantile_panel(z: Floats) -> Panel:
    """Sorted residuals against normal quantiles. Pooled, each point spans a quarter of an SD."""
    n, labels = len(z), ("normal quantile", "residual quantile")

    def band(ranks: np.ndarray) -> Floats:
        return special.ndtri(stats.beta.ppf([[0.5], [0.025], [0.975]], ranks, n + 1 - ranks))

    scores = special.ndtri((np.arange(n) + 0.625) / (n + 0.25))
    bins = merged_bins((4 * (scores - scores[0])).astype(int))
    x, y = bin_means(bins, scores, z)
    around = band(special.ndtr(x) * (n + 0.25) + 0.375)
    pooled = Panel(*labels, x, y, band=around, sizes=np.bincount(bins))
    shown = with_extremes(z)
    single = band(shown + 1)
    return Panel(*labels, single[0], z[shown], band=single, pooled=pooled)


def _tail_panel(deviates: Floats) -> Panel:
    """How many rows lie far out, and how many normal noise would put there."""
    edges, x = np.array([2, 3, 4, np.inf]), np.arange(3.0)
    counts = np.histogram(np.abs(deviates), edges)[0].astype(float)
    expected = stats.binom.ppf([[0.025], [0.975]], len(deviates), 2 * np.diff(special.ndtr(edges)))
    band, ticks = np.vstack([x, expected]), ("2 to 3", "3 to 4", "over 4")
    return Panel("standard deviations out", "rows", x, counts, "bars", band, ticks=ticks)


def outliers(fit: ResidualFit, row_numbers: Ints) -> HypothesisTest:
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
    x, pooled = numbers[shown].astype(float), _tail_panel(fit.gather(_deviates))
    return HypothesisTest(
        assumption="outliers",
        nodes=(fit.node,),
        p_value=min(1.0, float(p_values.min())),
        effect=float(abs(residuals[worst[0]])),
        seen=f"Row {far[0]} is {abs(residuals[worst[0]]):.1f} standard deviations out{others}.",
        missed=missed,
        panel=Panel("row", "residual", x, residuals[shown], band=band, pooled=pooled),
    )


def constant_variance(fit: ResidualFit) -> HypothesisTest | Finding:
    if not (parents := [term.parent for term in fit.terms]):
        return untested("constant_variance", [fit.node], "It has no continuous parent.")
    terms = {stratum: stratum.regression.spreads() for stratum in fit.strata}
    test = fit.total(lambda stratum: stratum.spread_explained_by(terms[stratum]))
    if not test.df:
        return untested("constant_variance", [fit.node], "Its parents do not vary.")
    log_size = np.log(np.abs(fit.residuals).clip(0.01))
    slopes = (log_size - log_size.mean()) @ fit.gather(terms.__getitem__) / len(log_size)
    steepest = int(np.argmax(np.abs(slopes)))
    index = [*range(len(parents)), *np.flatnonzero(fit.strata[0].regression.numeric)][steepest]
    ratio = math.exp(abs(slopes[steepest]))
    along = "with" if steepest < len(parents) else "towards the extremes of"

    seen = f"{'grows' if slopes[steepest] > 0 else 'shrinks'} {along} {parents[index]}, by a factor"
    seen += f" of {ratio:.2f} for each standard deviation"
    axis = fit.terms[index].label(fit.table)
    if fit.terms[index].state is not None:
        seen, axis = f"differs between the states of {parents[index]}", f"indicator of {axis}"

    def missed(threshold: float) -> tuple[float, str]:
        size = math.exp(math.sqrt(test.detectable(threshold) / SPREAD_INFORMATION))
        return size, (
            f"A spread that changes by a factor under {size:.2f} for each standard deviation of "
            "a parent could have been missed."
        )

    return HypothesisTest(
        assumption="constant_variance",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=ratio,
        seen=f"The spread {seen}.",
        missed=missed,
        panel=scatter(axis, "size of residual", fit.parents[:, index], np.abs(fit.residuals)),
    )
