"""The whole-network model under NumPyro's stock tools."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import optim
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import log_density
from scipy import stats

import bnppl
from bnppl.samplers.density import float64
from bnppl.samplers.logspace import log_simplex
from tests.support import LEVEL

DAG = "[A][B|A][X][Y|A:X]"
PRIOR = bnppl.MixedPrior(bnppl.DirichletPrior(6), bnppl.NormalWishartPrior(2, 6, mean=1, scale=3))


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    a, x = rng.integers(2, size=60), rng.normal(1, 1, 60)
    b = np.where(rng.random(60) < 0.6, a, 2)
    y = np.where(a, 2 * x, -x) + rng.normal(0, 0.5, 60)
    return pd.DataFrame(
        {"A": np.array(["n", "y"])[a], "B": np.array(list("pqr"))[b], "X": x, "Y": y}
    )


def conjugate_means(frame):
    counts = pd.crosstab(frame.A, frame.B).to_numpy() + 1
    slopes, variances = [], []
    for _, rows in frame.groupby("A"):
        values, m = rows[["X", "Y"]].to_numpy(), len(rows)
        shift = values.mean(0) - 1
        t = 3 * np.eye(2) + (m - 1) * np.cov(values.T) + 2 * m / (2 + m) * np.outer(shift, shift)
        slopes.append([t[0, 1] / t[0, 0]])
        variances.append((t[1, 1] - t[0, 1] ** 2 / t[0, 0]) / (6 + m - 2))
    return {
        "B.theta": counts / counts.sum(1, keepdims=True),
        "Y.coefficients": np.array(slopes),
        "Y.variance": np.array(variances),
    }


def test_the_density_is_the_product_of_the_local_priors_and_the_likelihood(frame):
    sticks, (v, m, w, b, c) = np.array([0.3]), (1.3, 0.8, 0.4, -0.2, 0.1)
    values = {"A.sticks": sticks, "X.variance": v, "X.intercept": m}
    values |= {"Y.variance": w, "Y.coefficients": np.array([b]), "Y.intercept": c}
    with float64():
        found = float(log_density(bnppl.model(frame, "[A][X][Y|X]", PRIOR), (), {}, values)[0])
    log_theta = log_simplex(sticks)
    terms = [
        stats.dirichlet([3, 3]).logpdf(np.exp(log_theta)) + log_theta.sum(),
        log_theta[(frame.A == "y").astype(int)].sum(),
        stats.invgamma(2.5, scale=1.5).logpdf(v) + stats.norm(1, np.sqrt(v / 2)).logpdf(m),
        stats.invgamma(3, scale=1.5).logpdf(w) + stats.norm(0, np.sqrt(w / 3)).logpdf(b),
        stats.norm(1 - b, np.sqrt(w / 2)).logpdf(c),
        stats.norm(m, np.sqrt(v)).logpdf(frame.X).sum(),
        stats.norm(c + b * frame.X, np.sqrt(w)).logpdf(frame.Y).sum(),
    ]
    assert found == pytest.approx(sum(terms), abs=1e-9)


@pytest.mark.slow
def test_stock_nuts_finds_the_conjugate_posterior_and_predictive_simulates_from_it(frame):
    model = bnppl.model(frame, DAG, PRIOR)
    mcmc = MCMC(NUTS(model), num_warmup=400, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples()
    for site, mean in conjugate_means(frame).items():
        error = np.std(draws[site], 0) / np.sqrt(1000)
        assert (np.abs(np.mean(draws[site], 0) - mean) < 4 * error).all(), site
    new = Predictive(model, draws)(jax.random.key(1), simulate=20)
    a, b, x, y = (np.ravel(new[name]) for name in "ABXY")
    assert np.mean(b[a == 1] == 1) == pytest.approx(
        conjugate_means(frame)["B.theta"][1, 1], abs=0.02
    )
    slope = np.polyfit(x[a == 0], y[a == 0], 1)[0]
    assert slope == pytest.approx(conjugate_means(frame)["Y.coefficients"][0, 0], abs=0.03)


@pytest.mark.slow
def test_stock_svi_approaches_the_conjugate_posterior(frame):
    model = bnppl.model(frame, DAG, PRIOR)
    guide = autoguide.AutoMultivariateNormal(model)
    steps = optim.Adam(lambda step: 0.05 / (1 + step / 200))
    fit = SVI(model, guide, steps, Trace_ELBO(4)).run(jax.random.key(0), 4000, progress_bar=False)
    exact = bnppl.score(frame, DAG, PRIOR).log_marginal_likelihood
    assert exact - 1 < -float(fit.losses[-500:].mean()) < exact + 0.05


def test_predictive_draws_from_the_prior(frame):
    predictive = Predictive(bnppl.model(frame, "[X]", PRIOR), num_samples=6000)
    draws = predictive(jax.random.key(0), simulate=2)
    assert draws["X"].shape == (6000, 2)
    assert stats.kstest(draws["X.variance"], stats.invgamma(3, scale=1.5).cdf).pvalue > LEVEL


def test_the_checks_draws_match_the_conjugate_posterior(frame):
    found = bnppl.check(frame, DAG, PRIOR, method="bridge", sampled_members=0).posterior
    for site, mean in conjugate_means(frame).items():
        draws = found.values[site]
        assert (np.abs(draws.mean((0, 1)) - mean) < 4 * draws.std((0, 1)) / np.sqrt(1000)).all()
    assert found.coords["B.given"] == ("A=n", "A=y")
    assert found.coords["B.state"] == ("p", "q", "r")


def test_a_column_named_like_a_parameter_does_not_clash(frame):
    model = bnppl.model(frame.rename(columns={"Y": "X.variance"}), "[X][X.variance|X]", PRIOR)
    assert model.separator == ".."


def test_a_huge_table_has_parameters_only_for_rows_that_occur():
    rng = np.random.default_rng(0)
    columns = {f"P{k}": rng.choice(["a", "b"], 10) for k in range(40)}
    dag = bnppl.DAG({"P0": list(columns)[1:]})
    model = bnppl.model(columns, dag)
    assert model.nodes[-1].sticks.shape == (10, 1)
    with pytest.raises(bnppl.InputError, match="Cannot simulate: 'P0'"):
        model(simulate=5)
