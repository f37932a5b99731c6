"""A model means what it means in NumPyro, whatever the caller's settings, or is refused by site."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

import bnppl
from bnppl.samplers.arviz_compat import arviz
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


class Unnormalised(dist.Normal):
    def log_prob(self, value):
        return super().log_prob(value) + 0.2


class Shifted(dist.Normal):
    def log_prob(self, value):
        return super().log_prob(value - 0.3)


def observing(prior, values=Y, likelihood=dist.Normal, name="x", **options):
    return lambda: sample("y", likelihood(sample(name, prior, **options)), obs=values)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (observing(HalfZero()), "'x' has a point mass"),
        (observing(FLAT), "'x' is masked or improper, and is used by 'y'"),
        (observing(dist.Normal().mask(False), name="x_unobserved"), "'x_unobserved' is masked"),
        (observing(dist.Geometric(0.5)), "'x' is discrete"),
        (observing(Unnormalised()), "density of the latent site 'x' is not that of its own draws"),
        (observing(Shifted()), "density of the latent site 'x' is not that of its own draws"),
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


@pytest.mark.parametrize("in_a_factor", [False, True])
def test_counts_held_as_int32_give_what_int64_gives(in_a_factor):
    events = np.array([3_000_117, 2_998_640, 3_001_502])
    narrow = jnp.asarray(events, jnp.int32)

    def model():
        rate = sample("rate", dist.Gamma(3.0, 1e-6))
        if in_a_factor:
            numpyro.factor(
                "y", narrow * jnp.log(rate) - rate - jax.scipy.special.gammaln(narrow + 1)
            )
        else:
            sample("y", dist.Poisson(rate), obs=narrow)

    shape = 3 + events.sum()
    truth = 3 * np.log(1e-6) - special.gammaln(3) + special.gammaln(shape)
    truth -= shape * np.log(3 + 1e-6) + special.gammaln(events + 1).sum()
    assert_evidence(model, truth, method="bridge")


def test_a_transformed_prior_means_what_its_sampler_draws():
    levels = np.array([0, 2, 2, 1, 2, 0, 2, 2])

    def model():
        ordered = dist.transforms.SimplexToOrderedTransform(-1.5)
        cuts = sample("cuts", dist.TransformedDistribution(dist.Dirichlet(jnp.ones(3)), ordered))
        sample("y", dist.OrderedLogistic(-1.5, cuts), obs=levels)

    truth = special.gammaln([3, 3, 2, 6]).sum() - special.gammaln(11)
    assert_evidence(model, truth, method="bridge")


def test_a_site_with_no_entries_changes_nothing():
    def model():
        sample("none", dist.Uniform().expand([0]))
        sample("no shares", dist.Dirichlet(np.ones(0)))
        sample("y", dist.Normal(sample("mean", dist.Normal())), obs=Y)

    assert_evidence(model, exchangeable(Y))


class Pickling(ThreadPoolExecutor):
    """Tasks travel as they do to another process, where float64 is off."""

    def submit(self, work):
        sent = cloudpickle.dumps(work)
        return super().submit(lambda: pickle.loads(cloudpickle.dumps(pickle.loads(sent)())))


@pytest.mark.parametrize("as_an_argument", [False, True])
def test_float64_data_keep_their_precision_on_the_way_to_a_worker(as_an_argument):
    with float64():
        values = jnp.asarray(Y + 1e7)

    def model(given=values):
        sample("y", dist.Normal(sample("mean", dist.Normal(1e7))), obs=given)

    with Pickling() as executor, bnppl.use_executor(executor):
        assert_evidence(model, exchangeable(Y), model_args=[values] * as_an_argument)


@pytest.mark.slow
def test_local_variables_give_the_same_numbers_on_a_worker():
    def model():
        spread = sample("spread", dist.HalfNormal())
        with numpyro.plate("rows", 6):
            centre = 2.0 * sample("label", dist.Bernoulli(0.5))
            sample("y", dist.Normal(sample("u", dist.Normal(centre, spread))), obs=np.tile(Y, 2))

    here = bnppl.evidence(model)
    with Pickling() as executor, bnppl.use_executor(executor):
        there = bnppl.evidence(model)
    assert there.integrated_out == ("label", "u")
    assert (there.log_evidence, there.se) == (here.log_evidence, here.se)


def test_masked_observations_are_not_counted_or_exported():
    def model(seen):
        mean = sample("mean", dist.Normal())
        sample("y", dist.Normal(mean).expand([3]).mask(seen), obs=Y)

    some, every = (bnppl.evidence(model, model_args=[own]) for own in (Y < 1, Y < 9))
    assert (some.observations, every.observations) == (2, 3)
    assert "different numbers of values" in bnppl.bayes_factor(some, every).summary()
    assert some.to_arviz().log_likelihood["y"].shape[2:] == (2,)
    assert len(arviz().loo(some.to_arviz(), pointwise=True).pareto_k) == 2


@pytest.mark.parametrize("scale", [1.0, 0.5])
def test_a_scaled_likelihood_is_announced(scale):
    def model():
        mean = sample("mean", dist.Normal())
        with handlers.scale(scale=scale):
            sample("y", dist.Normal(mean), obs=Y)

    assert ("raised to a power" in " ".join(bnppl.evidence(model).notes)) == (scale != 1)


def test_it_runs_while_jax_checks_for_leaks():
    with jax.checking_leaks():
        assert_evidence(observing(dist.Normal()), exchangeable(Y))


def test_a_missing_private_function_is_an_error(monkeypatch):
    monkeypatch.delattr(dist.Distribution, "_validate_sample")
    with pytest.raises(RuntimeError, match="relies on `_validate_sample`"):
        bnppl.evidence(observing(dist.Normal()))


def test_an_improper_prior_that_is_shared_cancels_in_a_bayes_factor():
    def model(spread):
        sample("y", dist.Normal(sample("mean", FLAT), spread), obs=Y)

    def truth(spread):
        return -np.log(2 * np.pi * spread**2 * 3**0.5) - 3 * Y.var() / 2 / spread**2

    narrow, wide = (bnppl.evidence(model, model_args=[s], shared_improper="mean") for s in (1, 3))
    found = bnppl.bayes_factor(narrow, wide)
    assert found.sound
    assert abs(found.log_bayes_factor - truth(1) + truth(3)) < 4 * found.se
    assert "arbitrary constant" in " ".join(narrow.notes)
    with pytest.raises(bnppl.InputError, match="do not name the same sites"):
        bnppl.bayes_factor(narrow, bnppl.evidence(observing(dist.Normal())))
    with pytest.raises(bnppl.InputError, match="'x', which is no latent site with an improper"):
        bnppl.evidence(observing(dist.Normal()), shared_improper=["x"])
