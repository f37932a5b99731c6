"""The user's own draws, Bayes factors, model probabilities and ArviZ's comparison."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

import bnppl
from bnppl.samplers import pointwise
from bnppl.samplers.arviz_compat import arviz, inference_data

Y = np.random.default_rng(0).poisson(3, 25)
SHAPES = (2.0, 30.0)


def poisson(shape):
    numpyro.sample("y", dist.Poisson(numpyro.sample("rate", dist.Gamma(shape, 1))), obs=Y)


def truth(shape):
    posterior = stats.gamma(shape + Y.sum(), scale=1 / (1 + len(Y)))
    return stats.poisson.logpmf(Y, 3).sum() + stats.gamma.logpdf(3, shape) - posterior.logpdf(3)


def draws(shape, size=(4, 600)):
    return {"rate": np.random.default_rng(1).gamma(shape + Y.sum(), 1 / (1 + len(Y)), size)}


@pytest.fixture(scope="module")
def both():
    return [bnppl.evidence(poisson, model_args=[s], draws=draws(s)) for s in SHAPES]


def run_nuts():
    mcmc = MCMC(NUTS(poisson), num_warmup=300, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(0), 2.0)
    return mcmc


@pytest.mark.parametrize(
    "given",
    [
        lambda: inference_data({"posterior": draws(2.0)}),
        lambda: draws(2.0, 3000),
        pytest.param(run_nuts, marks=pytest.mark.slow),
    ],
)
def test_draws_come_in_any_usual_form(given):
    found = bnppl.evidence(poisson, model_args=[2.0], draws=given())
    assert found.sound
    assert abs(found.log_evidence - truth(2.0)) < 4 * found.se


def test_draws_of_another_model_are_no_answer():
    with pytest.warns(RuntimeWarning, match="not from this model's posterior"):
        bnppl.evidence(poisson, model_args=[2.0], draws=draws(9.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": {"rates": np.ones((2, 50))}}, "no values of the latent site 'rate'.*'rates'"),
        ({"draws": {"rate": np.ones((2, 50, 3))}}, r"must have the shape \(chain, draw\)"),
        ({"draws": {"rate": -np.ones((2, 50))}}, "'rate' are NaN, outside its support"),
        ({"draws": {"rate": np.ones((2, 5))}}, "at least 20 draws"),
        ({"draws": [1, 2]}, "must be a NumPyro MCMC object"),
        ({"draws": draws(2.0), "method": "nested"}, "Only the bridge"),
        ({"sampler": "gibbs"}, "`sampler` must be one of"),
    ],
)
def test_unusable_draws_are_refused(options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.evidence(poisson, model_args=[2.0], **options)


def test_a_bayes_factor_has_both_errors_and_both_failures(both):
    found = bnppl.bayes_factor(*both)
    assert found.sound
    assert found.se == pytest.approx(np.hypot(both[0].se, both[1].se))
    assert abs(found.log_bayes_factor - (truth(2.0) - truth(30.0))) < 4 * found.se
    assert "in favour of the first" in found.summary()
    with pytest.warns(RuntimeWarning, match="in the second model, it failed"):
        doubtful = bnppl.bayes_factor(
            both[0], replace(both[1], problems=("it failed",), observations=3)
        )
    assert not doubtful.sound
    assert "in favour" not in doubtful.summary()
    assert "different numbers of values (25, 3)" in doubtful.notes[0]


def test_model_probabilities_carry_the_errors_of_the_evidences(both):
    values, errors, prior = np.array([-3.0, -2.5, -4]), np.array([0.02, 0.05, 0.03]), [1, 2, 5]
    models = [replace(both[0], log_evidence=v, se=s) for v, s in zip(values, errors, strict=True)]
    found = bnppl.model_probabilities(dict(zip("abc", models, strict=True)), prior)
    odds = prior * np.exp(np.random.default_rng(0).normal(values, errors, (100_000, 3)))
    simulated = odds / odds.sum(1, keepdims=True)
    assert list(found.probabilities.values()) == pytest.approx(simulated.mean(0), abs=1e-3)
    assert list(found.se.values()) == pytest.approx(simulated.std(0), rel=0.02)
    with pytest.raises(bnppl.InputError, match="one weight for each of 'model 1'"):
        bnppl.model_probabilities(models, [1, 2])
    with pytest.raises(bnppl.InputError, match="for model 2; got float"):
        bnppl.model_probabilities([models[0], -3.0])


def test_arviz_compares_the_exports(both):
    exported = dict(zip(("near", "far"), (found.to_arviz() for found in both), strict=True))
    expected = stats.poisson.logpmf(Y, exported["near"].posterior["rate"].values[..., None])
    assert exported["near"].log_likelihood["y"].values == pytest.approx(expected)
    assert list(arviz().compare(exported).index) == ["near", "far"]


def test_the_export_is_thinned_to_bound_its_size(monkeypatch):
    monkeypatch.setattr(pointwise, "MAX_VALUES", 25 * 400)
    exported = bnppl.evidence(poisson, model_args=[2.0], draws=draws(2.0)).to_arviz()
    expected = stats.poisson.logpmf(Y, exported.posterior["rate"].values[..., None])
    assert expected.size <= pointwise.MAX_VALUES
    assert exported.log_likelihood["y"].values == pytest.approx(expected)
