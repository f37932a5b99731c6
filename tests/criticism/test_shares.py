"""Shares of variation against least squares, and the advice and reasons that go with them."""

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.views.page.answers import assumptions_answer
from tests.support import LEVEL


def criticise(data, dag, likelihood="conjugate", **options):
    prior = {"prior": bnppl.MixedPrior()} if likelihood == "conjugate" else {}
    prior = prior or {"likelihood": likelihood, "effect_scale": 1}
    return bnppl.assumptions(data, dag, quick=True, false_alarm_rate=LEVEL, **prior, **options)


def at(result, assumption, node):
    (finding,) = [f for f in result.findings if (f.assumption, f.nodes[0]) == (assumption, node)]
    return finding


def adjusted_share(y, given, added):
    """The adjusted partial R² of the columns `added`."""

    def mean_square(columns):
        x = np.column_stack([np.ones(len(y)), *columns])
        slopes, _, rank, _ = np.linalg.lstsq(x, y)
        return np.sum((y - x @ slopes) ** 2) / (len(y) - rank)

    return 1 - mean_square([*given, *added]) / mean_square(given)


def test_a_share_pools_the_sums_of_squares_of_all_configurations():
    rng = np.random.default_rng(0)
    wide, x = np.arange(200) < 100, rng.normal(size=200)
    y = np.where(wide, 10 * rng.normal(size=200), 0.1 * rng.normal(size=200)) + 3 * x
    result = criticise({"G": np.where(wide, "a", "b"), "X": x, "Y": y}, "[G][X][Y|G]")
    expected = adjusted_share(y, [wide], [x * wide, x * ~wide])
    assert at(result, "independence", "Y").effect == pytest.approx(max(expected, 0), abs=0.002)


def test_the_shares_of_a_regression_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.normal(size=(4, 40))
    y = a + a * b + a**2 + c + noise / 2
    result = criticise({"A": a, "B": b, "C": c, "Y": y}, "[A][B][C][Y|A:B]", "regression")
    for assumption, added in {"independence": [c], "additivity": [a * b]}.items():
        expected = max(adjusted_share(y, [a, b], added), 0)
        assert at(result, assumption, "Y").effect == pytest.approx(expected)


def test_the_shares_of_a_count_and_of_a_binary_node():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=2000)
    count, flag = rng.poisson(5 + 20 * x), rng.random(2000) < 0.3 + 0.4 * x
    data = {"X": np.where(x, "a", "b"), "N": count, "F": np.where(flag, "yes", "no")}
    result = criticise(data, "[X][N]", "regression,N=poisson")
    expected = adjusted_share(count, [], [x])
    assert at(result, "independence", "N").effect == pytest.approx(expected, abs=0.002)
    cells = pd.crosstab(x, flag).to_numpy()
    g = 2 * np.sum(cells * np.log(2000 * cells / np.outer(cells.sum(1), cells.sum(0))))
    for likelihood in ("conjugate", "regression"):
        share = at(criticise(data, "[X][F]", likelihood), "independence", "F").effect
        assert share == pytest.approx(1 - np.exp(-g / 2000), abs=0.002)  # Cox and Snell's R²


def test_a_few_tied_values_that_fit_exactly_are_no_dependence():
    y = [*np.repeat(np.random.default_rng(0).normal(size=100), 2), 1, 2, 1, 2, 1, 2]
    data = {"G": ["a"] * 200 + ["b"] * 6, "X": ["u", "v"] * 103, "Y": y}
    finding = at(criticise(data, "[G][X][Y|G]"), "independence", "Y")
    assert finding.status == "holds"
    assert finding.effect < 0.01


def test_an_arc_is_advised_only_if_the_score_favours_it():
    rng = np.random.default_rng(0)
    x = np.arange(4000) % 2
    data = {"X": np.where(x, "u", "v"), "G": [f"g{k}" for k in np.arange(4000) // 200]}
    # The noise is the same in both halves, so the effect is exactly as stated.
    noise = np.repeat(rng.normal(size=2000), 2)
    prior = bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(alpha_mu=1e-8))
    for effect, advice in ((0.25, "No arc is advised"), (2, "Try X→Y, which raises")):
        table = data | {"Y": noise + effect * x}
        result = bnppl.assumptions(table, "[G][X][Y|G]", prior, quick=True)
        assert at(result, "independence", "Y").next_step.startswith(advice)


@pytest.mark.parametrize(("slopes", "status"), [((1, 1), "holds"), ((1, -0.3), "violated")])
def test_proportional_odds_are_tested_when_one_level_holds_most_rows(slopes, status):
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1.5, 1.5, 3000), rng.logistic(size=3000)
    y = (u + slopes[0] * x > -3).astype(int) + (u + slopes[1] * x > 3)
    result = criticise({"X": x, "Y": y}, "[X][Y|X]", "regression,Y=ordinal")
    assert at(result, "proportional_odds", "Y").status == status


def test_each_node_has_its_own_reason_for_no_test():
    data = {"X": ["a", "b"] * 50, "Y": ["u", "u", "v", "v"] * 25}
    text = " ".join(criticise(data, "[X][Y|X]", "regression").summary().split())
    assert "Calibrated predictions. At X: It has no parents. At Y: It has too few rows" in text


def test_the_answer_is_green_only_if_most_assumptions_were_tested():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    data = {"X": x, "Y": x + noise, "site": ["a", "b"] * 100}
    few = criticise(data, "[X]")
    assert few.headline.startswith("Not settled: only 3 of")
    assert assumptions_answer(few, None).tone == "unsure"
    most = criticise(data, "[X][Y|X]", group="site", ordered=True)
    assert most.headline.startswith("No violation found")
    assert assumptions_answer(most, None).tone == "good"
