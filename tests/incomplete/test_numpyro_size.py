import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.checks.incomplete.raw_rows import check_split
from bnppl.models.incomplete.blocks import split_integral
from bnppl.models.incomplete.sticks import free_coordinates, stretched_logits
from bnppl.problem import prepare
from bnppl.samplers.blocks import estimate_blocks, estimate_parts
from bnppl.samplers.estimate import Request
from tests.incomplete.oracles import monotone
from tests.incomplete.test_likelihood import random_problem
from tests.support import shared, z_limit


@pytest.fixture(scope="module")
def alarm():
    data, network = shared("data/made/alarm_5000_holes.csv"), shared("data/networks/alarm.bif")
    problem = prepare(data, network, bnppl.DirichletPrior(10), missing="marginalize")
    return problem, split_integral(problem)


def test_alarm_adds_up_to_its_raw_rows(alarm):
    assert check_split(*alarm, seed=0).verdict == "agree"


@pytest.mark.parametrize("method", ["nested", "tempered"])
def test_an_estimator_that_cannot_reach_samples_nothing(alarm, method, monkeypatch):
    monkeypatch.delattr(f"bnppl.samplers.{method}.estimate")
    [found] = estimate_parts({"all": alarm[1].blocks}, method, Request([0], 0.5, 1.0))["all"]
    assert "beyond its time budget" in found.problems[0]


@pytest.mark.slow
def test_terms_in_several_buckets_add_up_to_the_raw_rows(monkeypatch):
    monkeypatch.setattr("bnppl.models.incomplete.buckets._WORTH_A_BUCKET", 0)
    problem = random_problem(0, 2, 3)
    split = split_integral(problem, joint=True)
    assert "term 1" in split.blocks[0].data
    assert check_split(problem, split, seed=0).verdict == "agree"


@pytest.mark.parametrize("length", [0, 1e-6, 1, 100, 1e12])
def test_the_stretch_is_inverted(length):
    free = np.linspace(-12, 12, 97)
    for sides in ((length, 0), (0, length), (length, length / 7)):
        logits = stretched_logits(free, *sides, 0.4)[0]
        assert free_coordinates(logits, *sides, 0.4) == pytest.approx(free, abs=1e-9)


@pytest.mark.slow
def test_a_block_too_deep_to_search_is_bridged_from_its_mode():
    rng = np.random.default_rng(0)
    names = [f"x{place}" for place in range(12)]
    frame = pd.DataFrame(rng.normal(size=(2000, 12)) + rng.normal(size=(2000, 1)), columns=names)
    frame.iloc[:300, -1] = np.nan
    # The column with the holes is a parent of all the others, which couples them.
    dag = bnppl.DAG({name: names[place + 1 :] for place, name in enumerate(names)})
    prior = bnppl.NormalWishartPrior(alpha_mu=2, alpha_w=15, mean=0.3, scale=2)
    [block] = split_integral(prepare(frame, dag, prior, missing="marginalize")).blocks
    [found] = estimate_blocks([block])
    assert (found.problems, found.resolution) == ((), 1.0)
    assert abs(found.log_evidence - monotone(frame, prior)) < z_limit() * found.se < 0.1
