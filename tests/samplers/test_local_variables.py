"""Random effects, latent states and discrete sites are taken out, however the model writes them."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers, plate, sample
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS
from scipy import special, stats

import bnppl
from bnppl.samplers.estimate import BlockEstimate, Failure
from bnppl.samplers.marginal import attempts, continuous, discrete, plans
from bnppl.samplers.marginal.rules import Rule, Shape
from bnppl.samplers.marginal.terms import ModelTerms
from bnppl.samplers.target import Block, Target
from tests.support import z_limit

RNG = np.random.default_rng(0)
GROUP = np.append(RNG.integers(29, size=110), 0)  # unbalanced, and the last of 30 is empty
ITEM, X = RNG.integers(12, size=len(GROUP)), RNG.normal(size=len(GROUP))
Y = 0.8 * RNG.normal(size=30)[GROUP] + RNG.normal(size=len(GROUP))
IN_GROUP, IN_ITEM, IN_REGION = np.eye(30)[GROUP], np.eye(12)[ITEM], np.eye(6)[GROUP // 5]
SERIES = np.cumsum(0.5 * RNG.normal(size=25)) + RNG.normal(size=25)
SCALES = np.exp(np.arange(-9, 3, 0.05))  # an even grid in the logarithm


def over_the_scale(log_likelihood):
    """The log evidence under a half-normal prior on a scale."""
    logs = [log_likelihood(s) + stats.halfnorm.logpdf(s) + np.log(s) for s in SCALES]
    return special.logsumexp(logs) + np.log(0.05)


def gaussian(shared, values=Y):
    """The log likelihood of a scale, where the effects add `shared` times its square."""
    return lambda s: stats.multivariate_normal.logpdf(
        values, cov=np.eye(len(values)) + s * s * shared
    )


def centred(scale):
    with plate("groups", 30):
        return sample("u", dist.Normal(0, scale))[GROUP]


def one_event(scale):
    return scale * IN_GROUP @ sample("u", dist.Normal().expand([30]).to_event(1))


def slopes(scale):
    covariance = scale**2 * np.array([[1, 0.5], [0.5, 1]])
    u = sample("u", dist.MultivariateNormal(0, covariance).expand([30]))
    return u[GROUP, 0] + u[GROUP, 1] * X


def slopes_first(scale):
    u = scale * sample("u", dist.Normal().expand([2, 30]))
    return u[0, GROUP] + u[1, GROUP] * X


def nested(scale):
    regions = sample("regions", dist.Normal(0, scale).expand([6]))
    return sample("u", dist.Normal(regions[np.arange(30) // 5], scale))[GROUP]


def crossed(scale):
    return centred(scale) + sample("items", dist.Normal(0, scale).expand([12]))[ITEM]


SAME = IN_GROUP @ IN_GROUP.T
FORMS = [
    (centred, SAME, (30, 1)),
    (one_event, SAME, (30, 1)),
    (slopes, SAME * (1 + np.outer(X, X) + 0.5 * np.add.outer(X, X)), (30, 2)),
    (slopes_first, SAME * (1 + np.outer(X, X)), (30 + (IN_GROUP.sum(0) == 0).sum(), 2)),
    (nested, SAME + IN_REGION @ IN_REGION.T, (6, 6)),
    (crossed, SAME + IN_ITEM @ IN_ITEM.T, None),
]


def linear(effects):
    def model():
        sample("y", dist.Normal(effects(sample("scale", dist.HalfNormal()))), obs=Y)

    return model


def assert_right(found, truth, sites):
    assert found.sound
    assert found.integrated_out == sites
    assert abs(found.log_evidence - truth) < 4 * found.se + 1e-9 < 0.2


@pytest.mark.parametrize(("effects", "shared", "groups"), FORMS)
def test_gaussian_effects_are_found_and_integrated_exactly(effects, shared, groups):
    way = plans.plans(ModelTerms(Block(linear(effects), {})), np.random.default_rng(0))[0]
    assert (way.dimension, way.shape) == (1, Shape.QUADRATIC)
    assert groups in (None, way.rows.shape)
    target, logs = Target([Block(way, {})]), np.array([[-7.0], [-1], [0.5], [0.5 + 1e-6]])
    log_prior, log_likelihood, gradient = target.tempered(logs, 1.0)
    assert log_likelihood == pytest.approx(list(map(gaussian(shared), np.exp(logs[:, 0]))))
    assert gradient[2] == pytest.approx(np.diff(log_prior + log_likelihood)[2] / 1e-6, rel=1e-4)


@pytest.mark.parametrize("method", ["bridge", pytest.param("all", marks=pytest.mark.slow)])
def test_the_evidence_and_the_draws_of_random_effects(method):
    found = bnppl.evidence(linear(centred), method=method)
    assert_right(found, over_the_scale(gaussian(SAME)), ("u",))
    precision = IN_GROUP.sum(0) + found.draws["scale"][..., None] ** -2
    scores = (found.draws["u"] - Y @ IN_GROUP / precision) * precision**0.5
    assert stats.kstest(scores[:, ::8].ravel(), "norm").pvalue > 1e-4


@pytest.mark.slow
def test_they_may_be_sampled_with_the_rest_or_come_from_the_users_draws():
    truth, model = over_the_scale(gaussian(SAME)), linear(one_event)
    assert_right(bnppl.evidence(model, integrate_locals=False), truth, ())
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=8000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert_right(bnppl.evidence(model, draws=mcmc), truth, ("u",))


def by_quadrature(log_prior, log_likelihood):
    """The log likelihood of a scale, with each group's effect on a fine, even grid."""
    u = np.arange(-40, 40, 0.01)[:, None]
    by_group = log_likelihood(u) @ IN_GROUP

    def given(scale):
        weights = special.log_softmax(log_prior(u / scale), 0) if scale < 0.1 else None
        weights = log_prior(u / scale) + np.log(0.01 / scale) if weights is None else weights
        return special.logsumexp(by_group + weights, 0).sum()

    return given


def logistic():
    sample("y", dist.Bernoulli(logits=centred(sample("scale", dist.HalfNormal()))), obs=Y > 0)


def logistic_truth():
    terms = by_quadrature(stats.norm.logpdf, lambda u: special.log_expit(np.where(Y > 0, u, -u)))
    return over_the_scale(terms)


@pytest.mark.slow
def test_the_error_of_a_crude_quadrature_is_corrected_and_counted(monkeypatch):
    fine = bnppl.evidence(logistic)
    assert_right(fine, logistic_truth(), ("u",))
    crude = Rule(
        np.array([[[-1.0]], [[1.0]]]), np.full(2, 0.505)
    )  # 0.3 nat too high, over 30 groups
    monkeypatch.setattr(continuous, "quadrature", lambda *_: crude)
    assert_right(bnppl.evidence(logistic), logistic_truth(), ("u",))


@pytest.mark.slow
def test_a_quadrature_whose_error_varies_is_not_sound(monkeypatch):
    parts = continuous.IntegratedOut.parts

    def rough(self, point):
        log_prior, log_likelihood = parts(self, point)
        return log_prior, log_likelihood + 3 * jnp.sin(20 * point[0])

    monkeypatch.setattr(continuous.IntegratedOut, "parts", rough)
    monkeypatch.setattr(attempts, "plans", lambda *given: plans.plans(*given)[:1])
    with pytest.warns(RuntimeWarning, match="the integral over 'u' is too rough"):
        assert "local_integral" in bnppl.evidence(linear(centred), effort=0.3).failures


@pytest.mark.slow
def test_groups_that_are_joined_at_the_posterior_alone_are_not_trusted(monkeypatch):
    def model():
        scale = sample("scale", dist.LogNormal(3, 0.1))
        u = sample("u", dist.Normal().expand([25]))
        sample("y", dist.Normal(u + jnp.where(scale > 10, 0.01 * u[0], 0)), obs=SERIES)

    monkeypatch.setattr(attempts, "plans", lambda *given: plans.plans(*given)[:1])
    with pytest.warns(RuntimeWarning, match="not independent at the posterior"):
        assert not bnppl.evidence(model).sound


@pytest.mark.slow
def test_heavy_tailed_effects_have_both_of_their_modes_counted():
    outlying = Y + 12 * (GROUP == 3)

    def model():
        u = sample("u", dist.StudentT(3, 0, 0.2 * sample("scale", dist.HalfNormal())).expand([30]))
        sample("y", dist.Normal(u[GROUP], 4), obs=outlying)

    terms = by_quadrature(stats.t(3).logpdf, lambda u: stats.norm.logpdf(outlying, u, 4))
    assert_right(bnppl.evidence(model), over_the_scale(lambda s: terms(0.2 * s)), ("u",))


@pytest.mark.slow
def test_a_variance_far_out_in_its_prior_is_found():
    """A gamma prior with a tiny rate puts a precision of 1 in its far tail."""
    values = 3 * np.random.default_rng(1).normal(size=(25, 1))

    def model():
        u = sample(
            "u",
            dist.Normal(0, sample("precision", dist.Gamma(1, 1e-6)) ** -0.5),
            sample_shape=(25, 1),
        )
        sample("y", dist.Normal(u), obs=values)

    logs = np.arange(-8, 20, 0.01)
    terms = stats.norm.logpdf(values, 0, np.sqrt(1 + np.exp(-logs))).sum(0)
    truth = special.logsumexp(terms + stats.expon.logpdf(np.exp(logs), scale=1e6) + logs, b=0.01)
    assert_right(bnppl.evidence(model), truth, ("u",))


@pytest.mark.parametrize("reverse", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_latent_states_in_a_scan_are_integrated_out(reverse):
    def model():
        scale = sample("scale", dist.HalfNormal())

        def step(level, value):
            level = sample("level", dist.Normal(level, scale))
            return level, sample("y", dist.Normal(level), obs=value)

        if reverse:
            scan(step, 0.0, SERIES[::-1].copy(), reverse=True)
        else:
            with handlers.condition(data={"y": jnp.asarray(SERIES)}):
                scan(step, 0.0, None, length=25)

    steps = np.arange(1, 26)
    found = bnppl.evidence(model)
    assert_right(
        found, over_the_scale(gaussian(np.minimum.outer(steps, steps), SERIES)), ("level",)
    )
    assert found.draws["level"].shape[2:] == (25,)


def test_a_model_with_no_global_parameter_is_integrated_whole():
    found = bnppl.evidence(lambda: sample("y", dist.Normal(centred(2.0)), obs=Y))
    assert_right(found, gaussian(SAME)(2.0), ("u",))


SHORT, MEANS = SERIES[:7], np.array([-1.0, 0.5, 2.0])
MOVES = np.array([[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.3, 0.3, 0.4]])


def mixture(scale):
    with plate("rows", 7):
        state = sample("state", dist.Categorical(MOVES[0]), infer={"enumerate": "parallel"})
        sample("y", dist.Normal(scale * jnp.asarray(MEANS)[state]), obs=SHORT)


def markov(scale):
    def step(state, value):
        state = sample("state", dist.Categorical(jnp.asarray(MOVES)[state]))
        sample("y", dist.Normal(scale * jnp.asarray(MEANS)[state]), obs=value)
        return state, None

    scan(step, 0, SHORT)


EVERY = np.array(list(itertools.product(range(3), repeat=7)))
CHANCES = {
    mixture: np.log(MOVES[0][EVERY]).sum(1),
    markov: np.log(MOVES[np.pad(EVERY, [(0, 0), (1, 0)])[:, :-1], EVERY]).sum(1),
}


def with_a_scale(form):
    return lambda: form(sample("scale", dist.HalfNormal()))


@pytest.mark.parametrize("form", [mixture, markov])
def test_discrete_sites_are_summed_out_and_drawn(form):
    def joint(scale):
        return CHANCES[form] + stats.norm.logpdf(SHORT, scale * MEANS[EVERY]).sum(1)

    found = bnppl.evidence(with_a_scale(form))
    assert_right(found, over_the_scale(lambda s: special.logsumexp(joint(s))), ("state",))
    scales, states = found.draws["scale"][:, ::4].ravel(), found.draws["state"][:, ::4]
    expected = np.array([special.softmax(joint(s)) @ EVERY for s in scales])
    errors = states.reshape(-1, 7) - expected
    assert (abs(errors.mean(0)) < z_limit(7) * errors.std(0) / len(errors) ** 0.5).all()


def test_an_overlooked_dependence_between_discrete_variables_is_not_sound(monkeypatch):
    arranged = discrete._arranged
    monkeypatch.setattr(discrete, "_arranged", lambda *given: replace(arranged(*given), window=1))
    with pytest.warns(RuntimeWarning, match="overlooks a dependence"):
        assert not bnppl.evidence(with_a_scale(markov)).sound


def test_discrete_sites_of_unequal_sizes_may_share_terms():
    def model():
        start = sample("start", dist.DiscreteUniform(2, 20))
        shifted = sample("shifted", dist.Bernoulli(0.3))
        sample("y", dist.Normal(2.0 * shifted * (jnp.arange(25) >= start)), obs=SERIES)

    each = [stats.norm.logpdf(SERIES, 2.0 * (np.arange(25) >= k)).sum() for k in range(2, 21)]
    truth = special.logsumexp([*each, stats.norm.logpdf(SERIES).sum()], b=[0.3 / 19] * 19 + [0.7])
    assert_right(bnppl.evidence(model), truth, ("start", "shifted"))


@pytest.mark.slow
def test_a_discrete_site_may_choose_the_prior_of_a_continuous_one():
    def model():
        scale = sample("scale", dist.HalfNormal())
        with plate("rows", 25):
            wide = sample("wide", dist.Bernoulli(0.4))
            sample(
                "y",
                dist.Normal(sample("u", dist.Normal(0, jnp.where(wide, 3 * scale, 0.1)))),
                obs=SERIES,
            )

    def given(scale):
        spreads = np.hypot(1, [[3 * scale], [0.1]])
        return special.logsumexp(stats.norm.logpdf(SERIES, 0, spreads), 0, [[0.4], [0.6]]).sum()

    assert_right(bnppl.evidence(model), over_the_scale(given), ("wide", "u"))


@pytest.mark.slow
def test_effects_from_a_mixture_of_narrow_components_are_right_or_not_sound(monkeypatch):
    centres = np.array([-2.0, 0, 2])

    def model():
        prior = dist.MixtureSameFamily(
            dist.Categorical(np.full(3, 1 / 3)), dist.Normal(centres, 0.15)
        )
        u = sample("u", prior.expand([25]))
        sample("y", dist.Normal(u, 1 + sample("scale", dist.HalfNormal())), obs=SERIES)

    def given(scale):
        terms = stats.norm.logpdf(SERIES, centres[:, None], np.hypot(0.15, 1 + scale))
        return special.logsumexp(terms, 0, 1 / 3).sum()

    assert_right(bnppl.evidence(model), over_the_scale(given), ("u",))
    # Taken for concave at arbitrary points, they are found out at the posterior.
    monkeypatch.setattr(plans._Sites, "_shape", lambda *_: Shape.CONCAVE)
    assert_right(bnppl.evidence(model), over_the_scale(given), ("u",))


def test_a_later_way_must_reach_the_bound_that_a_rough_integral_gives(monkeypatch):
    def planted(block, way, *_):
        failures = {Failure.LOCAL_INTEGRAL: "rough"} if way else {}
        return {"bridge": BlockEstimate(-10.0 if way else -13.0, 0.2, failures)}, ()

    monkeypatch.setattr(attempts, "_attempt", planted)
    with pytest.warns(RuntimeWarning, match="rough"):
        assert bnppl.evidence(linear(centred)).log_evidence == -10


def test_a_sum_inside_a_factor_is_taken_apart():
    def model():
        residuals = Y - centred(sample("scale", dist.HalfNormal()))
        numpyro.factor("y", -0.5 * jnp.sum(residuals**2) - len(Y) * np.log(2 * np.pi) / 2)

    way = plans.plans(ModelTerms(Block(model, {})), np.random.default_rng(0))[0]
    assert way.rows.shape == (30, 1)
    log_likelihood = Target([Block(way, {})]).parts(np.zeros((1, 1, 1)))[1]
    assert log_likelihood.item() == pytest.approx(gaussian(SAME)(1.0))


def test_too_many_joint_states_are_refused():
    def model():
        included = sample("included", dist.Bernoulli(0.5).expand([30]))
        sample("y", dist.Normal(jnp.ones(30) @ included), obs=Y)

    with pytest.raises(bnppl.InputError, match="'included' have too many joint states"):
        bnppl.evidence(model)
