from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.models.incomplete import coupled_block, terms
from tests.incomplete.oracles import enumerated, labels, latent_class, monotone, real_line
from tests.support import run, run_json, shared

INCOMPLETE = labels(A="aab.ba.bab", B="xy.xyxyyx.")
GAUSSIAN = bnppl.NormalWishartPrior(alpha_mu=2, alpha_w=6, mean=0.3, scale=2)


def marginalised(frame, dag, prior=None, **options):
    options = {"method": "bridge", "sampled_members": 0, **options}
    return bnppl.check(frame, dag, prior, missing="marginalize", **options)


def assert_matches(result, exact):
    assert result.tie.verdict == "agree"
    for estimate in result.estimates.values():
        assert estimate.problems == ()
        assert abs(estimate.log_evidence - exact) < 4 * estimate.se + 1e-3


def staircase():
    """Three marks. The third is missing in 25 rows, and the second in 10 of those."""
    frame = bnppl.read_table("example:marks").to_frame().iloc[:, :3].astype(float) / 10
    frame.iloc[:25, 2] = frame.iloc[:10, 1] = np.nan
    return frame.set_axis(["X", "Y", "Z"], axis=1)


def test_the_command_matches_enumeration(tmp_path):
    INCOMPLETE.to_csv(tmp_path / "holes.csv", index=False)
    arguments = ["--dag", "[A][B|A]", "--missing", "marginalize", "--sampled-members", 0]
    found = run_json("check", tmp_path / "holes.csv", *arguments, "--ess", 2)
    exact = enumerated(INCOMPLETE, "[A][B|A]", bnppl.DirichletPrior(2))
    assert (found["verdict"], found["log_marginal_likelihood"], found["rows"]) == (
        "agree",
        None,
        10,
    )
    assert set(found["estimates"]) == {"bridge", "nested"}
    for estimate in found["estimates"].values():
        assert abs(estimate["log_evidence"] - exact) < 4 * estimate["se"]
    assert found["approximations"]["cheeseman_stutz"] == pytest.approx(exact, abs=0.5)
    assert "missing at random" in " ".join(found["notes"])


def test_one_estimator_is_inconclusive_unless_there_is_a_claim():
    exact = enumerated(INCOMPLETE, "[A][B|A]", None)
    alone = marginalised(INCOMPLETE, "[A][B|A]")
    assert alone.verdict == "inconclusive"
    assert all(name in alone.summary() for name in ("Cheeseman-Stutz", "BIC"))
    assert marginalised(INCOMPLETE, "[A][B|A]", claim=exact).verdict == "agree"
    dropped = bnppl.score(INCOMPLETE, "[A][B|A]").log_marginal_likelihood
    assert marginalised(INCOMPLETE, "[A][B|A]", claim=dropped).verdict == "disagree"


def test_a_counting_bug_is_caught(monkeypatch):
    faulty, right = SimpleNamespace(**vars(terms.statistics)), terms.statistics.cell_counts
    faulty.cell_counts = lambda table, names: right(table, names).merge(right(table, names))
    monkeypatch.setattr(terms, "statistics", faulty)
    result = marginalised(INCOMPLETE, "[A][B|A]")
    assert (result.verdict, result.tie.verdict) == ("disagree", "disagree")


@pytest.mark.slow
def test_a_wrong_prior_is_caught_by_an_equivalent_dag(monkeypatch):
    frame = labels(A="aab.ba.bab", B="xyyxyxxyxy")
    assert marginalised(frame, "[A][B|A]", sampled_members=2).equivalence.verdict == "agree"
    right = coupled_block._stick_arrays
    monkeypatch.setattr(
        coupled_block, "_stick_arrays", lambda p: right(p) | {"first": right(p)["first"] + 1}
    )
    assert marginalised(frame, "[A][B|A]", sampled_members=2).verdict == "disagree"


@pytest.mark.slow
@pytest.mark.parametrize(("ess", "joint"), [(1, False), (6, True)])
def test_a_sparse_collider_matches_enumeration(ess, joint):
    frame = labels(A="aa.bcab.ca", B="x.yyxx.yyx", C="uvvu.uvuvv", D="ppq.qqpqpq")
    dag, prior = "[A][B][C|A:B][D|C]", bnppl.DirichletPrior(ess)
    assert_matches(marginalised(frame, dag, prior, joint=joint), enumerated(frame, dag, prior))


@pytest.mark.slow
def test_structural_zeros_match_enumeration():
    dag, states = bnppl.DAG.parse("[A][B|A]"), {"A": ("a", "b"), "B": ("x", "y", "z")}
    tables = {"A": np.array([0.4, 0.6]), "B": np.array([[0.5, 0.5, 0], [0, 0.3, 0.7]])}
    prior = bnppl.DirichletPrior(4, network=bnppl.DiscreteNetwork(dag, states, tables))
    frame = labels(A="aab..b.a", B="xyzzyyx.")
    assert_matches(marginalised(frame, dag, prior, method="both"), enumerated(frame, dag, prior))


@pytest.mark.slow
def test_gaussian_holes_match_the_monotone_closed_form():
    frame = staircase()
    result = marginalised(frame, "[Z][Y|Z][X|Y:Z]", GAUSSIAN, method="both", sampled_members=2)
    assert result.verdict == "agree"
    assert_matches(result, monotone(frame, GAUSSIAN))
    # The same posterior through the other order, in which no hole couples anything.
    other = marginalised(frame, "[X][Y|X][Z|X:Y]", GAUSSIAN).to_arviz().posterior
    mean_y = other["Y.intercept"] + other["Y.coefficients"][..., 0] * other["X.intercept"]
    own = result.to_arviz().posterior
    found = own["Y.intercept"] + own["Y.coefficients"][..., 0] * own["Z.intercept"]
    assert float(found.mean()) == pytest.approx(float(mean_y.mean()), abs=0.02)
    assert float(found.std()) == pytest.approx(float(mean_y.std()), rel=0.1)


@pytest.mark.slow
def test_a_mixed_network_matches_enumeration_and_quadrature():
    frame = labels(G="aab.bab").assign(
        X=[0.3, -0.4, 1.2, np.nan, 0.9, 0.1, 1.7], Y=[1.1, 0.4, -0.6, 0.8, np.nan, 1.5, -0.2]
    )
    dag, prior = "[G][X|G][Y|X:G]", bnppl.MixedPrior(bnppl.DirichletPrior(3), GAUSSIAN)
    exact = enumerated(frame, dag, prior, real_line(25), continuous=["X", "Y"])
    assert_matches(marginalised(frame, dag, prior), exact)


@pytest.mark.slow
def test_both_labellings_of_a_latent_class_are_found():
    found = marginalised(*latent_class())
    assert found.estimates["bridge"].problems == ()
    theta = found.posterior.values["B.theta"][..., 0]
    assert (theta[..., 0] > theta[..., 1]).mean() == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_holes_in_leaves_cost_nothing_and_make_cheeseman_stutz_exact():
    frame = staircase()
    result = marginalised(frame, "[X][Y|X][Z|X:Y]", GAUSSIAN)
    assert list(result.estimates["bridge"].families) == ["X", "Y", "Z"]
    assert result.approximations["cheeseman_stutz"] == pytest.approx(monotone(frame, GAUSSIAN))
    assert_matches(result, monotone(frame, GAUSSIAN))


@pytest.mark.slow
def test_airquality_has_a_sound_marginalised_evidence(tmp_path):
    dag = "[Solar.R][Wind][Temp|Wind:Solar.R][Ozone|Solar.R:Wind:Temp]"
    path = shared("data/real/airquality.csv")
    done = run("check", path, "--dag", dag, "--missing", "marginalize", "--out", tmp_path / "air")
    assert done.exit_code == 0, done.output
    result = bnppl.load(tmp_path / "air")
    assert result.rows == len(pd.read_csv(path))
    assert result.diagnostics.max_rhat < 1.01
    assert result.diagnostics.min_ess > 400
    assert result.estimates["bridge"].se < 0.1
