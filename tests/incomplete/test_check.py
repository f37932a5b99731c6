from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.checks import sampled
from bnppl.checks.incomplete import integral
from bnppl.completion import conjugate
from bnppl.models.incomplete import coupled_block, terms
from bnppl.samplers.estimate import BlockEstimate, Failure, failed
from tests.incomplete.oracles import (
    enumerated,
    labels,
    latent_class,
    monotone,
    real_line,
    staircase,
)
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
    assert set(found["estimates"]) == {"completion", "bridge", "nested"}
    for estimate in found["estimates"].values():
        assert abs(estimate["log_evidence"] - exact) < 4 * estimate["se"] + 1e-10
    assert found["approximations"]["cheeseman_stutz"] == pytest.approx(exact, abs=0.5)
    assert "missing at random" in " ".join(found["notes"])


@pytest.mark.slow
def test_one_estimator_is_enough_beside_the_sum_and_a_claim_is_judged():
    exact = enumerated(INCOMPLETE, "[A][B|A]", None)
    alone = marginalised(INCOMPLETE, "[A][B|A]")
    assert alone.verdict == "agree"
    assert all(name in alone.summary() for name in ("Cheeseman-Stutz", "BIC"))
    assert marginalised(INCOMPLETE, "[A][B|A]", claim=exact).verdict == "agree"
    dropped = bnppl.score(INCOMPLETE, "[A][B|A]", missing="drop").log_marginal_likelihood
    assert marginalised(INCOMPLETE, "[A][B|A]", claim=dropped).verdict == "disagree"


def test_a_counting_bug_is_caught(monkeypatch):
    faulty, right = SimpleNamespace(**vars(terms.statistics)), terms.statistics.cell_counts
    faulty.cell_counts = lambda table, names: right(table, names).merge(right(table, names))
    monkeypatch.setattr(terms, "statistics", faulty)
    result = marginalised(INCOMPLETE, "[A][B|A]")
    assert (result.verdict, result.tie.verdict) == ("disagree", "disagree")


def test_a_wrong_prior_on_the_numpyro_route_is_caught(monkeypatch):
    right = coupled_block.stick_arrays
    monkeypatch.setattr(
        coupled_block, "stick_arrays", lambda p: right(p) | {"first": right(p)["first"] + 1}
    )
    found = marginalised(INCOMPLETE, "[A][B|A]")
    assert found.verdict == "disagree"
    assert "the sum over completions" in found.headline


@pytest.mark.slow
def test_a_wrong_sum_is_caught_and_so_is_its_equivalent_dag(monkeypatch):
    right = conjugate.Conjugate.log_evidence
    monkeypatch.setattr(conjugate.Conjugate, "log_evidence", lambda *given: 1.1 * right(*given))
    found = marginalised(INCOMPLETE, "[A][B|A]", sampled_members=2)
    assert (found.verdict, found.equivalence.verdict) == ("disagree", "disagree")
    # A sampled sum is one more estimator, and a contradiction then settles nothing.
    scorer = partial(integral.CompletionScorer, max_exact_work=1)
    monkeypatch.setattr(integral, "CompletionScorer", scorer)
    found = marginalised(INCOMPLETE, "[A][B|A]")
    assert found.verdict == "inconclusive"
    assert "contradict each other" in found.reasons[0]


def failing(monkeypatch, methods, estimate):
    right = sampled.estimate_parts

    def estimate_parts(parts, method, request):
        if method not in methods:
            return right(parts, method, request)
        return {part: [estimate] * len(blocks) for part, blocks in parts.items()}

    monkeypatch.setattr(sampled, "estimate_parts", estimate_parts)
    return marginalised(INCOMPLETE, "[A][B|A]", method="both")


def test_an_estimator_that_cannot_reach_is_left_out_with_a_note(monkeypatch):
    found = failing(monkeypatch, ["nested"], failed(Failure.BUDGET, "the budget ran out"))
    assert (found.verdict, list(found.estimates)) == ("agree", ["completion", "bridge"])
    assert "the budget ran out" in found.left_out["nested"]
    assert any(note.startswith("Nested sampling is left out") for note in found.notes)
    assert "nested" not in found.headline


@pytest.mark.parametrize(
    ("methods", "estimate"),
    [
        (["bridge", "nested"], failed(Failure.BUDGET, "the budget ran out")),
        (["nested"], BlockEstimate(0.0, 0.1, {Failure.STALLED: "the live points stalled"})),
    ],
    ids=["one route is left", "the failed run is higher"],
)
def test_other_failures_block_the_verdict(methods, estimate, monkeypatch):
    found = failing(monkeypatch, methods, estimate)
    assert (found.verdict, found.left_out) == ("inconclusive", {})
    assert ("no sampler could confirm it" in found.headline) == ("bridge" in methods)


@pytest.mark.slow
def test_a_report_with_a_hidden_node_shows_both_routes_and_the_classes():
    frame = labels(A="aabbabbaab", B="xxyyxyyxyy", C="uuvvu.vuuv")
    made = bnppl.report(frame, "[H][A|H][B|H][C|H]", hidden="H=2", versus="[A][B][C]", quick=True)
    one_labelling = made.check.estimates["completion"].log_evidence - np.log(2)
    claimed = marginalised(frame, made.check.dag, hidden="H=2", claim=one_labelling)
    assert (claimed.verdict, "only one labelling" in claimed.notes[-1]) == ("disagree", True)
    assert (made.verdict, made.sensitivity.rows, made.assumptions) == ("agree", 10, None)
    page = made.to_html()
    assert all(
        text in page for text in ("The sum over completions", "The classes of H", "is hidden")
    )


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
def test_holes_in_leaves_couple_nothing():
    frame = staircase()
    result = marginalised(frame, "[X][Y|X][Z|X:Y]", GAUSSIAN)
    assert list(result.estimates["bridge"].families) == ["X", "Y", "Z"]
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
    assert (result.verdict, result.estimates["completion"].se > 0) == ("agree", True)
