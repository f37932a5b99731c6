"""Each of the paper's five errors: the printed form fails, and the corrected one holds."""

import pytest

from studies.paper import errors


@pytest.fixture(scope="module", params=[0, 1])
def seed(request):
    return request.param


def assert_only_corrected_holds(residuals, margin):
    assert residuals.corrected < 1e-10
    assert residuals.printed > margin


def test_error_1_the_ratio_of_jacobians_is_inverted(seed):
    assert_only_corrected_holds(errors.jacobian_ratio(seed), margin=1)


def test_error_2_the_reversed_intercept_has_a_minus(seed):
    assert_only_corrected_holds(errors.reversed_intercept(seed), margin=1)


def test_error_3_the_sigmoid_counterexample_needs_four_variables(seed):
    assert errors.sigmoid_divergences(3, seed).max() < 1e-12
    assert errors.sigmoid_divergences(4, seed, networks=30).max() > 1e-5


def test_error_4_the_dirichlet_exponents_lack_a_minus_one(seed):
    assert_only_corrected_holds(errors.dirichlet_exponents(seed), margin=0.01)


def test_error_5_the_normal_exponent_lacks_its_minus(seed):
    assert_only_corrected_holds(errors.normal_exponent(seed), margin=1)
