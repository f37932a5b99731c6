"""Effects are in the data's units, and their intervals cover the truth."""

import numpy as np
import pytest
from scipy import stats

import bnppl
from tests.likelihoods.clinic import DAG, KINDS, clinic
from tests.support import LEVEL, z_limit

TRUTH = {
    ("age", "weight"): 0.3,
    ("sex", "weight"): 6,
    ("weight", "grade"): np.exp(0.08),
    ("age", "visits"): np.exp(0.02),
    ("grade", "visits"): np.exp(0.2),
    ("age", "death"): np.exp(0.07),
    ("weight", "death"): np.exp(0.04),
}


def near(effect, truth):
    return abs(effect.estimate - truth) < z_limit(10) * (effect.high - effect.low) / 3.92


def test_each_regression_recovers_its_effects():
    effects = bnppl.score(clinic(3000), DAG, likelihood=KINDS).effects
    assert {(e.tail, e.head) for e in effects if near(e, TRUTH[e.tail, e.head])} == set(TRUTH)
    assert {(e.change, e.measure) for e in effects} == {
        ("+1", "difference in mean"),
        ("m vs f", "difference in mean"),
        ("+1", "odds ratio"),
        ("+1", "rate ratio"),
        ("+1 level", "rate ratio"),
    }


@pytest.mark.parametrize(
    "likelihood",
    ["conjugate", "weight=student-t", "weight=hierarchical", "regression,weight=nonlinear"],
)
def test_other_gaussian_models_recover_them_too(likelihood):
    dag = "[age][sex][weight|age:sex]"
    effects = bnppl.score(clinic(1500), dag, likelihood=likelihood, effects=True).effects
    assert [near(e, TRUTH[e.tail, e.head]) for e in effects] == [True, True]


def test_a_table_gives_a_difference_in_probability():
    data = {"A": ["u"] * 400 + ["v"] * 400, "B": [*"n" * 300, *"y" * 100, *"n" * 100, *"y" * 300]}
    (effect,) = bnppl.score(data, "[A][B|A]", effects=True).effects
    assert (effect.change, effect.outcome) == ("v vs u", "y")
    assert (effect.low, effect.high) == pytest.approx((0.44, 0.56), abs=0.005)


def test_logs_give_ratios():
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 2000))
    data = {"X": x, "Y": np.exp(0.5 * x + noise / 4), "Z": np.exp(x)}
    for parent, kinds, truth in (("X", "Y=log", np.exp(0.5)), ("Z", "Y,Z=log", 2**0.5)):
        (effect,) = bnppl.score(data, f"[{parent}][Y|{parent}]", likelihood=kinds).effects
        assert "ratio" in effect.measure
        assert near(effect, truth)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    runs, dag = 100, "[age][weight][death|age:weight]"
    found = [bnppl.score(clinic(200, s), dag, likelihood="regression").effects for s in range(runs)]
    covered = sum(e.low < TRUTH[e.tail, e.head] < e.high for e, _ in found)
    assert stats.binomtest(covered, runs, 0.95).pvalue > LEVEL


def test_a_copy_of_a_parent_leaves_both_effects_unidentified():
    data = clinic().assign(months=lambda frame: 12 * frame["age"])
    found = bnppl.score(data, "[age][months][sex][death|age:months:sex]", likelihood="regression")
    assert [e.tail for e in found.effects if e.estimate is None] == ["age", "months"]
    assert "not identified" in found.summary()


@pytest.mark.parametrize("kind", ["logistic", "ordinal", "poisson", "negative-binomial"])
@pytest.mark.parametrize("events", [0, 1])
def test_a_rare_exposure_with_no_events_has_no_size(kind, events):
    cells = {"X": [0, 0, 0, 0, 1, 1], "Z": [0, 0, 1, 1, 0, 0], "Y": [0, 1] * 3}
    table = bnppl.read_table({**cells, "n": [900, 100, 800, 200, 5, events]}, counts="n")
    rare, common = bnppl.score(table, "[X][Z][Y|X:Z]", likelihood=f"Y={kind}").effects
    assert (rare.estimate is None) == (events == 0)
    assert common.low > 1
