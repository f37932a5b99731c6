"""Posteriors with several modes: each estimator is right, or says that it may not be."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import bnppl
from bnppl.samplers import blocks, hmc, population_chains, restarts, search, tempered, tempering
from bnppl.samplers.estimate import Request
from bnppl.samplers.mixture import Mixture
from bnppl.samplers.target import Block, BlockTask

SHARES, WIDTHS = np.array([0.2, 0.3, 0.5]), np.array([0.8, 0.4, 0.2])
CENTRES = np.array([[-6.0, 0], [0, 7], [6, -2]])
EACH = np.log(SHARES) + stats.norm.logpdf(CENTRES, 0, np.hypot(6, WIDTHS)[:, None]).sum(1)
TRUTH, WEIGHTS = special.logsumexp(EACH), special.softmax(EACH)


def three_modes():
    x = numpyro.sample("x", dist.Normal(0, 6).expand([2]))
    each = np.log(SHARES) + dist.Normal(CENTRES, WIDTHS[:, None]).log_prob(x).sum(1)
    numpyro.factor("likelihood", jnp.logaddexp.reduce(each))


def exact_draws(weights):
    rng, spread = np.random.default_rng(0), (WIDTHS**-2 + 6.0**-2) ** -0.5
    mode = rng.choice(3, (4, 1000), p=weights)
    means = CENTRES * (spread / WIDTHS)[:, None] ** 2
    return {"x": rng.normal(means[mode], spread[mode, None])}


def mode_shares(points):
    nearest = np.square(points.reshape(-1, 1, 2) - CENTRES).sum(2).argmin(1)
    return np.bincount(nearest, minlength=3) / len(nearest)


@pytest.mark.parametrize(("method", "runs"), [("bridge", 1), ("nested", 1), ("tempered", 3)])
def test_every_mode_is_counted_and_drawn_in_proportion(method, runs):
    """One tempered run gives a mode's share only to about 0.02."""
    every = [bnppl.evidence(three_modes, method=method, seed=seed) for seed in range(runs)]
    found, shares = every[0], np.mean([mode_shares(own.draws["x"]) for own in every], axis=0)
    assert found.sound
    assert abs(found.log_evidence - TRUTH) < 4 * found.se <= 0.2
    assert shares == pytest.approx(WEIGHTS, abs=0.06)
    assert f"less than {100 * found.resolution:.2g}% of the prior" in found.summary()


@pytest.mark.slow
def test_numpyros_nuts_may_move_the_chains():
    found = bnppl.evidence(three_modes, sampler="nuts")
    assert found.sound
    assert abs(found.log_evidence - TRUTH) < 4 * found.se
    checked = bnppl.check("example:marks", "[ALG]", method="bridge", sampler="nuts")
    assert checked.verdict == "agree"


def test_all_three_are_compared_and_a_contradiction_is_no_answer(monkeypatch):
    found = bnppl.evidence(three_modes, method="all")
    assert found.sound
    assert list(found.estimates) == ["bridge", "nested", "tempered"]
    assert found.se == min(own["se"] for own in found.estimates.values())
    run = tempered.run_tempered
    monkeypatch.setattr(
        tempered, "run_tempered", lambda task: replace(run(task), log_evidence=TRUTH + 0.7)
    )
    with pytest.warns(RuntimeWarning, match="bridge and tempered sampling contradict each other"):
        assert not bnppl.evidence(three_modes, method="all").sound


def test_chains_that_settle_apart_start_a_search_and_are_not_forgotten(monkeypatch):
    starts = CENTRES[None, np.arange(8) % 2], 0.4 * np.eye(2)[None]
    monkeypatch.setattr(hmc, "find_starts", lambda *_: starts)
    [found] = blocks.estimate_blocks([Block(three_modes, {}, unimodal=True)])
    assert found.problems == ()
    assert abs(found.log_evidence - TRUTH) < 4 * found.se


def test_a_search_that_does_not_finish_is_not_sound(monkeypatch):
    monkeypatch.setattr(search, "MAX_TEMPERED_DIMENSION", 0)
    monkeypatch.setattr(search, "MAX_CLIMBED_DIMENSION", 0)
    with pytest.warns(RuntimeWarning, match="the search for modes did not finish"):
        found = bnppl.evidence(lambda: numpyro.sample("x", dist.Normal()))
    assert found.failures == ("unfinished_search",)
    assert abs(found.log_evidence) < 4 * found.se


def test_climbs_alone_find_a_few_modes_and_give_up_on_many(monkeypatch):
    def ripples():
        x = numpyro.sample("x", dist.Normal(0, 30))
        numpyro.factor("likelihood", 10 * jnp.cos(2 * x))

    monkeypatch.setattr(search, "MAX_TEMPERED_DIMENSION", 0)
    found = bnppl.evidence(three_modes)
    assert found.sound
    assert abs(found.log_evidence - TRUTH) < 4 * found.se
    with pytest.warns(RuntimeWarning, match="keep finding new ones"):
        assert "unfinished_search" in bnppl.evidence(ripples, effort=0.2).failures


FAR, FAR_WIDTH, FAR_HEIGHT = 9.0, 0.5, 42.0
FAR_TRUTH = np.logaddexp(0, FAR_HEIGHT + stats.norm.logpdf(FAR, 0, np.hypot(1, FAR_WIDTH)))


def far_mode():
    """The likelihood is flat where the prior is, and nearly all the evidence lies far out."""
    x = numpyro.sample("x", dist.Normal())
    peak = FAR_HEIGHT + dist.Normal(FAR, FAR_WIDTH).log_prob(x)
    numpyro.factor("likelihood", jnp.logaddexp(0, peak))


@pytest.mark.parametrize("method", ["bridge", "nested", "tempered"])
def test_a_mode_in_the_far_tail_of_the_prior_is_found_from_the_likelihood(method):
    found = bnppl.evidence(far_mode, method=method)
    assert found.sound
    assert abs(found.log_evidence - FAR_TRUTH) < 4 * found.se


def test_such_a_mode_is_found_by_a_run_whose_draws_are_not_wanted():
    [found] = blocks.estimate_blocks([Block(far_mode, {})], "nested", keep_draws=False)
    assert found.problems == ()
    assert abs(found.log_evidence - FAR_TRUTH) < 4 * found.se


def test_a_mode_that_a_second_run_misses_too_is_a_failure(monkeypatch):
    monkeypatch.setattr(restarts, "_FromPeaks", lambda block, peaks: block.model)
    with pytest.warns(RuntimeWarning, match="misses a mode"):
        assert bnppl.evidence(far_mode, method="tempered").failures == ("missed_mass",)


def test_a_height_that_is_only_rounding_is_no_mode():
    """At a dispersion of 1e20, NumPyro gives these counts a log probability of thousands."""
    counts = np.random.default_rng(0).negative_binomial(4, 4 / 9004, 100)

    def model():
        dispersion = numpyro.sample("dispersion", dist.LogNormal(1, 2))
        numpyro.sample("y", dist.NegativeBinomial2(9000.0, dispersion), obs=counts)

    logs = np.arange(-2, 5, 0.01)
    terms = stats.nbinom.logpmf(counts[:, None], np.exp(logs), 1 / (1 + 9000 / np.exp(logs)))
    truth = special.logsumexp(terms.sum(0) + stats.norm.logpdf(logs, 1, 2), b=0.01)
    found = bnppl.evidence(model)
    assert found.sound
    assert abs(found.log_evidence - truth) < 4 * found.se


def test_a_failing_run_stops_at_its_budget_and_names_other_methods():
    with pytest.warns(RuntimeWarning, match="time budget ran out.*Try `method='bridge'` or"):
        found = bnppl.evidence(three_modes, method="tempered", effort=1e-4)
    assert np.isnan(found.log_evidence)


@pytest.mark.parametrize(("weights", "replaced"), [(WEIGHTS, False), ([0, 0, 1], True)])
def test_a_mode_that_given_draws_miss_is_added(weights, replaced):
    found = bnppl.evidence(three_modes, draws=exact_draws(weights))
    assert found.sound
    assert abs(found.log_evidence - TRUTH) < 4 * found.se
    assert ("Your draws miss a mode" in found.summary()) == replaced


def test_given_draws_must_hold_the_modes_in_proportion():
    with pytest.warns(RuntimeWarning, match="not from this model's posterior"):
        found = bnppl.evidence(three_modes, draws=exact_draws([0.6, 0.2, 0.2]))
    assert "foreign_draws" in found.failures


def tempered_problems():
    task = BlockTask(Block(three_modes, {}), Request([0], 0.1, 1.0))
    return " ".join(tempered.run_tempered(task).problems)


@pytest.mark.parametrize(
    ("loss", "problem"),
    [
        (lambda moves: 3 / moves, "twice the moves shifted"),
        (lambda moves: 1, "the final particles"),
    ],
)
def test_tempered_runs_that_lag_are_exposed(monkeypatch, loss, problem):
    run = tempered._run

    def lagging(target, levels, rng, chains, moves, to_posterior):
        found = run(target, levels, rng, chains, moves, to_posterior)
        return found._replace(log_evidence=found.log_evidence - loss(moves))

    assert tempered_problems() == ""  # a single attempt fails by chance once in 1,000
    monkeypatch.setattr(tempered, "_ATTEMPTS", 1)
    monkeypatch.setattr(tempered, "_run", lagging)
    assert problem in tempered_problems()


def test_tempered_particles_that_never_move_are_exposed(monkeypatch):
    run = tempered.run_chains

    def still(target, kernel, start, rng, length, **options):
        chains = run(target, kernel, start, rng, length, **options)
        copies = (np.repeat(field[:, None], length, 1) for field in start)
        return chains._replace(states=type(start)(*copies))

    monkeypatch.setattr(tempered, "_ATTEMPTS", 1)
    monkeypatch.setattr(tempered, "run_chains", still)
    assert tempered_problems() != ""


def test_a_fitted_mixture_finds_clusters_and_is_the_density_of_its_draws():
    rng, points = np.random.default_rng(0), exact_draws(SHARES)["x"].reshape(-1, 2)
    mixture = Mixture.around(points).refit(rng, points, np.zeros(len(points)), 4)
    drawn = mixture.draw(rng, 100_000)
    target = stats.multivariate_normal(CENTRES[2], 0.15**2).logpdf(drawn)
    assert np.exp(target - mixture.log_density(drawn)).mean() == pytest.approx(1, abs=0.03)
    assert mode_shares(drawn) == pytest.approx(SHARES, abs=0.05)


@pytest.mark.slow
@pytest.mark.long
def test_the_tempered_error_is_calibrated():
    copies = [Block(three_modes, {})] * 200
    found = blocks.estimate_blocks(copies, "tempered", target_se=1.0)
    z = np.array([(own.log_evidence - TRUTH) / own.se for own in found if not own.problems])
    assert len(z) >= 194
    assert abs(z.mean()) < 0.4
    assert 0.7 < z.std() < 1.3


@pytest.mark.slow
def test_a_custom_family_with_a_spike_is_judged_rightly_by_the_bridge_alone():
    widths, values = np.array([0.002, 8]), np.array([0.9, 1.4, 0.2])

    def local(node):
        prior = dist.MixtureSameFamily(dist.Categorical(np.full(2, 0.5)), dist.Normal(0, widths))
        return dist.Normal(numpyro.sample("mean", prior))

    each = [stats.multivariate_normal.logpdf(values, cov=np.eye(3) + w * w) for w in widths]
    right, without_spike = special.logsumexp(each, b=0.5), each[1] - np.log(2)
    table = bnppl.read_table({"Y": values}, continuous="all")
    for formula, verdict in ((right, "agree"), (without_spike, "disagree")):
        family = bnppl.CustomFamily(local, lambda frame, formula=formula: formula)
        found = bnppl.check(table, "[Y]", family, method="bridge")
        assert found.verdict == verdict
        assert "of the prior could have been missed" in found.summary()


def test_a_population_that_stops_moving_ends_the_search(monkeypatch):
    def still(target, kernel, start, *_):
        return tempering.Level(kernel, 1, False), start

    monkeypatch.setattr(tempering, "settle", still)
    assert "the particles stopped moving" in tempered_problems()


@pytest.mark.slow
def test_nuts_takes_over_on_a_curved_ridge(monkeypatch):
    def bananas():
        x = numpyro.sample("x", dist.Normal().expand([12]))
        y = numpyro.sample("y", dist.Normal(0, 3).expand([12]))
        numpyro.sample("gap", dist.Normal(y - x**2, 0.5), obs=np.zeros(12))

    used, choose = [], population_chains._local_move
    monkeypatch.setattr(
        population_chains, "_local_move", lambda own: used.append(own) or choose(own)
    )
    x = np.arange(-8, 8, 0.01)
    each = stats.norm.logpdf(x) + stats.norm.logpdf(x**2, 0, np.hypot(3, 0.5))
    found = bnppl.evidence(bananas, integrate_locals=False)
    assert (used[0], used[-1], found.sound) == (False, True, True)
    assert abs(found.log_evidence - 12 * special.logsumexp(each, b=0.01)) < 4 * found.se
