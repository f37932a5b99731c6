"""Confidences of single nodes, and prior networks that cover only some columns."""

import numpy as np
import pytest

import bnppl
from bnppl.views.page.answers import sensitivity_answer
from tests.support import run, run_json

DISCRETE = "example:coronary", "[Smoking][Pressure|Smoking][Family|Pressure]"
GAUSSIAN = "example:marks", "[ALG][ANL|ALG][STAT|ANL]"
BELIEF = bnppl.DiscreteNetwork("[Smoking]", {"Smoking": ["no", "yes"]}, {"Smoking": [0.8, 0.2]})
LINE = bnppl.GaussianNetwork("[ALG]", {"ALG": 40}, {}, {"ALG": 90})


def families(problem, prior):
    return np.array(list(bnppl.score(*problem, prior).families.values()))


def regressions(**options):
    return bnppl.MixedPrior(likelihood="regression", **options)


@pytest.mark.parametrize(
    ("problem", "prior", "name", "node"),
    [
        (DISCRETE, bnppl.DirichletPrior, "ess", "Pressure"),
        (GAUSSIAN, bnppl.NormalWishartPrior, "alpha_mu", "ANL"),
        (GAUSSIAN, bnppl.NormalWishartPrior, "alpha_w", "ANL"),
        (GAUSSIAN, regressions, "effect_scale", "ANL"),
    ],
)
def test_a_nodes_own_value_changes_its_family_alone(problem, prior, name, node):
    common, other = (families(problem, prior(**{name: value})) for value in (6, 30))
    for stated in ([6, f"{node}=30"], f"6,{node}=30", [{node: 30}, 6]):
        own = families(problem, prior(**{name: stated}))
        assert own == pytest.approx([common[0], other[1], common[2]], abs=1e-9)
    assert abs(common[1] - other[1]) > 0.01


def test_the_command_says_that_equivalence_is_given_up_and_its_json_restates_the_prior(tmp_path):
    arguments = "score", DISCRETE[0], "--dag", DISCRETE[1], "--ess", 5, "--ess"
    printed = run_json(*arguments, "Pressure=30", "--out", tmp_path)
    assert any("gives up likelihood equivalence" in note for note in printed["notes"])
    assert printed["prior"]["likelihood_equivalent"] is False
    assert run_json(*arguments, tmp_path / "result.json") == printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--ess Presure=3", "Pressure"),
        ("--ess Pressure=0", "--ess for 'Pressure'"),
        ("--ess Pressure=many", "NODE=NUMBER"),
        ("--ess witness_nodes.json", "does not exist"),
        ("--ess Pressure=3 --local-prior k2", "has no α"),
    ],
)
def test_a_bad_value_is_refused(options, message):
    outcome = run("score", DISCRETE[0], *options.split())
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr


def test_a_sweep_that_holds_a_node_fixed_is_not_a_yes():
    prior = bnppl.DirichletPrior("Pressure=30")
    swept = bnppl.sensitivity(*DISCRETE, prior, versus="[Smoking][Pressure][Family|Pressure]")
    assert swept.robust
    assert sensitivity_answer(swept, None).short == "Not examined for every node."


def test_columns_outside_a_discrete_network_are_uniform():
    states = bnppl.read_table(DISCRETE[0]).states
    tables = {"Smoking": [0.8, 0.2], "Pressure": [0.5, 0.5], "Family": [0.5, 0.5]}
    whole = bnppl.DiscreteNetwork(
        "[Smoking][Pressure][Family]", {name: states[name] for name in tables}, tables
    )
    partial, full = (bnppl.DirichletPrior(8, network=own) for own in (BELIEF, whole))
    assert families(DISCRETE, partial) == pytest.approx(families(DISCRETE, full))
    assert "'Pressure', 'Family'" in " ".join(bnppl.score(*DISCRETE, partial).notes)


def test_columns_outside_a_gaussian_network_have_their_sample_moments():
    marks = bnppl.read_table(GAUSSIAN[0]).to_frame()[["ANL", "STAT"]]
    whole = bnppl.GaussianNetwork(
        "[ALG][ANL][STAT]", {"ALG": 40, **marks.mean()}, {}, {"ALG": 90, **marks.var()}
    )
    partial, full = (bnppl.NormalWishartPrior(network=own) for own in (LINE, whole))
    assert families(GAUSSIAN, partial) == pytest.approx(families(GAUSSIAN, full))
    assert bnppl.score(*GAUSSIAN, partial).prior["depends_on_data"]


def test_a_misspelt_node_of_a_network_is_not_left_to_the_default():
    slip = bnppl.GaussianNetwork("[ALG][anl]", {"ALG": 40, "anl": 1}, {}, {"ALG": 90, "anl": 1})
    with pytest.raises(bnppl.InputError, match="Spell both alike"):
        bnppl.score(*GAUSSIAN, bnppl.NormalWishartPrior(network=slip))


@pytest.mark.slow
def test_sampling_confirms_such_priors():
    for problem, prior in (
        (DISCRETE, bnppl.DirichletPrior([2, "Pressure=300"], network=BELIEF)),
        (GAUSSIAN, bnppl.NormalWishartPrior("ANL=20", "STAT=30", network=LINE)),
    ):
        assert bnppl.check(*problem, prior, method="bridge", sampled_members=0).verdict == "agree"
