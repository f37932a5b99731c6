"""A seeded part of the simulation-based calibration study."""

import pytest

from studies.simulation_calibration import ranks
from tests.support import LEVEL

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def simulations():
    return ranks.simulate(110, seed=0)


@pytest.mark.parametrize(
    ("fit", "scale_factor", "uniform"),
    [(ranks.by_stock_nuts, 1, True), (ranks.by_blocks, 1, True), (ranks.by_blocks, 4, False)],
)
def test_ranks_are_uniform_unless_the_prior_is_wrong(simulations, fit, scale_factor, uniform):
    fits = fit([table for _, table in simulations], ranks.prior(scale_factor), 0)
    assert (ranks.uniformity(ranks.fractional_ranks(simulations, fits)) > LEVEL) == uniform
