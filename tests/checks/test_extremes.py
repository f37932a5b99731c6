"""Legal but extreme input gets no false verdict, and no crash."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.checks.incomplete.raw_rows import check_split
from bnppl.checks.judging import _doubts
from bnppl.checks.raw_rows import check_raw_rows
from bnppl.checks.results import Settings
from bnppl.checks.verdicts import Total
from bnppl.models.blocks import family_blocks
from bnppl.models.incomplete.blocks import split_integral
from bnppl.models.network import network_model
from bnppl.problem import prepare
from tests.support import run

PAIR = "[A][B|A]"
LABELS = pd.DataFrame({"A": list("xxyyx"), "B": list("uvvvu")})
NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["A", "B"])
QUICK = {"method": "bridge", "sampled_members": 0}


def test_nested_sampling_alone_cannot_agree_with_a_useless_error():
    prior = bnppl.DirichletPrior(ess=1e13)
    found = bnppl.check(LABELS, PAIR, prior, method="nested", target_se=0.005, sampled_members=0)
    assert found.verdict == "inconclusive"
    assert "far above its aim" in found.reasons[0]


def test_a_density_lost_in_rounding_is_not_sampled():
    found = bnppl.check(LABELS, PAIR, bnppl.DirichletPrior(ess=1e20), claim=-50.0)
    assert found.verdict == "inconclusive"
    assert "floating-point error" in found.summary()


@pytest.mark.slow
def test_the_rounding_of_huge_counts_is_not_blamed_on_the_closed_form():
    cells = pd.DataFrame({"A": list("xxy"), "B": list("uvv"), "n": [10**12, 3, 5 * 10**11]})
    found = bnppl.check(bnppl.read_table(cells, counts="n"), PAIR, **QUICK)
    assert found.estimates["bridge"].families["B"].verdict == "agree"


def test_the_rounding_of_a_strong_prior_counts_when_holes_are_marginalised():
    incomplete = pd.DataFrame({"A": ["x", "x", "y", None, "x"], "B": ["u", None, "v", "v", "u"]})
    prior, truth = bnppl.DirichletPrior(ess=1e13), 8 * np.log(0.5)
    found = bnppl.check(incomplete, PAIR, prior, missing="marginalize", claim=truth, **QUICK)
    assert found.verdict != "disagree"


@pytest.mark.parametrize(
    ("frame", "prior"),
    [(NUMBERS * [1e-100, 1e100], None), (NUMBERS, bnppl.NormalWishartPrior(alpha_mu=1e28))],
)
def test_extreme_scales_are_no_counting_bug(frame, prior):
    problem = prepare(frame, PAIR, prior)
    blocks = {node: family_blocks(problem, node, parents) for node, parents in problem.dag.families}
    assert check_raw_rows(network_model(problem, max_rows=0), blocks, 0).verdict == "agree"


def test_a_large_offset_with_holes_is_no_counting_bug():
    incomplete = (NUMBERS + 1e12).mask(np.eye(30, 2, dtype=bool))
    problem = prepare(incomplete, PAIR, missing="marginalize")
    assert check_split(problem, split_integral(problem), 0).verdict == "agree"


@pytest.mark.parametrize("target", ["1e200", "1e-200"])
def test_a_target_whose_square_overflows_is_refused(target):
    result = run("check", "example:marks", "--target-se", target)
    assert result.exit_code == 2
    assert "--target-se must lie between" in result.stderr


@pytest.mark.parametrize(("effort", "advice"), [(50, "`effort=100`"), (100, "another `seed`")])
def test_the_advised_effort_is_allowed(effort, advice):
    [doubt] = _doubts("bridge", Total(0, 1, ("it failed",)), True, True, Settings(effort=effort))
    assert doubt.endswith(f"Try {advice}, or `method='tempered'`.")


def test_names_that_netcdf_would_merge_stay_apart():
    found = bnppl.check(LABELS.set_axis(["a/b", "a∕b"], axis=1), "[a/b][a∕b]", **QUICK)
    assert len(found.to_arviz().posterior.data_vars) == 2


@pytest.mark.slow
def test_a_home_that_cannot_be_written_is_no_error(tmp_path):
    (home := tmp_path / "a file").touch()
    LABELS.to_csv(tmp_path / "data.csv", index=False)
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "JAX_COMP", "MPL"))}
    arguments = ["check", "data.csv", "--dag", "[A]", "--method", "bridge", "--out", "saved"]
    done = subprocess.run(
        [sys.executable, "-m", "bnppl", *arguments],
        env=kept | {"HOME": str(home)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "saved" / "draws.nc").is_file()
