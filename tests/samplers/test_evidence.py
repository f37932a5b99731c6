"""bnppl.evidence on models that are no networks."""

import gc
import json
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import cond, scan
from scipy import integrate, stats
from scipy.special import gammaln

import bnppl
from bnppl.samplers.target import Block, program

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(30, 4)) @ np.triu(np.ones((4, 4)))
RESPONSE = DESIGN @ [1, -1, 0.5, 0] + RNG.normal(0, 0.5, 30)
EVENTS = np.array([3, 0, 7, 4, 2])
OUTLYING = np.array([-0.4, 0.3, 0.9, 1.4, 9.0])


def linear_regression():
    weights = numpyro.sample("weights", dist.Normal(0, 3).expand([4]))
    numpyro.sample("y", dist.Normal(DESIGN @ weights, 0.5), obs=RESPONSE)


def poisson_rate(events, shape=2.0):
    rate = numpyro.sample("rate", dist.Gamma(shape, 0.5))
    with numpyro.plate("cases", len(events)):
        numpyro.sample("events", dist.Poisson(rate), obs=events)


def bounded_location():
    centre = numpyro.sample("centre", dist.Uniform(-3, 5))
    numpyro.sample("y", dist.StudentT(3, centre), obs=OUTLYING)


def poisson_truth():
    total = 2 + EVENTS.sum()
    return 2 * np.log(0.5) + gammaln(total) - total * np.log(5.5) - gammaln(EVENTS + 1).sum()


KNOWN = [
    (
        linear_regression,
        (),
        stats.multivariate_normal(cov=0.25 * np.eye(30) + 9 * DESIGN @ DESIGN.T).logpdf(RESPONSE),
    ),
    (poisson_rate, (EVENTS,), poisson_truth()),
    (
        bounded_location,
        (),
        np.log(integrate.quad(lambda c: stats.t(3, c).pdf(OUTLYING).prod() / 8, -3, 5)[0]),
    ),
]


@pytest.mark.parametrize("method", ["bridge", "nested", "tempered"])
@pytest.mark.parametrize(("model", "arguments", "truth"), KNOWN)
def test_recovers_a_known_evidence(model, arguments, truth, method):
    found = bnppl.evidence(model, model_args=arguments, method=method)
    assert found.sound
    assert 0 < found.se <= 0.1
    assert abs(found.log_evidence - truth) < 4 * found.se


def test_draws_open_in_arviz_and_jax_settings_are_untouched():
    found = bnppl.evidence(poisson_rate, model_kwargs={"events": EVENTS})
    assert float(found.to_arviz().posterior["rate"].mean()) == pytest.approx(18 / 5.5, rel=0.03)
    assert json.loads(json.dumps(found.to_dict()))["sound"] is True
    assert not jax.config.jax_enable_x64
    assert jnp.zeros(1).dtype == np.float32


@pytest.mark.parametrize("method", ["nested", pytest.param("bridge", marks=pytest.mark.slow)])
def test_a_stock_dirichlet_with_tiny_concentrations_is_not_clipped(method):
    counts, alpha = np.array([5, 0, 2]), np.full(3, 0.01)

    def model():
        theta = numpyro.sample("theta", dist.Dirichlet(alpha))
        numpyro.factor("cases", jnp.sum(counts * jnp.log(theta)))

    truth = gammaln(0.03) - gammaln(7.03) + (gammaln(alpha + counts) - gammaln(alpha)).sum()
    found = bnppl.evidence(model, method=method)
    assert abs(found.log_evidence - truth) < 4 * found.se < 0.4


def test_a_flat_likelihood_ends_at_once_with_zero():
    found = bnppl.evidence(lambda: numpyro.sample("x", dist.Normal()), method="nested")
    assert found.log_evidence == pytest.approx(0, abs=1e-12)
    assert found.se == pytest.approx(0, abs=1e-8)


def test_a_likelihood_of_plateaus():
    def model():
        x = numpyro.sample("x", dist.Uniform(0, 1))
        numpyro.factor("steps", jnp.where(x < 0.1, 3.0, jnp.where(x < 0.3, 0.0, -jnp.inf)))

    found = bnppl.evidence(model, method="nested")
    assert abs(found.log_evidence - np.log(0.1 * np.exp(3) + 0.2)) < 4 * found.se


def test_a_model_without_parameters_is_its_likelihood():
    found = bnppl.evidence(lambda: numpyro.sample("y", dist.Normal(), obs=1.0))
    assert (found.log_evidence, found.se) == (pytest.approx(stats.norm.logpdf(1)), 0)


@pytest.mark.parametrize("method", ["bridge", "nested", "tempered"])
def test_a_starved_run_warns(method):
    with pytest.warns(RuntimeWarning, match="failed its diagnostics"):
        found = bnppl.evidence(
            linear_regression, method=method, effort=0.002, integrate_locals=False
        )
    assert not found.sound
    assert "FAILED DIAGNOSTICS" in repr(found)


def count():
    numpyro.sample("count", dist.Poisson(2.0))


def improper():
    x = numpyro.sample("x", dist.ImproperUniform(dist.constraints.real, (), ()))
    numpyro.sample("y", dist.Normal(x), obs=0.0)


def subsampled():
    x = numpyro.sample("x", dist.Normal())
    with numpyro.plate("rows", 30, subsample_size=5) as rows:
        numpyro.sample("y", dist.Normal(x), obs=jnp.asarray(RESPONSE)[rows])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (count, {}, "'count' is discrete, and is masked or has no fixed, finite"),
        (subsampled, {}, "'rows' subsamples"),
        ("model", {}, "needs a NumPyro model"),
        (improper, {"method": "harmonic"}, "`method` must be one of"),
        (improper, {"seed": -1}, "seed"),
        (improper, {"shared_improper": True}, "takes the names of sites"),
    ],
)
def test_unusable_models_are_refused(model, options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.evidence(model, **options)


@pytest.mark.parametrize("method", ["bridge", "nested"])
def test_obs_mask_leaves_the_evidence_of_the_seen_values(method):
    seen = np.array([True, False, True])

    def model():
        centre = numpyro.sample("centre", dist.Normal())
        with numpyro.plate("cases", 3):
            numpyro.sample("y", dist.Normal(centre), obs=OUTLYING[:3], obs_mask=seen)

    truth = stats.multivariate_normal(cov=np.eye(2) + 1).logpdf(OUTLYING[:3][seen])
    found = bnppl.evidence(model, method=method)
    assert found.sound
    assert abs(found.log_evidence - truth) < 4 * found.se


def scanned(latent_steps):
    centre = numpyro.sample("centre", dist.Normal())

    def step(level, value):
        level = numpyro.sample("level", dist.Normal(level)) if latent_steps else level
        return level, numpyro.sample("y", dist.Normal(level), obs=value)

    scan(step, centre, jnp.asarray(OUTLYING[:3]))


@pytest.mark.parametrize("latent_steps", [False, True])
def test_a_scan_may_hold_observed_and_latent_sites(latent_steps):
    steps = np.arange(1, 4)
    covariance = np.eye(3) + 1 + latent_steps * np.minimum.outer(steps, steps)
    truth = stats.multivariate_normal(cov=covariance).logpdf(OUTLYING[:3])
    found = bnppl.evidence(scanned, model_args=[latent_steps], method="nested")
    assert abs(found.log_evidence - truth) < 4 * found.se


def test_a_latent_site_inside_cond_is_refused():
    def model():
        def drawn(_):
            return numpyro.sample("inner", dist.Normal())

        cond(numpyro.sample("x", dist.Normal()) > 0, drawn, drawn, None)

    with pytest.raises(bnppl.InputError, match="'inner' is inside cond"):
        bnppl.evidence(model)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: dist.Delta(1.0), "'x' is a point mass"),
        (lambda: dist.ProjectedNormal(np.ones(2)), "no unconstrained coordinates"),
    ],
)
def test_priors_without_a_density_are_refused(prior, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.evidence(lambda: numpyro.sample("x", prior()))


def test_a_site_named_like_an_arviz_axis_is_exported():
    def model():
        numpyro.sample("y", dist.Normal(numpyro.sample("draw", dist.Normal())), obs=1.0)

    assert list(bnppl.evidence(model).to_arviz().posterior.data_vars) == ["draw'"]


def test_the_compilations_of_earlier_calls_are_released():
    def compiled_once():
        block = Block(lambda: numpyro.sample("x", dist.Normal()), {})
        return weakref.ref(program(block.signature))

    first = compiled_once()
    for _ in range(20):
        compiled_once()
    gc.collect()
    assert first() is None
