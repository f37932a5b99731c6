import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import compute_log_probs
from scipy.special import expit

import bnppl
from bnppl.checks.incomplete.raw_rows import check_split
from bnppl.models.incomplete.blocks import split_integral
from bnppl.models.incomplete.labels import Relabellings
from bnppl.problem import prepare
from bnppl.samplers import ladder
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.density import float64
from bnppl.samplers.estimate import BlockEstimate, Request
from bnppl.samplers.target import Block, BlockTask, Target
from tests.incomplete.oracles import enumerated, labels
from tests.support import z_limit

FRAME = labels(S="uuuvvv", A="aabba.", B="xxyyxy").assign(X=[0.3, 1.1, np.nan, -2, 0.5, -1.4])
CLASSES, PRIOR = "[H][A|H][B|H]", bnppl.DirichletPrior(3)
TINY = labels(A="aabba", B="xxyyy")


def tiny_block():
    [block] = split_integral(prepare(TINY, CLASSES, PRIOR, hidden="H=2")).blocks
    return block


@pytest.fixture(scope="module")
def exact():
    hidden = pd.Categorical([None] * len(TINY), categories=["1", "2"])
    return enumerated(TINY.assign(H=hidden), CLASSES, PRIOR)


@pytest.mark.parametrize(
    ("dag", "hidden", "ess", "count"),
    [
        ("[H][A|H][X|H]", "H=3", 1, 6),
        ("[H][A|H][B|H]", "H=3", 1e-3, 6),  # probabilities round to 0 and 1, and must not tie
        ("[H][G|H][A|G][B|G]", "H=2,G=3", 1, 12),
        ("[H][G][A|G:H][B|H]", "H=2,G=2", 1, 4),
        ("[A][H|A][B|A:H]", "H=2", 1, 4),  # each state of A has labels of its own
    ],
)
def test_the_region_holds_one_of_each_points_relabellings(dag, hidden, ess, count):
    prior = None if "X" in dag else bnppl.DirichletPrior(ess)
    [(_, block)] = split_integral(prepare(FRAME, dag, prior, hidden=hidden), joint=True).coupled
    points = block.draw_prior(np.random.default_rng(0), 4000, **block.data)
    assert block.symmetry.log_count == pytest.approx(math.log(count))
    error = math.sqrt((count - 1) / len(points)) / count
    assert abs(block.symmetry.contains(points).mean() - 1 / count) < z_limit(5) * error
    assert block.symmetry.contains(block.symmetry.fold(points)).all()


def test_relabelling_keeps_the_likelihood_of_the_raw_rows():
    problem = prepare(FRAME, "[S][H|S][G|H][A|G:H][B|G][X|H]", hidden="H=3,G=2")
    assert check_split(problem, split_integral(problem), 0).verdict == "agree"


def test_the_folded_prior_has_mass_one_and_a_lost_factor_shows(exact, monkeypatch):
    """Importance sampling from the unfolded prior, through the density that samplers see."""
    block, rng = tiny_block(), np.random.default_rng(0)
    target, points = Target([block]), block.draw_prior(rng, 20_000, **block.data)[None]
    plain = Target([Block(block.model, block.data)]).parts(points)[0]

    def z():
        weights = np.exp(target.log_density(points) - plain - exact)
        return abs(weights.mean() - 1) / weights.std() * math.sqrt(weights.size)

    assert z() < z_limit()
    monkeypatch.setattr(Relabellings, "log_count", 0.0)
    assert z() > 5 * z_limit()


@pytest.mark.parametrize("states", [1, 2])
def test_the_numpyro_model_is_not_folded(states):
    model = bnppl.model(labels(A="aab"), "[H][A|H]", hidden=f"H={states}")

    def log_likelihood(sign):
        at = {"H.sticks": sign * np.full(states - 1, 0.7), "A.sticks": logits[::sign]}
        sites = compute_log_probs(handlers.seed(model, 0), (), {}, at)[0]
        return sum(value for name, value in sites.items() if name not in at)

    logits = np.array([0.4, -1.2])[:states]
    chance = expit(logits) @ (expit([0.7, -0.7]) if states == 2 else [1])
    for sign in (1, -1):
        with float64():
            found = jax.jit(log_likelihood, static_argnums=0)(sign)
        assert float(found) == pytest.approx(np.log(chance**2 * (1 - chance)), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bridge", "nested", "tempered"])
def test_every_estimator_counts_both_labellings(method, exact):
    [found] = estimate_blocks([block := tiny_block()], method)
    assert found.problems == ()
    assert abs(found.log_evidence - exact) < z_limit(3) * found.se < math.log(2)
    assert block.symmetry.contains(found.draws.reshape(-1, block.dimension)).all()


@pytest.mark.slow
def test_the_ladder_matches_enumeration(exact):
    found = ladder.run_ladder(BlockTask(tiny_block(), Request([0], 0.1, 1.0)))
    assert (found.problems, found.resolution) == ((), 1.0)
    assert abs(found.log_evidence - exact) < z_limit() * found.se < math.log(2)


def test_a_ladder_whose_two_ways_differ_fails():
    rng, top = np.random.default_rng(0), BlockEstimate(0, 0)
    # A standard normal log likelihood has the mean β at the power β, and the log evidence 1/2.
    down, up, lagging = (
        [ladder.Rung(power, rng.normal(power - lag, 1, (8, 400))) for power in (0, 0.5, 1)]
        for lag in (0, 0, 0.3)
    )
    sound = ladder._judged(down, up, top)
    assert sound.problems == ()
    assert abs(sound.log_evidence - 0.5) < z_limit() * sound.se
    assert "up and down differ" in ladder._judged(down, lagging, top).problems[0]
