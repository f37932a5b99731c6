from dataclasses import replace

import click
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnppl
from bnppl.checks.equivalence import levels
from bnppl.cli.flags import with_flags
from bnppl.cli.main import cli
from bnppl.likelihoods.dirichlet import maps
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.theory import discrete, gaussian
from tests.support import LEVEL, run, run_json, shared

CORONARY, MARKS = "example:coronary", "example:marks"
QUICK = ("--sampled-members", 0)
ALL_AGREE = dict.fromkeys(["likelihood", "prior", "closed_form", "independence"], "agree")


@pytest.fixture(autouse=True)
def rare_false_alarms(monkeypatch):
    """A test may need several runs in which the level of independence agrees."""
    monkeypatch.setattr(levels, "FALSE_ALARM_RATE", LEVEL / 2)


def quick(*problem, **options):
    return bnppl.equivalence(*problem, sampled_members=0, **options)


def verdicts(result):
    return {name: level.verdict for name, level in result.levels.items() if level.applies}


def failing(result):
    assert "inconclusive" not in verdicts(result).values(), result
    return {name for name, verdict in verdicts(result).items() if verdict == "disagree"}


def mixed_frame(seed=0, rows=60):
    rng = np.random.default_rng(seed)
    labels = {
        name: rng.choice(list("abc")[:r], rows) for name, r in zip("ABC", (2, 3, 2), strict=True)
    }
    return pd.DataFrame(labels | {name: rng.normal(size=rows) for name in "XYZ"})


def test_the_command_reports_every_level():
    found = run_json("equivalence", CORONARY)
    assert (found["verdict"], found["members"], found["tested"]) == ("agree", 3, 3)
    assert found["max_gap"] < 1e-9
    assert len(found["levels"]) == 5
    for level in found["levels"].values():
        assert (level["verdict"], level["applies"]) == ("agree", True)
        assert level["tested"] > 0


def test_k2_keeps_only_the_likelihood_and_exits_1():
    found = run_json("equivalence", CORONARY, "--local-prior", "k2", "--draws", 8000, exit_code=1)
    passed = [name for name, level in found["levels"].items() if level["verdict"] != "disagree"]
    assert passed == ["likelihood"]
    assert found["levels"]["independence"]["p_values"]["global"] < 1e-6


@pytest.mark.slow
def test_k2_agrees_with_its_integral():
    prior = bnppl.DirichletPrior(local="k2")
    assert (
        bnppl.check(CORONARY, None, prior, method="bridge").estimates["bridge"].verdict == "agree"
    )


@pytest.mark.parametrize("formula", ["1995", "2002"])
def test_the_old_bge_formulas_pass_equivalence(formula):
    assert verdicts(quick(MARKS, None, bnppl.NormalWishartPrior(formula=formula))) == ALL_AGREE


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["1995", "2002"])
def test_the_old_bge_formulas_are_rejected_by_bridge_sampling(formula):
    found = run_json("check", MARKS, "--formula", formula, "--method", "bridge", exit_code=1)
    assert found["estimates"]["bridge"]["verdict"] == "disagree"
    assert found["equivalence"]["verdict"] == "agree"


def test_a_mixture_loses_only_independence():
    found = quick(CORONARY, control="mixture")
    assert failing(found) == {"independence"}
    assert found.levels["independence"].p_values["global"] < 1e-6
    assert found.levels["independence"].p_values["marginals"] > LEVEL


def test_a_factor_in_w12_loses_only_local_independence():
    found = run_json("equivalence", MARKS, "--dag", "[ALG][ANL|ALG]", "--control", "tilted")
    p_values = found["levels"]["independence"]["p_values"]
    assert p_values["local"] < 1e-6 < LEVEL < p_values["global"]
    assert found["levels"]["prior"]["tested"] == 1
    assert found["max_gap"] is None
    assert not found["levels"]["closed_form"]["applies"]


def test_a_planted_fault_in_one_dirichlet_row_is_named(monkeypatch):
    right = Dirichlet.local

    def local(self, node, parents, configurations):
        alpha = right(self, node, parents, configurations)
        if (node, tuple(parents)) == ("Smoking", ("PWork",)):
            alpha[-1, 0] *= 1.0001
        return alpha

    monkeypatch.setattr(Dirichlet, "local", local)
    found = quick(CORONARY)
    assert failing(found) == {"prior"}
    assert "1 of 2" in found.levels["prior"].detail
    assert "PWork" in found.levels["prior"].detail


@pytest.mark.parametrize(
    "fault",
    [
        lambda local, p: replace(local, shape=local.shape - p / 2),
        lambda local, p: replace(local, alpha_mu=local.alpha_mu * (1 + p)),
        lambda local, p: replace(local, parent_mean=0 * local.parent_mean),
    ],
    ids=["shape", "alpha_mu", "intercept"],
)
def test_a_planted_fault_in_the_regression_prior_is_caught(monkeypatch, fault):
    right = NormalWishart.local
    monkeypatch.setattr(NormalWishart, "local", lambda s, n, p: fault(right(s, n, p), len(p)))
    assert failing(quick(MARKS, "[ALG][ANL|ALG]")) == {"prior", "independence"}


def test_the_papers_printed_intercept_fails_the_likelihood_level(monkeypatch):
    right = gaussian.reverse_arc

    def printed(first, second):
        head, tail = right(first, second)
        return [head, tail._replace(m=first.m + tail.b[..., -1] * head.m)]

    monkeypatch.setattr(gaussian, "reverse_arc", printed)
    assert "likelihood" in failing(quick(MARKS, "[ALG][ANL|ALG]"))


def test_a_wrong_discrete_map_fails_the_likelihood_level(monkeypatch):
    monkeypatch.setattr(discrete, "reverse_arc", lambda first, second: [first, second])
    assert "likelihood" in failing(quick(CORONARY))


def test_every_parent_configuration_is_visited_when_they_come_in_batches(monkeypatch):
    right = Dirichlet.local

    def local(self, node, parents, configurations):
        last = (configurations[:, :2] == [1, 2]).all(axis=1) if len(parents) == 3 else False
        return right(self, node, parents, configurations) * np.c_[1 + 0.01 * np.atleast_1d(last)]

    frame = mixed_frame().assign(D=np.resize(["u", "v"], 60))
    dag = "[A][B][C|A:B][D|A:B:C]"
    monkeypatch.setattr(maps, "_MAX_CELLS", 8)
    assert failing(quick(frame, dag)) == set()
    monkeypatch.setattr(Dirichlet, "local", local)
    assert "prior" in failing(quick(frame, dag))


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(-8, 8), st.floats(-4, 4), st.floats(1.1, 50))
def test_random_mixed_networks_are_equivalent(seed, log_ess, log_alpha_mu, extra):
    rng, names = np.random.default_rng(seed), "ABCXYZ"
    dag = bnppl.DAG({n: [p for p in names[:i] if rng.random() < 0.8] for i, n in enumerate(names)})
    prior = bnppl.MixedPrior(
        bnppl.DirichletPrior(10**log_ess), bnppl.NormalWishartPrior(10**log_alpha_mu, 3 + extra)
    )
    found = quick(mixed_frame(seed), dag, prior, draws=500, seed=seed)
    assert failing(found) - {"independence"} == set()
    assert min(found.levels["independence"].p_values.values()) > 1e-6


def test_a_mixed_class_holds_only_legal_members():
    found = quick(mixed_frame(), "[A][B|A][X|A][Y|A:X]")
    assert (found.members, verdicts(found)) == (4, ALL_AGREE)
    assert all({("A", "X"), ("A", "Y")} <= set(member.dag.arcs) for member in found.compared)


@pytest.mark.slow
def test_sampled_evidence_agrees_across_a_mixed_class_under_experiments():
    table = bnppl.read_table(mixed_frame().assign(set=np.resize(["", "Z"], 60)), intervened="set")
    found = bnppl.equivalence(table, "[A][B|A][X|A][Y|A:X][Z|A:X]")
    assert (found.members, verdicts(found)) == (4, {**ALL_AGREE, "sampled": "agree"})


def test_experiments_narrow_the_class():
    frame, dag = mixed_frame().assign(set=np.resize(["", "B", ""], 60)), "[A][B|A][C|A]"
    assert quick(frame, dag).members == 3
    found = quick(bnppl.read_table(frame, intervened="set"), "[B][A|B][C|A]")
    assert (found.members, found.interventional) == (1, True)
    found = quick(bnppl.read_table(frame, intervened="set"), dag)
    assert (found.members, verdicts(found)) == (2, ALL_AGREE)
    assert "interventional" in found.summary()


def test_a_prior_network_with_structural_zeros():
    network = bnppl.DiscreteNetwork(
        bnppl.DAG.parse("[A][B|A][C|B]"),
        {"A": ("a", "b"), "B": ("a", "b", "c"), "C": ("a", "b")},
        {
            "A": [0.3, 0.7],
            "B": [[0.5, 0.5, 0], [0, 0.2, 0.8]],
            "C": [[1, 0], [0.4, 0.6], [0.1, 0.9]],
        },
    )
    found = quick(
        network.sample(200, 0), "[C][A|C][B|A:C]", bnppl.DirichletPrior(5, network=network)
    )
    assert (found.members, verdicts(found)) == (6, ALL_AGREE)


@pytest.mark.parametrize(
    ("data", "network"), [("alarm_5000.csv", "alarm.bif"), ("ecoli70_200.csv", "ecoli70.json")]
)
def test_real_networks_as_their_own_prior(data, network):
    path = shared(f"data/networks/{network}")
    found = run_json(
        *("equivalence", shared(f"data/made/{data}"), "--dag", bnppl.read_network(path).dag),
        *("--prior-network", path, "--members", 16, "--draws", 500, *QUICK),
    )
    assert (found["verdict"], found["tested"]) == ("agree", 16)


def test_a_class_of_one_says_that_nothing_was_compared():
    found = quick(MARKS, "[ALG][VECT][ANL|ALG:VECT]")
    assert (found.verdict, found.members, found.max_gap) == ("agree", 1, 0)
    assert verdicts(found) == {"independence": "agree"}
    assert "alone" in found.summary()
    assert found.summary().count("not tested") == 4


def test_a_large_class_is_sampled_and_says_so():
    found = quick(MARKS, members=5)
    assert (found.members, found.tested) == (20, 5)
    assert "5 of the 20" in found.summary()
    assert "not tested" in found.summary()


def test_a_level_that_cannot_be_tested_is_inconclusive():
    result = run("equivalence", MARKS, "--alpha-w", 4.1, "--prior-scale", 1, *QUICK)
    assert result.exit_code == 3
    assert "α_W below n" in result.stdout


def test_a_starved_sampler_is_inconclusive():
    found = bnppl.equivalence(CORONARY, target_se=1e-6, effort=0.1)
    assert (found.verdict, found.levels["sampled"].verdict) == ("inconclusive", "inconclusive")


def test_too_many_parameters_to_sample_is_inconclusive(monkeypatch):
    monkeypatch.setattr(levels, "MAX_PARAMETERS", 5)
    found = bnppl.equivalence(CORONARY)
    assert found.verdict == "inconclusive"
    assert "too many to sample" in found.levels["sampled"].detail


def test_a_saved_result_comes_back_with_its_plot(tmp_path):
    printed = run_json("equivalence", MARKS, *QUICK, "--seed", 3, "--out", tmp_path / "run")
    assert bnppl.load(tmp_path / "run").to_dict() == printed
    with click.Context(cli):
        assert printed == with_flags(quick(MARKS, seed=3)).to_dict()
    assert len(pd.read_csv(tmp_path / "run/members.csv")) == 20
    assert (tmp_path / "run/members.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MARKS, "--control", "mixture"), "categorical"),
        ((CORONARY, "--control", "mixture", "--local-prior", "k2"), "k2"),
        ((MARKS, "--control", "sigmoid"), "two states"),
        ((MARKS, "--control", "tilted"), "two continuous"),
        ((MARKS, "--members", 1), "--members"),
        ((MARKS, "--members", 10**6), "at most"),
        ((MARKS, "--sampled-members", 1), "--sampled-members"),
        ((MARKS, "--draws", 10), "--draws"),
        ((MARKS, "--target-se", "nan"), "--target-se"),
    ],
)
def test_bad_options_exit_2(arguments, message):
    result = run("equivalence", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
