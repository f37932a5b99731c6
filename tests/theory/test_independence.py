import numpy as np
import pytest
from scipy import special, stats

from bnppl import theory
from bnppl.theory.independence import dependence, mismatch
from tests.support import LEVEL

DIRICHLET = theory.dirichlet("XY", [[0.5, 1, 2], [3, 0.2, 1]])


def wishart(n):
    return theory.normal_wishart("XYZ"[:n], np.arange(n), np.eye(n) + 0.4, 2, n + 2)


def tilt(w12):
    return special.expit(-2 * (w12 + 1))


@pytest.mark.parametrize("prior", [DIRICHLET, wishart(2)], ids=["dirichlet", "normal-wishart"])
def test_the_papers_priors_raise_false_alarms_at_the_stated_rate(prior):
    runs = [theory.parameter_independence(prior, "YX", 500, seed) for seed in range(400)]
    for p_values in ([run.global_p for run in runs], [run.local_p for run in runs]):
        alarms = sum(p < 0.1 for p in p_values)
        assert stats.binomtest(alarms, len(runs), 0.1).pvalue > LEVEL / 2


@pytest.mark.parametrize(
    "prior",
    [
        theory.logistic_normal("XY", (2, 2), 2),
        theory.mixture(*(theory.dirichlet("XY", np.full((2, 2), a)) for a in (1, 10))),
    ],
    ids=["logistic-normal", "mixture"],
)
def test_other_joint_priors_lose_global_independence(prior):
    assert theory.parameter_independence(prior).global_p < 1e-6


@pytest.mark.parametrize("order", ["XY", "YX"])
def test_a_factor_in_w12_keeps_global_independence_and_loses_local(order):
    found = theory.parameter_independence(theory.tilted(wishart(2), tilt), order, 6000)
    assert found.global_p > LEVEL
    assert found.local_p < 1e-6


def test_with_a_third_variable_the_factor_loses_global_independence_too():
    assert (
        theory.parameter_independence(theory.tilted(wishart(3), tilt), draws=8000).global_p < 1e-6
    )


def test_dependence_sees_a_change_of_spread_with_no_correlation():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000, 1))
    assert dependence([x, noise * np.abs(x)], "").p_value < 1e-9
    assert dependence([x, noise], "").p_value > LEVEL


def test_mismatch_agrees_with_scipy_even_on_ties():
    first, second = np.random.default_rng(0).normal([[[0]], [[0.1]]], size=(2, 2000, 1)).round(1)
    expected = stats.ks_2samp(first[:, 0], second[:, 0]).pvalue
    assert mismatch(first, second, "").p_value == pytest.approx(expected, rel=0.05)
