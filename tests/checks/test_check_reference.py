"""The cross-check on real and hard data, and a seeded part of the calibration study."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln
from scipy.stats import binomtest, chi2

import bnppl
from bnppl.core.parallel import run_tasks
from bnppl.likelihoods.dirichlet.blocks import row_block
from bnppl.models.blocks import family_blocks
from bnppl.problem import prepare
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.target import Block
from studies.calibration.cases import unlike_scales
from studies.calibration.runs import Task, summarise, z_scores
from studies.calibration.runs import run as calibration_run
from tests.support import LEVEL, run_json, shared, z_limit

pytestmark = pytest.mark.slow

COLLEGE = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
CASES = [
    "alarm-ess10",
    "college-prior-network",
    "ecoli70-prior-network",
    "penguins",
    "abalone",
    "college-ess1e+12",
    "wide64x2",
    "marks-low-alpha-w",
    "marks_offset1e9all-mean0",
    "marks_dupx1e8",
]


def require_agreement(*arguments):
    found = run_json("check", *arguments)
    assert found["verdict"] == "agree"
    assert found["estimates"]["bridge"]["se"] <= 0.1
    return found


def require_standard_normal(z):
    low, high = chi2(len(z)).interval(1 - LEVEL / 2)
    assert abs(z.mean()) < z_limit(2) / np.sqrt(len(z))
    assert low < z @ z < high


@pytest.mark.parametrize("ess", [5, 0.01])
@pytest.mark.parametrize("data", ["real/college_plans.csv", "made/college_sub60.csv"])
def test_college_plans(data, ess):
    require_agreement(shared(f"data/{data}"), "--dag", COLLEGE, "--ess", ess)


def test_raw_sachs():
    require_agreement(
        shared("data/real/sachs_obs.csv"), "--dag", shared("data/real/sachs_dag17.csv")
    )


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    cases = [json.loads(shared(f"reference/{f}.json").read_text()) for f in ("scores", "mixed")]
    [case] = [case for some in cases for case in some if case["id"] == name]
    options = [
        part
        for flag, value in case["options"].items()
        for part in (f"--{flag}", shared(f"data/{value}") if flag == "prior-network" else value)
    ]
    options += ["--likelihood", "conjugate", "--missing", "drop"]
    found = require_agreement(shared(f"data/{case['data']}"), "--dag", case["dag"], *options)
    # The verdict holds the samplers to the closed form, and this holds that to the reference.
    assert found["log_marginal_likelihood"] == pytest.approx(case["total"], rel=1e-8)
    assert name != "alarm-ess10" or found["estimates"]["nested"]["se"] <= 0.5


def test_nested_sampling_does_not_lag_over_hundreds_of_levels():
    """With the moves that suffice for a shallow run, this block comes out two nats low."""
    rng = np.random.default_rng([0, 265])
    rng.integers(7)  # the calibration study's draws, for the problem that showed it
    case = unlike_scales(rng)
    problem = prepare(*case)
    blocks = family_blocks(problem, "X3", problem.dag.parents("X3"))
    runs = estimate_blocks(blocks * 3, "nested", target_se=1)
    assert -runs[0].path.log_volume[-1] > 280
    gap = np.mean([run.log_evidence for run in runs]) - bnppl.score(*case).families["X3"]
    assert abs(gap) < 4 * runs[0].se / np.sqrt(3)


def test_nested_sampling_follows_a_curved_ridge_far_into_the_tail():
    """If every level keeps only 30% of the points, some runs on this block are many nats low."""
    rng = np.random.default_rng([0, 165])
    rng.integers(7)
    case = unlike_scales(rng)
    problem = prepare(*case)
    blocks = family_blocks(problem, "X3", problem.dag.parents("X3"))
    runs = estimate_blocks(blocks * 40, "nested", target_se=100)
    gaps = np.array([run.log_evidence for run in runs]) - bnppl.score(*case).families["X3"]
    assert np.sqrt(np.mean(gaps**2)) < 2 * np.median([run.se for run in runs])


@pytest.mark.long
def test_nested_error_bars_hold_in_thirty_dimensions():
    counts = np.random.default_rng(0).multinomial(150, 0.85 ** np.arange(31) * 0.15).astype(float)
    alpha = np.full(31, 0.5)
    exact = (
        (gammaln(alpha + counts) - gammaln(alpha)).sum()
        - gammaln(alpha.sum() + 150)
        + gammaln(alpha.sum())
    )
    row = row_block(np.zeros(0, int), alpha, counts)
    blocks = [Block(row.model, row.data, row.draw_prior, unimodal=True)] * 24  # not split
    runs = estimate_blocks(blocks, "nested", target_se=100)
    assert not [run.problems for run in runs if run.problems]
    require_standard_normal(np.array([(run.log_evidence - exact) / run.se for run in runs]))


@pytest.mark.long
def test_error_bars_are_calibrated():
    tasks = [Task(0, number, ("example:marks", "example:coronary")) for number in range(100)]
    runs = run_tasks(calibration_run, tasks, "calibration")
    for method in ("bridge", "nested"):
        require_standard_normal(z_scores(runs, method))
    found = summarise(runs)
    for name, rate, side in (
        ("false_disagree", 0.001, "greater"),
        ("inconclusive", 0.01, "greater"),
        ("planted_error_caught", 0.99, "less"),
        ("printed_error_caught", 0.95, "less"),
    ):
        assert binomtest(found[name]["count"], found[name]["runs"], rate, side).pvalue > LEVEL, name


@pytest.mark.parametrize("narrow", ["nearly equal columns", "50 parameters"])
def test_a_narrow_posterior_gets_a_verdict(narrow):
    rng = np.random.default_rng(0)
    if narrow == "50 parameters":
        values = rng.normal(size=(1000, 49))
        values[:, -1] += values[:, :-1] @ rng.normal(size=48)
    else:
        values = rng.normal(size=(10_000, 2)) @ [[1, 1], [0, 1e-6]]
    frame = pd.DataFrame(values).add_prefix("X")
    *parents, last = frame.columns
    dag = bnppl.DAG({**dict.fromkeys(parents, ()), last: parents})
    found = bnppl.check(frame, dag, sampled_members=0, target_se=0.2)
    assert (found.verdict, found.diagnostics.stand_ins) == ("agree", 1)
