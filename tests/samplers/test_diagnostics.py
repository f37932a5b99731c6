"""Each diagnostic of the samplers passes on a sound run and fails on a planted fault."""

import dataclasses

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import signal, special, stats

import bnppl
from bnppl.likelihoods.dirichlet.blocks import row_block
from bnppl.samplers import bridge, hmc, lattice, pilot, population_chains, walk
from bnppl.samplers.arviz_compat import arviz
from bnppl.samplers.blocks import checked_request, estimate_blocks, estimate_parts
from bnppl.samplers.density import float64
from bnppl.samplers.estimate import Failure
from bnppl.samplers.logspace import LogGamma, dirichlet_sticks, log_simplex
from bnppl.samplers.meng_wong import meng_wong
from bnppl.samplers.mixing import ess_of_mean, mixing
from bnppl.samplers.proposal import Proposal
from bnppl.samplers.target import Block, BlocksTask, Target
from tests.support import LEVEL, z_limit


def location(y):
    x = numpyro.sample("x", dist.Normal(0, 1).expand([2]))
    numpyro.sample("y", dist.Normal(x, 0.01), obs=y)


BLOCK = Block(location, {"y": np.array([2.0, -1.0])}, unimodal=True)
TRUTH = stats.norm(0, np.hypot(1, 0.01)).logpdf([2, -1]).sum()


def nested_problems():
    return " ".join(estimate_blocks([BLOCK], "nested", target_se=0.5)[0].problems)


@pytest.mark.parametrize("concentration", [[1e-3, 1e-3, 1e-3], [0.05, 2, 7], [300, 200, 1]])
def test_log_space_distributions_match_scipy(concentration):
    alpha, sticks = np.array(concentration, float), np.array([-3.0, 0.7])
    log_theta = log_simplex(sticks)
    with float64():
        found = float(dirichlet_sticks(alpha).log_prob(sticks).sum())
        gamma = np.asarray(LogGamma(alpha).log_prob(-2.0))
    assert found == pytest.approx(
        stats.dirichlet(alpha).logpdf(np.exp(log_theta)) + log_theta.sum()
    )
    assert gamma == pytest.approx(stats.loggamma(alpha).logpdf(-2))


def test_the_proposal_is_a_density_and_inverts():
    rng = np.random.default_rng(0)
    proposal = Proposal.fit(np.log(rng.gamma(0.3, size=(1, 2000, 1))), np.ones((1, 1, 1)), 9)
    grid = np.linspace(-80, 20, 200_001)
    scores, log_density = proposal.scores(grid[None, :, None])
    assert np.trapezoid(np.exp(log_density[0]), grid) == pytest.approx(1, abs=1e-3)
    assert proposal.points(scores)[0].ravel() == pytest.approx(grid)


def test_the_bridge_error_allows_for_autocorrelation():
    rng, z = np.random.default_rng(0), []

    def log_ratio(x):
        return stats.norm.logpdf(x) - stats.norm(1, 1).logpdf(x)

    for _ in range(300):
        noise = rng.normal(0, np.sqrt(1 - 0.9**2), (4, 700))
        chains = signal.lfilter([1], [1, -0.9], noise)[:, 200:]
        value, se, converged = meng_wong(log_ratio(chains), log_ratio(rng.normal(1, 1, (200, 1))))
        assert converged
        z.append(value / se)
    assert abs(np.mean(z)) < 0.3
    assert 0.8 < np.std(z) < 1.2


def test_a_bridge_between_samples_that_never_meet_does_not_converge():
    draws = np.random.default_rng(0).normal(size=(4, 100))
    with np.errstate(all="ignore"):
        assert not meng_wong(draws, np.full((400, 1), -np.inf))[2]


def test_mixing_exposes_chains_that_differ_or_stand_still():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 1
    draws[..., 2] = 5
    found = mixing(draws)
    assert found.rhat[0] < 1.01 < found.rhat[1] < found.rhat[2]
    assert found.ess_bulk[0] > 1000 > found.ess_bulk[1] > found.ess_bulk[2]


@pytest.mark.parametrize("length", [4, 7, 20, 101, 400])
@pytest.mark.parametrize("correlation", [-0.8, 0.3, 0.97])
def test_the_diagnostics_are_those_of_arviz(length, correlation):
    rng, az = np.random.default_rng(length), arviz()
    draws = signal.lfilter([1], [1, -correlation], rng.normal(size=(4, length, 3)), axis=1)
    draws[0, :, 1] += 2
    draws[:, 1::2, 2] = draws[:, :-1:2, 2]  # as rejected moves leave it
    found = mixing(draws)
    for k, chains in enumerate(np.moveaxis(draws, -1, 0)):
        assert found.rhat[k] == pytest.approx(az.rhat(chains))
        assert found.ess_bulk[k] == pytest.approx(az.ess(chains, method="bulk"))
        assert ess_of_mean(chains) == pytest.approx(az.ess(chains, method="mean"))
        if k < 2:  # ArviZ's quantile may round to either side of a repeated value
            tail = az.ess(chains, method="tail", prob=(0.05, 0.95))
            assert found.ess_tail[k] == pytest.approx(tail)


@pytest.mark.parametrize("dimension", [1, 3, 8])
def test_lattice_copies_are_unbiased_independent_and_better_than_random(dimension):
    scores = lattice.normal_scores(np.random.default_rng(0), (2, 2000 * 64, dimension), 64)
    values = np.exp(-np.square(scores).sum(-1) / 8)
    means = values.reshape(2, 2000, 64).mean(-1)
    assert abs(means.mean() - 0.8 ** (dimension / 2)) < z_limit(3) * means.std() / 4000**0.5 + 1e-12
    assert abs(np.corrcoef(means)[0, 1]) < z_limit(3) / 2000**0.5
    assert means.var() < values.var() / 64 / 2


def sparse_row(states):
    counts = np.maximum(np.arange(states) - 1.0, 0) ** 2
    alpha = np.linspace(0.05, 2, states)
    beta = [special.gammaln(a).sum() - special.gammaln(a.sum()) for a in (alpha + counts, alpha)]
    return row_block(np.zeros(0, int), alpha, counts), beta[0] - beta[1]


def test_the_sticks_of_a_row_multiply_to_its_density():
    row = sparse_row(6)[0]
    points = np.random.default_rng(0).normal(size=(1, 20, 5))
    for whole, sticks in zip(
        Target([row]).parts(points), Target(row.factors).parts(points.T), strict=True
    ):
        assert sticks.sum(0) == pytest.approx(whole[0])


def test_bridge_errors_hold_on_lattices():
    row, truth = sparse_row(4)
    found = estimate_blocks([row] * 200, target_se=1)
    z = np.array([(own.log_evidence - truth) / own.se for own in found])
    assert abs(z.mean()) < z_limit(2) / len(z) ** 0.5
    assert abs(z.std() - 1) < z_limit(2) / (2 * len(z)) ** 0.5 + 0.01
    assert max(own.se for own in found) < 0.005
    assert found[0].draws.shape == (8, found[0].diverging.shape[1], 3)


def test_a_failure_in_one_stick_fails_its_row(monkeypatch):
    estimate = bridge.estimate

    def one_fails(blocks, request):
        first, second, third = estimate(blocks, request)
        return [
            first,
            dataclasses.replace(second, failures={Failure.RHAT: "planted"}, max_rhat=2.0),
            third,
        ]

    monkeypatch.setattr(bridge, "estimate", one_fails)
    [found] = estimate_blocks([sparse_row(4)[0]])
    assert (found.problems, found.max_rhat) == (("planted",), 2.0)


def test_divergences_make_a_run_unsound():
    def walled(steepness):
        x = numpyro.sample("x", dist.Normal(0, 1))
        numpyro.factor("wall", -steepness * (x - 1).clip(0))

    def problems(steepness):
        task = BlocksTask([Block(walled, {"steepness": steepness}, unimodal=True)], [0], 1.0, 0)
        return " ".join(bridge.run_batch(task)[0].problems)

    assert problems(0.0) == ""
    assert "diverged" in problems(1e9)


@pytest.mark.parametrize("dimension", [3, 20])
def test_chains_of_blocks_in_several_tiles_each_sample_their_own_density(dimension):
    def correlated(mean):
        covariance = 0.7 + 0.3 * np.eye(dimension)
        numpyro.sample("x", dist.MultivariateNormal(mean + np.zeros(dimension), covariance))

    means, rng, tuning = 10.0 * np.arange(18), np.random.default_rng(0), hmc.TUNINGS[0]
    target = Target([Block(correlated, {"mean": mean}, unimodal=True) for mean in means])
    draws = hmc.sample(target, rng, hmc.warm_up(target, rng, tuning, 32), tuning, 400)[1]
    centred = (draws.points - means[:, None, None, None]).reshape(len(means), -1, dimension)
    sizes = ess_of_mean(np.moveaxis(draws.points, -1, 1))
    assert sizes.min() > 1000
    assert np.abs(centred.mean(1) * np.sqrt(sizes)).max() < 1.1 * z_limit(sizes.size)
    assert np.cov(centred.reshape(-1, dimension).T) == pytest.approx(
        0.7 + 0.3 * np.eye(dimension), abs=0.05
    )


def test_the_bridge_samples_more_to_reach_its_target():
    [loose] = estimate_blocks([BLOCK], target_se=1)
    [tight] = estimate_blocks([BLOCK], target_se=0.4 * loose.se)
    assert tight.se < 0.5 * loose.se
    assert abs(tight.log_evidence - TRUTH) < 4 * tight.se


def test_nested_sampling_is_sound_on_the_model_that_the_faults_are_planted_in():
    assert nested_problems() == ""


@pytest.mark.parametrize("move", [walk._crank_nicolson, walk._turn])
@pytest.mark.parametrize("corrected", [True, False])
def test_a_move_keeps_a_standard_normal_only_with_its_correction(move, corrected):
    rng = np.random.default_rng(0)
    start = scores = rng.standard_normal((1, 3000, 30))
    for _ in range(100):
        new, log_odds = move(rng, scores, np.full((1, 3000), 0.6), rng.random(3000))
        accepted = rng.standard_exponential(3000) > -log_odds * corrected
        scores = np.where(accepted[..., None], new, scores)
    assert abs((start * scores).mean()) < 0.02
    assert (
        stats.kstest(np.square(scores[0]).sum(1), stats.chi2(30).cdf).pvalue > LEVEL
    ) == corrected


def test_insertion_ranks_expose_moves_that_favour_high_likelihood(monkeypatch):
    step = walk.Walk.step

    def greedy(self, rng, step_size):
        before = self.live
        rate = step(self, rng, step_size)
        worse = self.live.log_likelihood < before.log_likelihood
        kept = np.where(worse[..., None], before.points, self.live.points)
        self.__init__(self.target, walk.Live.at(self.target, kept), self.kernel, self.threshold)
        return rate

    monkeypatch.setattr(walk.Walk, "step", greedy)
    assert "insertion ranks are not uniform" in nested_problems()


def test_lineages_expose_points_that_do_not_move(monkeypatch):
    mix = pilot._mix
    monkeypatch.setattr(pilot, "_mix", lambda *args: (mix(*args)[0], np.zeros(1, int)))
    assert "did not mix" in nested_problems()


def test_points_huddled_on_a_slope_are_not_taken_for_the_peak():
    target, rng = Target([BLOCK]), np.random.default_rng(0)
    huddle = rng.normal(0, 1e-7, (1, 512, 2))
    assert pilot._below_a_peak(target, walk.Live.at(target, huddle), rng)
    assert not pilot._below_a_peak(target, walk.Live.at(target, huddle + BLOCK.data["y"]), rng)


def test_nested_sampling_goes_deep_into_the_tail_of_the_prior():
    [found] = estimate_blocks(
        [Block(location, {"y": np.array([12.0, 5.0])}, unimodal=True)], "nested", 0, 0.5
    )
    truth = stats.norm(0, np.hypot(1, 0.01)).logpdf([12, 5]).sum()
    assert found.problems == ()
    assert abs(found.log_evidence - truth) < 4 * found.se
    # The prior mass within a posterior draw's contour is 2π·0.01²·Z times an Exponential(1).
    volumes = np.exp(found.path.log_volume - found.log_evidence) / (2 * np.pi * 0.01**2)
    inside = np.cumsum(found.path.weight[::-1])[::-1]
    assert inside == pytest.approx(-np.expm1(-volumes), abs=0.03)


def test_a_posterior_beyond_the_budget_gives_no_number(monkeypatch):
    monkeypatch.setattr(pilot, "UNIMODAL", pilot.UNIMODAL._replace(max_depth=4))
    [found] = estimate_blocks([BLOCK], "nested")
    assert "budget ran out" in found.problems[0]
    assert np.isnan(found.log_evidence)


@pytest.mark.parametrize("effort", [1, 0.001])
def test_tempered_sampling_stands_in_and_is_judged_by_its_own_diagnostics(monkeypatch, effort):
    monkeypatch.setattr(pilot, "UNIMODAL", pilot.UNIMODAL._replace(max_depth=1))
    [found] = estimate_parts({"x": [BLOCK]}, "nested", checked_request(0, 0.2, effort, "hmc"))["x"]
    assert found.beyond_nested
    if effort == 1:
        assert found.problems == ()
        assert abs(found.log_evidence - TRUTH) < z_limit() * found.se < 1
    else:
        assert "tempered sampling stood in, but" in found.problems[-1]


def test_jumps_do_not_excuse_thousands_of_divergences(monkeypatch):
    def walled():
        x = numpyro.sample("x", dist.Normal(0, 1))
        numpyro.factor("wall", -1e9 * (x - 0.3).clip(0) - 1e9 * (-x).clip(0))

    assert bnppl.evidence(walled).sound  # once its steps are shorter
    monkeypatch.setattr(population_chains, "_SHORTER", 1.0)
    with pytest.warns(RuntimeWarning, match="diverged"):
        assert "divergences" in bnppl.evidence(walled).failures
