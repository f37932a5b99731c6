"""The sum over completions, against brute force and published values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bnppl
from bnppl.completion import continuous, imputation, layout, schedule, sequential
from bnppl.completion.evidence import CompletionScorer
from bnppl.problem import prepare
from studies.missing_cells.problems import completion_z, random_problem
from tests.incomplete.oracles import (
    enumerated,
    labels,
    latent_class,
    monotone,
    real_line,
    staircase,
)
from tests.support import shared, z_limit

GAUSSIAN = bnppl.NormalWishartPrior(alpha_mu=2, alpha_w=6, mean=0.3, scale=2)
MIXED = bnppl.MixedPrior(bnppl.DirichletPrior(3), GAUSSIAN)
COLLIDER = (
    labels(A="aa.bcab.ca", B="x.yyxx.yyx", C="uvvu.uvuvv", D="ppq.qqpqpq"),
    "[A][B][C|A:B][D|C]",
)


def score(frame, dag, prior=None, **options):
    return bnppl.score(frame, dag, prior, missing="marginalize", **options)


def sampled(frame, dag, prior=None, target_se=0.03, **options):
    problem = prepare(frame, dag, prior, missing="marginalize", **options)
    return CompletionScorer(problem.prior, target_se=target_se, max_exact_work=1)(problem.dag)


def matches(found, exact):
    return not found.problems and abs(found.log_evidence - exact) < z_limit(4) * found.se


def swiss_francs():
    cells = [
        (f"a{i}", f"b{j}") for i in range(4) for j in range(4) for _ in range(2 + 2 * (i == j))
    ]
    return pd.DataFrame(cells, columns=["A", "B"])


@pytest.mark.parametrize("prior", [bnppl.DirichletPrior(0.5), bnppl.DirichletPrior(local="k2")])
def test_a_collider_matches_brute_force(prior):
    exact, found = enumerated(*COLLIDER, prior), score(*COLLIDER, prior)
    assert (found.log_marginal_likelihood, found.se) == (pytest.approx(exact, abs=1e-10), 0)
    assert sum(found.families.values()) == pytest.approx(exact, abs=1e-10)
    assert matches(sampled(*COLLIDER, prior), exact)


def test_a_proposal_whose_density_is_misstated_is_caught(monkeypatch):
    right = imputation._draw_ways

    def skewed(repeats, chances, taken, rng):
        right(repeats, np.full_like(chances, 1 / chances.shape[1]), taken, rng)

    monkeypatch.setattr(imputation, "_draw_ways", skewed)
    assert not matches(sampled(*COLLIDER), score(*COLLIDER).log_marginal_likelihood)


def test_counts_and_experiments_match_brute_force():
    frame = labels(A="aab.b.", B="xyy.xy", C="uv.vuu").assign(set=["", "B", "", "", "A", "B"])
    counts = [2, 1, 1, 1, 3, 2]
    rows, dag = frame.loc[frame.index.repeat(counts)].reset_index(drop=True), "[A][B|A][C|A:B]"
    table = bnppl.read_table(frame.assign(n=counts), counts="n", intervened="set")
    exact = enumerated(rows, dag, None, intervened="set")
    assert score(table, dag).log_marginal_likelihood == pytest.approx(exact, abs=1e-10)


def test_structural_zeros_match_brute_force_or_are_refused():
    dag, states = bnppl.DAG.parse("[A][B|A]"), {"A": ("a", "b"), "B": ("x", "y", "z", "w")}
    tables = {"A": np.array([0.4, 0.6]), "B": np.array([[0.5, 0.5, 0, 0], [0, 0.3, 0.7, 0]])}
    prior = bnppl.DirichletPrior(4, network=bnppl.DiscreteNetwork(dag, states, tables))
    frame = labels(A="aab..b.a", B="xyzzyyx.")
    exact = enumerated(frame, dag, prior)
    assert score(frame, dag, prior).log_marginal_likelihood == pytest.approx(exact, abs=1e-10)
    with pytest.raises(bnppl.InputError, match="probability 0"):
        score(labels(A="ab.", B="xzw"), dag, prior)


def test_two_hidden_nodes_inside_the_dag_match_brute_force():
    frame, dag = labels(A="aba", B="xxy", C="uv."), "[A][G|A][H|G][B|G:H][C|H]"
    blank = pd.Categorical([None] * 3, categories=["1", "2"])
    exact = enumerated(frame.assign(G=blank, H=blank), dag, None)
    found = bnppl.score(frame, dag, hidden=["G=2", "H=2"])
    assert found.log_marginal_likelihood == pytest.approx(exact, abs=1e-10)
    assert matches(sampled(frame, dag, hidden="G=2,H=2"), exact)


def test_a_hidden_parent_of_gaussians_matches_brute_force():
    frame = pd.DataFrame(
        {"X": [0.3, -0.4, 4.2, 3.9, 0.1, 1.7], "Y": [1.1, 0.4, -2.6, -1.8, 1.5, -0.2]}
    )
    dag, blank = "[H][X|H][Y|H:X]", pd.Categorical([None] * 6, categories=["1", "2"])
    exact = enumerated(frame.assign(H=blank), dag, MIXED)
    found = bnppl.score(frame, dag, MIXED, hidden={"H": 2})
    assert found.log_marginal_likelihood == pytest.approx(exact, abs=1e-9)
    assert matches(sampled(frame, dag, MIXED, hidden={"H": 2}), exact)


@pytest.mark.parametrize("offset", [0, 1e8])
def test_gaussian_cells_match_the_monotone_closed_form(offset):
    frame = staircase() + offset
    prior = bnppl.NormalWishartPrior(alpha_mu=2, alpha_w=6, mean=offset, scale=2)
    exact = monotone(frame - offset, bnppl.NormalWishartPrior(2, 6, mean=0, scale=2))
    assert score(frame, "[X][Y|X][Z|X:Y]", prior).log_marginal_likelihood == pytest.approx(exact)
    assert matches(sampled(frame, "[Z][Y|Z][X|Y:Z]", prior), exact)


def outlying_child():
    rng = np.random.default_rng(0)
    x = np.append(400.0, rng.normal(size=39))
    return pd.DataFrame({"X": x, "Y": np.append(np.nan, x[1:] + rng.normal(size=39))})


def test_the_missing_parent_of_an_outlier_is_found_far_out():
    frame = outlying_child()
    assert matches(sampled(frame, "[Y][X|Y]", GAUSSIAN), monotone(frame, GAUSSIAN))


def test_a_sum_that_misses_it_is_caught_by_the_bound_and_by_an_equivalent_dag(monkeypatch):
    monkeypatch.setattr(continuous, "_STRAINED", np.inf)
    dags = ["[X][Y|X]", "[Y][X|Y]"]
    warnings = " ".join(
        bnppl.compare(outlying_child(), dags, GAUSSIAN, missing="marginalize", effort=1e-3).warnings
    )
    assert "must have the same score" in warnings
    problem = prepare(outlying_child(), dags[1], GAUSSIAN, missing="marginalize")
    assert "below a lower bound" in " ".join(
        CompletionScorer(problem.prior, effort=1e-3)(problem.dag).problems
    )


def test_a_mixed_row_with_both_kinds_missing_matches_quadrature():
    frame = labels(G="aab.bab").assign(
        X=[0.3, -0.4, 1.2, np.nan, 0.9, 0.1, 1.7], Y=[1.1, 0.4, -0.6, 0.8, 0.2, 1.5, -0.2]
    )
    dag = "[G][X|G][Y|X:G]"
    exact = enumerated(frame, dag, MIXED, real_line(41), continuous=["X", "Y"])
    assert matches(sampled(frame, dag, MIXED), exact)


def test_the_numbers_do_not_depend_on_the_workers():
    values = []
    for workers in 1, 3:
        with ThreadPoolExecutor(workers) as pool, bnppl.use_executor(pool):
            values.append(sampled(*latent_class(), target_se=0.15).log_evidence)
    assert values[0] == values[1]


def test_a_starved_run_fails_its_diagnostics(monkeypatch):
    monkeypatch.setattr(schedule, "_SWEEPS", 0)
    monkeypatch.setattr(sequential, "_FEWEST", 4)
    found = bnppl.score(swiss_francs(), "[H][A|H][B|H]", hidden="H=3", effort=1e-4)
    assert "Do not trust" in found.warnings[0]
    assert found.summary().startswith("WARNING")


def test_too_many_ways_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(sequential, "_run", None)
    names = [f"x{k}" for k in range(25)]
    frame = labels(**dict.fromkeys(names[:-1], "ab."), x24="aba")
    with pytest.raises(bnppl.InputError, match=f"over {layout.MAX_FACTORS:,} probabilities"):
        score(frame, bnppl.DAG({n: names[max(k - 1, 0) : k] for k, n in enumerate(names)}))


def test_cheeseman_stutz_is_exact_where_the_missing_cells_drop_out():
    found = score(staircase(), "[X][Y|X][Z|X:Y]", GAUSSIAN)
    assert found.approximations["cheeseman_stutz"] == pytest.approx(monotone(staircase(), GAUSSIAN))


def test_discrete_bic_finds_the_known_maximum():
    # B is always observed, so the likelihood factors as p(B) p(A | B) whichever way the arc goes.
    best = 8 * np.log(1 / 2) + 2 * np.log(2 / 3) + np.log(1 / 3) + 2 * np.log(1 / 2)
    found = score(labels(A="aabab...", B="xxxyyxyy"), "[A][B|A]").approximations["bic"]
    assert found == pytest.approx(best - 3 / 2 * np.log(8), abs=1e-6)


def test_gaussian_bic_finds_the_known_maximum():
    rng = np.random.default_rng(0)
    y = rng.normal(size=30)
    x = np.where(np.arange(30) < 18, y + rng.normal(size=30), np.nan)
    residuals = x[:18] - np.polyval(np.polyfit(y[:18], x[:18], 1), y[:18])
    best = (
        norm.logpdf(y, y.mean(), y.std()).sum() + norm.logpdf(residuals, 0, residuals.std()).sum()
    )
    found = score(pd.DataFrame({"X": x, "Y": y}), "[X][Y|X]").approximations["bic"]
    assert found == pytest.approx(best - 5 / 2 * np.log(30), abs=1e-6)


def test_em_leaves_the_saddle_of_a_latent_class():
    frame, dag = latent_class()
    independent = bnppl.score(frame, "[B][C][D]").log_marginal_likelihood
    assert min(score(frame, dag, effort=0.01).approximations.values()) > independent + 50


def test_there_is_no_bic_when_a_regression_fits_exactly():
    found = score(
        pd.DataFrame({"X": [0.5, 1.5, 2.7, 0.1], "Y": [1.1, 0.3, np.nan, np.nan]}), "[X][Y|X]"
    )
    assert list(found.approximations) == ["cheeseman_stutz"]
    assert "no BIC" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (bnppl.DirichletPrior(1), -127.4655625487),
        (bnppl.DirichletPrior(5), -119.1485129147),
        (bnppl.DirichletPrior(local="k2"), -117.4874805426),
    ],
)
def test_sampling_matches_the_published_sums(prior, exact):
    assert matches(sampled(swiss_francs(), "[H][A|H][B|H]", prior, 0.06, hidden="H=2"), exact)


@pytest.mark.slow
def test_the_exact_sum_matches_lin_sturmfels_and_xu():
    found = bnppl.score(
        swiss_francs(), "[H][A|H][B|H]", bnppl.DirichletPrior(local="k2"), hidden="H=2"
    )
    assert (found.log_marginal_likelihood, found.se) == (
        pytest.approx(-117.4874805426, abs=1e-8),
        0,
    )


@pytest.mark.slow
def test_the_standard_errors_are_calibrated():
    count = 80
    z = np.array([completion_z(*random_problem(k, 1), k, 0.1)["z"] for k in range(count)])
    assert abs(z.mean()) < z_limit() / count**0.5
    assert abs(z.std() - 1) < z_limit() / (2 * count) ** 0.5


@pytest.mark.slow
def test_alarm_and_college_plans_match_their_references():
    alarm = shared("data/made/alarm_5000_holes.csv"), shared("data/networks/alarm.bif")
    assert matches(sampled(*alarm, bnppl.DirichletPrior(10), 0.05), -51839.84)
    college = (
        shared("data/real/college_plans.csv"),
        "[SEX][H][SES|H][PE|SEX:SES][IQ|H:PE][CP|SES:IQ:PE]",
    )
    found = bnppl.score(*college, bnppl.DirichletPrior(5), hidden="H=2", effort=0.06)
    assert abs(found.log_marginal_likelihood + 45610.11) < z_limit() * found.se < 1
    assert found.approximations["cheeseman_stutz"] == pytest.approx(-45628.3, abs=0.05)
