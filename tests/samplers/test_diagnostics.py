"""Each diagnostic of the samplers passes on a sound run and fails on a planted fault."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import signal, stats

from bnppl.samplers import bridge, hmc, pilot, walk
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.density import float64
from bnppl.samplers.logspace import LogGamma, dirichlet_sticks, log_simplex
from bnppl.samplers.meng_wong import meng_wong
from bnppl.samplers.mixing import mixing
from bnppl.samplers.proposal import Proposal
from bnppl.samplers.target import Block, BlocksTask, Target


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

    for _ in range(150):
        noise = rng.normal(0, np.sqrt(1 - 0.9**2), (4, 700))
        chains = signal.lfilter([1], [1, -0.9], noise)[:, 200:]
        value, se, converged = meng_wong(log_ratio(chains), log_ratio(rng.normal(1, 1, 200)))
        assert converged
        z.append(value / se)
    assert abs(np.mean(z)) < 0.3
    assert 0.8 < np.std(z) < 1.2


def test_a_bridge_between_samples_that_never_meet_does_not_converge():
    draws = np.random.default_rng(0).normal(size=(4, 100))
    with np.errstate(all="ignore"):
        assert not meng_wong(draws, np.full(400, -np.inf))[2]


def test_mixing_exposes_chains_that_differ_or_stand_still():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 1
    draws[..., 2] = 5
    found = mixing(draws)
    assert found.rhat[0] < 1.01 < found.rhat[1] < found.rhat[2]
    assert found.ess_bulk[0] > 1000 > found.ess_bulk[1] > found.ess_bulk[2]


def test_divergences_make_a_run_unsound():
    def walled(steepness):
        x = numpyro.sample("x", dist.Normal(0, 1))
        numpyro.factor("wall", -steepness * (x - 1).clip(0))

    def problems(steepness):
        task = BlocksTask([Block(walled, {"steepness": steepness}, unimodal=True)], [0], 1.0, 0)
        return " ".join(bridge.run_bridge(task)[0].problems)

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
    assert np.abs(centred.mean(1)).max() < 0.15
    assert np.cov(centred.reshape(-1, dimension).T) == pytest.approx(
        0.7 + 0.3 * np.eye(dimension), abs=0.05
    )


def test_the_bridge_samples_more_to_reach_its_target():
    [loose] = estimate_blocks([BLOCK], target_se=1)
    [tight] = estimate_blocks([BLOCK], target_se=0.6 * loose.se)
    assert tight.se < 0.75 * loose.se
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
        stats.kstest(np.square(scores[0]).sum(1), stats.chi2(30).cdf).pvalue > 1e-3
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
