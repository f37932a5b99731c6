"""A model means what it means in NumPyro, whatever the caller's settings, or is refused by site."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import integrate, stats

import bnppl
from bnppl.samplers.density import float64
from bnppl.samplers.logspace import LogGamma

Y = np.array([0.4, 1.7, 0.9])
FLAT = dist.ImproperUniform(dist.constraints.real, (), ())


def exchangeable(values):
    return stats.multivariate_normal.logpdf(values, cov=np.eye(len(values)) + 1)


def assert_evidence(model, truth, **options):
    found = bnppl.evidence(model, **{"method": "tempered"} | options)
    assert found.sound
    assert abs(found.log_evidence - truth) < 4 * found.se


@pytest.mark.parametrize("validating", [None, False])
def test_a_moving_support_binds_whatever_the_settings(validating):
    def model():
        top = sample("top", dist.Exponential())
        sample("y", dist.Uniform(0, top, validate_args=validating), obs=Y)

    truth = np.log(integrate.quad(lambda top: np.exp(-top) / top**3, Y.max(), 50)[0])
    with numpyro.validation_enabled(False), jax.numpy_rank_promotion("raise"):
        assert_evidence(model, truth)
        assert not dist.Normal()._validate_args


def test_padding_integrates_to_one():
    def model():
        with handlers.mask(mask=np.array([True, False, False])):
            sample("y", dist.Normal(sample("x", dist.Uniform(-4, 4).expand([3]))), obs=Y)

    assert_evidence(model, np.log((stats.norm.cdf(4 - Y[0]) - stats.norm.cdf(-4 - Y[0])) / 8))


@pytest.mark.parametrize("method", ["bridge", pytest.param("nested", marks=pytest.mark.slow)])
def test_the_imputation_idiom_leaves_the_evidence_of_the_seen_values(method):
    def model():
        filled = sample("filled", dist.Normal().expand([3]).mask(False))
        values = jnp.where(np.array([False, True, False]), filled, Y)
        sample("y", dist.Normal(sample("mean", dist.Normal())), obs=values)

    assert_evidence(model, exchangeable(Y[[0, 2]]), method=method)


@pytest.mark.slow
def test_a_factor_may_hold_a_prior_if_it_is_normalised():
    def model(constant):
        mean = sample("mean", FLAT)
        numpyro.factor("prior", constant - mean**2 / 2)
        sample("y", dist.Normal(mean), obs=Y)

    assert_evidence(model, exchangeable(Y), model_args=[-np.log(2 * np.pi) / 2])
    with pytest.warns(RuntimeWarning, match="'mean' is masked or improper"):
        assert not bnppl.evidence(model, model_args=[0.0]).sound


def test_a_prior_without_a_sampler_is_integrated():
    class Bell(dist.Distribution):
        support = dist.constraints.real

        def log_prob(self, value):
            return dist.Normal().log_prob(value)

    assert_evidence(
        lambda: sample("y", dist.Normal(sample("mean", Bell())), obs=Y), exchangeable(Y)
    )


def test_float32_data_may_be_carried_by_a_scan():
    single = jnp.asarray(Y, jnp.float32)

    def model():
        drift = sample("drift", dist.Normal())

        def step(level, value):
            sample("y", dist.Normal(level + drift), obs=value)
            return value + 0 * drift, None

        scan(step, single[0], single[1:])

    assert_evidence(model, exchangeable(np.diff(Y)))


def test_float32_arguments_stay_concrete_and_may_be_carried_by_lax():
    def model(values):
        seen = values[np.flatnonzero(~np.isnan(values))]
        mean = sample("mean", dist.Normal())
        last = jax.lax.scan(lambda level, _: (0 * level + mean, None), seen[0], length=2)[0]
        sample("y", dist.Normal(last), obs=seen)

    values = jnp.array([*Y, np.nan], jnp.float32)
    assert_evidence(model, exchangeable(Y), model_args=[values])
    with pytest.raises(bnppl.InputError, match="Pass the data in `model_args`"):
        bnppl.evidence(lambda: model(values))


class HalfZero(dist.Exponential):
    def sample(self, key, sample_shape=()):
        return jnp.maximum(super().sample(key, sample_shape) - np.log(2), 0)


def observing(prior, values=Y, likelihood=dist.Normal, name="x", **options):
    return lambda: sample("y", likelihood(sample(name, prior, **options)), obs=values)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (observing(HalfZero()), "'x' has a point mass"),
        (observing(FLAT), "'x' is masked or improper, and is used by 'y'"),
        (observing(dist.Normal().mask(False), name="x_unobserved"), "'x_unobserved' is masked"),
        (observing(dist.Bernoulli(0.5), infer={"enumerate": "parallel"}), "'x' is discrete"),
        (observing(dist.Normal(), np.array([1, np.nan])), "'y' holds NaN"),
        (observing(dist.Exponential(), Y, dist.Poisson), "'y' holds a value that its"),
        (
            observing(dist.Normal(), Y, lambda x: dist.Normal(x * np.nan)),
            "'y' has a density of NaN",
        ),
    ],
)
def test_a_model_without_an_evidence_is_refused_by_site(model, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.evidence(model)


@pytest.mark.parametrize("concentration", [0.01, 0.7, 40.0])
def test_gamma_draws_follow_their_distribution(concentration):
    with float64():
        drawn = np.asarray(LogGamma(concentration).sample(jax.random.key(0), (50_000,)))
    assert stats.kstest(drawn, stats.loggamma(concentration).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_a_custom_family_may_have_a_support_that_moves():
    def local(node):
        if node.parents.shape[1]:
            return dist.Binomial(node.parents[:, 0], numpyro.sample("p", dist.Uniform()))
        return dist.Uniform(0, sample("top", dist.Exponential(0.1)))

    trials, successes = np.array([4.0, 7, 5]), np.array([1.0, 6, 2])
    table = bnppl.read_table({"N": trials, "K": successes}, continuous="all")
    found = bnppl.check(
        table, "[N][K|N]", bnppl.CustomFamily(local), method="tempered", sampled_members=0
    )
    integrands = {
        "N": (lambda top: 0.1 * np.exp(-top / 10) / top**3, 7, 500),
        "K": (lambda p: stats.binom.pmf(successes, trials, p).prod(), 0, 1),
    }
    for node, family in found.estimates["tempered"].families.items():
        assert (
            abs(family.log_evidence - np.log(integrate.quad(*integrands[node])[0])) < 4 * family.se
        )
    assert found.tie.verdict == "agree"


def test_data_may_be_used_in_float32_before_and_after():
    before, after, design = Y + 0, Y + 0, np.ones((3, 1))

    def model(values):
        mean = design @ sample("mean", dist.Normal().expand([1]))
        numpyro.factor("y", dist.Normal(mean).log_prob(values))

    def in_float32(values):
        return jax.make_jaxpr(
            lambda key: log_density(handlers.seed(model, key), (values,), {}, {})[0]
        )(jax.random.key(0))

    alive = in_float32(before)
    for values in (before, after):
        assert_evidence(lambda values=values: model(values), exchangeable(Y))
    assert all(array.dtype != np.float64 for array in (*alive.consts, *in_float32(after).consts))
