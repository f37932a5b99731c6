"""The cross-check agrees when it should, and fails on every planted fault."""

import dataclasses
import json
import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.checks.results import RawRowCheck
from bnppl.data.table import Categorical, Continuous
from bnppl.likelihoods.dirichlet import model as tables
from bnppl.likelihoods.dirichlet.blocks import RowBlock
from bnppl.likelihoods.normal_wishart import model as regressions
from bnppl.samplers import pilot
from bnppl.samplers.arviz_compat import arviz
from bnppl.scoring.scorer import Scorer
from tests.support import run, run_json, z_limit

CORONARY = -6730.739370775697
QUICK = {"method": "bridge", "sampled_members": 0}


def plant_in_closed_form(monkeypatch, errors, standard_errors=None):
    estimates = Scorer.estimates

    def faulty(self, asked):
        rows = (errors, standard_errors or {})
        return estimates(self, asked) + [[row.get(node, 0) for node, _ in asked] for row in rows]

    monkeypatch.setattr(Scorer, "estimates", faulty)


@pytest.mark.parametrize(
    ("name", "members", "total"), [("coronary", 3, CORONARY), ("marks", 20, -1738.924347702679)]
)
def test_the_examples_agree(name, members, total):
    found = run_json("check", f"example:{name}")
    assert found["verdict"] == "agree"
    assert {"schema", "prior", "rows", "notes"} <= found.keys()
    assert found["log_marginal_likelihood"] == pytest.approx(total, abs=1e-6)
    for method, most in (("bridge", 0.1), ("nested", 0.5)):
        estimate = found["estimates"][method]
        assert estimate["gap"] == pytest.approx(estimate["log_evidence"] - total, abs=1e-6)
        assert estimate["gap"] != 0  # it was sampled, and not copied from the closed form
        assert estimate["se"] <= most
        assert estimate["families"].keys() == found["families"].keys()
    assert found["equivalence"]["members"] == found["equivalence"]["tested"] == members
    assert len(found["equivalence"]["sampled"]) == 2
    assert found["diagnostics"]["max_rhat"] <= 1.01
    assert found["diagnostics"]["min_ess"] >= 400


@pytest.mark.parametrize(("offset", "code"), [(1, 1), (-1, 1), (0, 0)])
def test_a_claim_is_judged(offset, code):
    result = run("check", "example:coronary", "--claim", CORONARY + offset, "--sampled-members", 0)
    assert result.exit_code == code
    assert result.stdout.startswith("DISAGREE: the claimed value" if code else "AGREE")
    assert len(result.stdout.splitlines()) <= 24


def test_an_error_in_one_family_is_caught_and_named(monkeypatch):
    plant_in_closed_form(monkeypatch, {"Proteins": 0.5})
    result = run("check", "example:coronary", "--sampled-members", 0)
    assert result.exit_code == 1
    assert "in the family of 'Proteins'" in result.stdout


def test_errors_that_cancel_in_the_total_are_caught(monkeypatch):
    plant_in_closed_form(monkeypatch, {"Proteins": 0.5, "Family": -0.5})
    found = bnppl.check("example:coronary", **QUICK)
    wrong = {n for n, f in found.estimates["bridge"].families.items() if f.verdict == "disagree"}
    assert (found.verdict, wrong) == ("disagree", {"Proteins", "Family"})


def test_a_closed_form_of_nan_never_agrees(monkeypatch):
    plant_in_closed_form(monkeypatch, {"Family": np.nan})
    assert bnppl.check("example:coronary", **QUICK).verdict == "disagree"


@pytest.mark.parametrize(("error", "se"), [(np.nan, np.nan), (5, np.nan), (5, np.inf)])
def test_a_score_without_a_finite_error_never_agrees(monkeypatch, error, se):
    plant_in_closed_form(monkeypatch, {"Family": error}, {"Family": se})
    found = bnppl.check("example:coronary", **QUICK)
    assert found.verdict == "inconclusive"
    assert "'Family' has no finite standard error" in found.reasons[0]


@pytest.mark.parametrize("name", ["coronary", "marks"])
def test_a_counting_bug_that_both_routes_share_is_caught(monkeypatch, name):
    table = bnppl.read_table(f"example:{name}")
    prior = bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(mean=50, scale=100))
    short = Scorer(table.take(slice(1, None)), prior)
    estimates = Scorer.estimates
    monkeypatch.setattr(Scorer, "estimates", lambda self, asked: estimates(short, asked))
    for route, counter in ((tables, "family_counts"), (regressions, "grouped_moments")):
        count = getattr(route, counter)
        monkeypatch.setattr(
            route, counter, lambda t, *rest, count=count: count(t.take(slice(1, None)), *rest)
        )
    found = bnppl.check(table, None, prior, **QUICK)
    assert found.estimates["bridge"].verdict == "agree"
    assert found.verdict == found.tie.verdict == "disagree"
    assert "counting bug" in found.headline


def test_a_lost_row_of_a_table_breaks_the_tie(monkeypatch):
    count = tables.family_counts
    monkeypatch.setattr(tables, "family_counts", lambda *args: [a[:1] for a in count(*args)])
    found = bnppl.check("example:coronary", "[Smoking][Family|Smoking]", **QUICK)
    assert list(found.tie.failed) == ["Family"]
    assert json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize("method", ["bridge", "nested", "both"])
def test_a_starved_sampler_is_inconclusive(method):
    result = run("check", "example:marks", "--effort", 0.001, "--method", method)
    assert result.exit_code == 3
    assert result.stdout.startswith("INCONCLUSIVE")
    assert "--effort" in result.stdout


def test_a_missed_target_is_inconclusive():
    found = bnppl.check("example:marks", "[ALG]", target_se=1e-7, effort=0.4, **QUICK)
    assert found.verdict == "inconclusive"
    assert "missed the target" in found.headline


def test_a_fault_in_an_equivalent_dag_is_caught(monkeypatch):
    estimates = Scorer.estimates

    def faulty(self, asked):
        return estimates(self, asked) + np.outer([0.01, 0], [f == ("ALG", ("ANL",)) for f in asked])

    monkeypatch.setattr(Scorer, "estimates", faulty)
    found = bnppl.check("example:marks", "[ALG][ANL|ALG]", **QUICK)
    assert found.estimates["bridge"].verdict == "agree"
    assert found.verdict == found.equivalence.verdict == "disagree"


def test_k2_agrees_with_its_integral_and_its_members_differ():
    found = bnppl.check("example:coronary", None, bnppl.DirichletPrior(local="k2"))
    assert (found.verdict, found.equivalence.verdict) == ("agree", "disagree")
    assert "disagree" in {member.verdict for member in found.equivalence.sampled}
    assert "not counted" in found.summary()


@pytest.mark.parametrize("formula", ["1995", "2002"])
def test_the_old_bge_formulas_pass_equivalence_and_fail_the_integral(formula):
    prior = bnppl.NormalWishartPrior(formula=formula)
    found = bnppl.check("example:marks", None, prior, **QUICK)
    assert (found.verdict, found.equivalence.verdict) == ("disagree", "agree")


def test_the_estimates_do_not_depend_on_the_closed_form_or_the_workers(monkeypatch):
    def estimates(seed=3):
        found = bnppl.check("example:coronary", sampled_members=0, seed=seed)
        return [(e.log_evidence, e.se) for e in found.estimates.values()]

    first = estimates()
    plant_in_closed_form(monkeypatch, {"Smoking": 100})
    with ThreadPoolExecutor(3) as pool, bnppl.use_executor(pool):
        assert estimates() == first != estimates(seed=4)


def test_no_rows_give_exactly_zero():
    empty = bnppl.Table(
        {"A": Categorical(np.zeros(0, int), ("a", "b")), "X": Continuous(np.zeros(0))}
    )
    prior = bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(mean=0, scale=1))
    found = bnppl.check(empty, "[A][X|A]", prior)
    assert found.verdict == "agree"
    assert [e.log_evidence for e in found.estimates.values()] == [0, 0]
    assert found.summary().startswith("AGREE")


def test_counts_experiments_and_one_state_columns():
    frame = pd.DataFrame(
        {
            "A": list("aabbb"),
            "B": list("xyxyy"),
            "C": list("ccccc"),
            "n": [3, 0, 5, 2, 4],
            "set": ["", "", "", "B", ""],
        }
    )
    table = bnppl.read_table(frame, counts="n", intervened="set")
    found = bnppl.check(table, "[A][B|A][C|B]")
    assert found.verdict == "agree"
    assert found.rows == 14
    assert found.posterior.values["C.theta"].min() == 1


def test_structural_zeros_are_left_out_of_the_integral():
    states = {"A": ["a", "b"], "B": ["x", "y", "z"]}
    tables = {"A": [0.4, 0.6], "B": [[0.5, 0, 0.5], [0.3, 0.7, 0]]}
    prior = bnppl.DirichletPrior(4, network=bnppl.DiscreteNetwork("[A][B|A]", states, tables))
    found = bnppl.check({"A": list("aaabbb"), "B": list("xxzyyy")}, "[A][B|A]", prior)
    assert found.verdict == "agree"
    assert found.posterior.values["B.theta"][:, :, 0, 1].max() == 0


@pytest.mark.slow
def test_joint_sampling_of_a_mixed_network():
    frame = bnppl.read_table("example:marks").to_frame()
    frame["top"] = np.where(frame.STAT > 45, "yes", "no")
    frame["band"] = np.where(frame.MECH > 55, "high", np.where(frame.STAT < 30, "low", "mid"))
    dag = "[top][band|top][ALG|top][ANL|ALG]"
    joint, split = (
        bnppl.check(frame, dag, joint=flag, sampled_members=0, likelihood="conjugate")
        for flag in (True, False)
    )
    assert joint.verdict == split.verdict == "agree"
    assert (joint.diagnostics.blocks, split.diagnostics.blocks) == (1, 6)
    for site, draws in split.posterior.values.items():
        gap = joint.posterior.values[site].mean((0, 1)) - draws.mean((0, 1))
        spread = draws.std((0, 1)) * math.hypot(
            *(f.diagnostics.min_ess**-0.5 for f in (joint, split))
        )
        assert (np.abs(gap) < z_limit(30) * spread).all(), site


def test_joint_sampling_does_not_use_the_blocks_likelihoods(monkeypatch):
    plant_in_closed_form(monkeypatch, {"ANL": 0.5})
    monkeypatch.setattr(
        "bnppl.checks.complete.check_raw_rows",
        lambda *_: RawRowCheck("agree", 0, {}),
    )
    build = regressions.regression_block

    def without_residual(*arguments):
        block = build(*arguments)
        return dataclasses.replace(block, data={**block.data, "residual": 0.0})

    monkeypatch.setattr(regressions, "regression_block", without_residual)
    estimate = bnppl.check("example:marks", "[ANL]", joint=True, **QUICK).estimates["bridge"]
    assert estimate.verdict == "disagree"
    assert estimate.gap == pytest.approx(-0.5, abs=4 * estimate.se)


@pytest.mark.slow
def test_saved_draws_open_in_arviz_with_the_users_names(tmp_path):
    data = tmp_path / "odd.csv"
    data.write_text("in/out,µ $x\n" + "None,False\nNone,<5\nsome,<5\n" * 4, encoding="utf-8")
    result = run("check", data, "--dag", "[in/out][µ $x|in/out]", "--out", tmp_path / "run")
    assert result.exit_code == 0
    theta = arviz().from_netcdf(str(tmp_path / "run" / "draws.nc")).posterior["µ $x.theta"]
    assert list(theta["µ $x.given"]) == ["in/out=None", "in/out=some"]
    assert sorted(theta["µ $x.state"].values) == ["<5", "False"]
    assert bnppl.load(tmp_path / "run").summary() == result.stdout.rstrip("\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target-se", "0"], "--target-se"),
        (["--target-se", "nan"], "--target-se"),
        (["--claim", "inf"], "--claim"),
        (["--effort", "1e6"], "--effort"),
        (["--sampled-members", "-1"], "--sampled-members"),
        (["--dag", "[ALG|ANL][ANL|ALG]"], "cycle"),
        (["--dag", "[ALGEBRA]"], "ALGEBRA"),
        (["--alpha-w", "2"], "--alpha-w"),
    ],
)
def test_bad_options_exit_2(options, message):
    result = run("check", "example:marks", *options)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_block_too_wide_for_nested_sampling_is_refused_at_once():
    table = bnppl.Table({"A": Categorical(np.arange(200), tuple(map(str, range(200))))})
    with pytest.raises(bnppl.InputError, match=r"199 parameters.*`method='bridge'`"):
        bnppl.check(table, "[A]", joint=True)


def test_a_row_of_many_states_is_sampled_stick_by_stick():
    table = bnppl.Table({"A": Categorical(np.arange(200), tuple(map(str, range(200))))})
    found = bnppl.check(table, "[A]", method="nested", target_se=0.5)
    assert (found.verdict, found.diagnostics.blocks) == ("agree", 1)
    assert found.posterior.values["A.theta"].sum(-1) == pytest.approx(1)


def test_a_wrong_split_into_sticks_fails_the_raw_row_check(monkeypatch):
    split = RowBlock.factors.func
    monkeypatch.setattr(RowBlock, "factors", property(lambda block: split(block)[::-1]))
    found = bnppl.check({"A": list("abbcccc")}, "[A]", **QUICK)
    assert found.tie.verdict == found.verdict == "disagree"


def test_a_stand_in_is_named_and_still_catches_a_fault(monkeypatch):
    monkeypatch.setattr(pilot, "UNIMODAL", pilot.UNIMODAL._replace(max_depth=1))
    plant_in_closed_form(monkeypatch, {"ALG": 3})
    found = bnppl.check("example:marks", "[ALG]", method="nested")
    assert (found.verdict, found.diagnostics.stand_ins) == ("disagree", 1)
    assert "'ALG'" in found.notes[-1]
    assert "stood in for nested sampling in 1 block" in found.summary()


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (round(CORONARY, 2), "agree"),
        (round(CORONARY + 0.001, 6), "disagree"),
        (-6730.7, "disagree"),
    ],
)
def test_a_precise_bridge_catches_a_thousandth_but_allows_for_a_claims_rounding(claim, verdict):
    found = bnppl.check("example:coronary", claim=claim, target_se=5e-5, **QUICK)
    assert found.verdict == verdict
    assert float(re.search(r"bridge +\S+ +(\S+)", found.summary().split("\n\n")[1])[1]) > 0


@pytest.mark.parametrize(
    ("claim", "verdict"), [(-190960.8, "agree"), (-190960.7, "disagree"), (-190961, "disagree")]
)
def test_a_large_claim_may_have_the_seven_digits_that_r_prints(claim, verdict):
    table = bnppl.read_table({"A": ["a", "b"], "n": [100_000, 200_000]}, counts="n")
    found = bnppl.check(table, "[A]", claim=claim, **QUICK)
    assert found.log_marginal_likelihood == pytest.approx(-190960.782, abs=1e-3)
    assert found.verdict == verdict
    assert "is allowed 0.05 nats" in found.notes[-1]


def test_a_large_network_keeps_the_same_draws_in_single_precision(monkeypatch):
    def run_check():
        return bnppl.check({"A": list("abbcccc")}, "[A]", **QUICK)

    usual = run_check()
    monkeypatch.setattr("bnppl.samplers.bridge._MAX_IN_FLOAT64", 0)
    monkeypatch.setattr("bnppl.models.blocks._MAX_IN_FLOAT64", 0)
    compact = run_check()
    assert compact.estimates == usual.estimates
    assert compact.posterior.values["A.theta"].dtype == np.float32
    assert compact.posterior.values["A.theta"] == pytest.approx(
        usual.posterior.values["A.theta"], rel=1e-4
    )
