"""Calibration, dispersion, zeros and proportional odds, for one logistic, ordinal or count node."""

import itertools
import math

import numpy as np
from scipy import special, stats

from bnppl.criticism.alarms import POWER, ChiSquare, HypothesisTest, missed_share, percent, untested
from bnppl.criticism.findings import Finding, Panel, bin_means, plot_bins
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.likelihoods.terms import standardised

MAX_CUTS, MIN_BETWEEN_CUTS = 4, 20


def calibration(fit: GeneralisedFit) -> HypothesisTest | Finding:
    """Pregibon's test of the link: the linear predictor's square and cube should add nothing."""
    if not fit.terms:
        return untested("calibration", [fit.node], "It has no parents.")
    z = standardised(fit.predictors)
    test = fit.explained_by(np.column_stack([z**2, z**3]))
    if not test.df:
        reason = "It has too few rows, or too few configurations of its parents, to show a misfit."
        return untested("calibration", [fit.node], reason)

    def misfit(binned: tuple[str, np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        return np.abs(binned[1] - binned[2]) / binned[3].clip(1e-9)

    views = [fit.binned(plot_bins(mean)) for mean in fit.moments[2]]
    name, seen, mean, error = worst = max(views, key=lambda view: misfit(view).max())
    at, order = int(misfit(worst).argmax()), np.argsort(mean)
    band = np.array([mean, mean - 2 * error, mean + 2 * error])[:, order]
    return HypothesisTest(
        assumption="calibration",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=test.share,
        seen=f"Where the model expects a mean {name} of {mean[at]:.3g}, the data have "
        f"{seen[at]:.3g}.",
        missed=missed_share("A misfit", [test], 1),
        panel=Panel(f"expected {name}", f"observed {name}", mean, seen, band=band),
    )


def overdispersion(fit: GeneralisedFit) -> HypothesisTest:
    """The likelihood ratio of the negative binomial, and Pearson's statistic for the other side."""
    rows, (_, (seen,), (mean,), _) = len(fit.rows), fit.moments
    fits = (fit.fitted(fit.columns[None], kind) for kind in ("poisson", "negative-binomial"))
    plain, wide = (own.log_likelihood(modes.points[:, None]).item() for own, modes in fits)
    above = special.chdtrc(1, max(2 * (wide - plain), 0)) / 2
    df = max(rows - fit.basis.shape[1], 1)
    effective = 2 * df / float(np.mean(2 + 1 / mean.clip(1e-12)))  # by Satterthwaite's rule
    below = special.chdtr(effective, effective * fit.dispersion)

    def missed(threshold: float) -> tuple[float, str]:
        size = 1 + (special.ndtri(POWER) - special.ndtri(threshold / 2)) * math.sqrt(2 / df)
        return size, f"A variance under {size:.2f} times the mean could have been missed."

    bins = plot_bins(mean)
    x, y = bin_means(bins, mean, (seen - mean) ** 2)
    return HypothesisTest(
        assumption="overdispersion",
        nodes=(fit.node,),
        p_value=min(1.0, 2 * float(min(above, below))),
        effect=fit.dispersion,
        seen=f"Its variance is {fit.dispersion:.2f} times its mean, given its parents.",
        missed=missed,
        panel=Panel("expected count", "variance", x, y, trend=np.array([[0, x.max()]] * 2)),
    )


def excess_zeros(fit: GeneralisedFit) -> HypothesisTest:
    """A binomial tail, which is at least that of a sum of unequal trials (Hoeffding 1956)."""
    rows, mean, size = len(fit.rows), fit.moments[2][0], fit.size
    law = stats.poisson(mean) if math.isinf(size) else stats.nbinom(size, size / (size + mean))
    values = np.arange(8.0)
    expected = np.array([law.pmf(value).mean() for value in values])
    seen = np.array([np.sum(fit.response == value) for value in values])
    zeros, errors = stats.binom(rows, expected[0]), np.sqrt(expected * (1 - expected) / rows)

    def missed(threshold: float) -> tuple[float, str]:
        limit = zeros.isf(threshold / 2) + 1 + special.ndtri(POWER) * zeros.std()
        gap = min(1.0, float(limit / rows - expected[0]))
        return gap, f"Extra zeros in under {percent(gap)} of the rows could have been missed."

    band, ticks = np.array([values, expected - 2 * errors, expected + 2 * errors]), "01234567"
    return HypothesisTest(
        assumption="excess_zeros",
        nodes=(fit.node,),
        p_value=min(1.0, 2 * float(min(zeros.cdf(seen[0]), zeros.sf(seen[0] - 1)))),
        effect=float(seen[0] / rows - expected[0]),
        seen=f"It is 0 in {seen[0]:,} rows, where the model expects {zeros.mean():,.0f}.",
        missed=missed,
        panel=Panel("count", "share of rows", values, seen / rows, band=band, ticks=tuple(ticks)),
    )


def _spaced_cuts(counts: list[int], spacing: float) -> list[int]:
    """Cuts between levels, with at least `spacing` rows below, between and above them."""
    cuts, rows, last = [], sum(counts), 0
    for cut, below in enumerate(itertools.accumulate(counts)):
        if min(below - last, rows - below) >= spacing:
            cuts.append(cut)
            last = below
    return cuts


def proportional_odds(fit: GeneralisedFit) -> HypothesisTest | Finding:
    """Each cut's residuals should be uncorrelated with the parents, apart from a common slope.

    This is Hansen's test of those moments, at a few cuts with enough rows between them.
    """
    rows, x, slopes = len(fit.rows), fit.basis, len(fit.columns)
    if not slopes:
        return untested("proportional_odds", [fit.node], "It has no parent that varies.")
    counts = np.bincount(fit.response.astype(int)).tolist()
    least = max(MIN_BETWEEN_CUTS, 3 * x.shape[1])
    spacing = max(least, rows / (2 * MAX_CUTS))
    # Where one level holds most of the rows, the cuts must lie closer to the ends.
    while len(cuts := _spaced_cuts(counts, spacing)) < 2 and spacing > least:
        spacing = max(least, spacing / 2)
    if len(cuts) < 2:
        reason = f"Its levels cannot be merged into three that each hold {least} rows."
        return untested("proportional_odds", [fit.node], reason)
    chances = fit.cumulative[cuts]
    residuals = (fit.response <= np.array(cuts)[:, None]) - chances
    pairs = [[np.minimum(a, b) * (1 - np.maximum(a, b)) for b in chances] for a in chances]
    blocks = [[x.T * weights @ x for weights in row] for row in pairs]
    own = np.eye(len(cuts))
    changes = np.block([[b[k][:, :1] * own[k], b[k][:, 1:]] for k, b in enumerate(blocks)])
    root = np.linalg.cholesky(np.block(blocks) + np.eye(len(changes)) / rows)
    moments, changes = (np.linalg.solve(root, v) for v in ((residuals @ x).ravel(), changes))
    rest = moments - changes @ np.linalg.lstsq(changes, moments)[0]
    df = (len(cuts) - 1) * slopes
    test = ChiSquare.of_score(float(rest @ rest), df, rows)
    # One step of Newton's method gives each cut slopes of its own.
    steps = [np.linalg.lstsq(b[k], x.T @ residuals[k])[0] for k, b in enumerate(blocks)]
    sizes = np.array([np.std(fit.predictors[:, 0] - x @ step) for step in steps])
    ticks = tuple(f"over {fit.states[cut]}" for cut in cuts)
    return HypothesisTest(
        assumption="proportional_odds",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=test.share,
        seen=f"Its parents' effects differ between its levels, which explains "
        f"{percent(test.share)} of the remaining variation.",
        missed=missed_share("A difference between levels", [test], 1),
        panel=Panel("level", "size of the effects", own @ range(len(cuts)), sizes, ticks=ticks),
    )
