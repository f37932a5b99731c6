"""The closed-form posterior against stock NUTS on the whole-network model."""

import jax
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import stats

import bnppl
from bnppl.samplers.density import float64
from tests.support import z_limit

pytestmark = pytest.mark.slow

DAG = "[A][B|A][X][Y|A:X]"
PRIOR = bnppl.MixedPrior(bnppl.DirichletPrior(3), bnppl.NormalWishartPrior(2, 6, mean=1, scale=2))
NEW = {"A": ["v"], "B": ["q"], "X": [0.4], "Y": [1.1]}


@pytest.fixture(scope="module")
def rows():
    # With fewer rows, squared variances are too skewed for their standard errors to hold.
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    labels = {"A": rng.choice(["u", "v"], 60), "B": rng.choice(["p", "q", "r"], 60)}
    return {**labels, "X": x, "Y": 1 + x + rng.normal(size=60)}


@pytest.fixture(scope="module")
def draws(rows):
    with float64():
        kernel = NUTS(bnppl.model(rows, DAG, PRIOR))
        mcmc = MCMC(kernel, num_warmup=500, num_samples=24_000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        return {site: np.asarray(values) for site, values in mcmc.get_samples().items()}


def errors_away(values, expected):
    error = values.std(axis=0) / np.sqrt(effective_sample_size(values[None]))
    return np.abs((values.mean(axis=0) - expected) / error).max()


def in_frame_order(draws):
    sites = ("intercept", "coefficients", "variance")
    y = np.stack([draws[f"Y.{site}"].reshape(-1, 2) for site in sites], axis=-1)
    parts = [draws["A.theta"], draws["B.theta"], draws["X.intercept"], draws["X.variance"], y]
    return np.column_stack([part.reshape(len(y), -1) for part in parts])


def test_means_and_standard_deviations(rows, draws):
    frame, values = bnppl.posterior(rows, DAG, PRIOR).to_frame(), in_frame_order(draws)
    mean, sd = frame["mean"].to_numpy(), frame["sd"].to_numpy()
    limit = z_limit(2 * len(mean))
    assert errors_away(values, mean) < limit
    assert errors_away((values - mean) ** 2, sd**2) < limit
    under_another_prior = bnppl.posterior(rows, DAG).to_frame()["mean"].to_numpy()
    assert errors_away(values, under_another_prior) > 8


def test_predictive_probability(rows, draws):
    x, y = NEW["X"][0], NEW["Y"][0]
    centre = draws["Y.intercept"][:, 1] + draws["Y.coefficients"][:, 1, 0] * x
    likelihood = (
        draws["A.theta"][:, 1]
        * draws["B.theta"][:, 1, 1]
        * stats.norm.pdf(x, draws["X.intercept"], np.sqrt(draws["X.variance"]))
        * stats.norm.pdf(y, centre, np.sqrt(draws["Y.variance"][:, 1]))
    )
    closed_form = np.exp(bnppl.posterior(rows, DAG, PRIOR).log_predictive(NEW))
    assert errors_away(likelihood, closed_form) < 4
