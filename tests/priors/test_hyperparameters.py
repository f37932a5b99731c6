import json
import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl import InputError, NormalWishartPrior
from bnppl.data.table import Continuous, Table
from tests.support import run, run_json


def numbers(counts=None, **columns):
    return Table({n: Continuous(np.array(v, float)) for n, v in columns.items()}, counts=counts)


@pytest.mark.parametrize("option", ["ess", "alpha-mu", "alpha-w", "prior-scale"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "1e-320", "1e308", "many"])
def test_a_value_out_of_range_is_named(option, value):
    result = run("score", "example:marks", f"--{option}={value}")
    assert result.exit_code == 2
    assert f"--{option}" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--prior-mean nan", "--prior-mean must be a finite"),
        ("--alpha-w 4 --prior-scale 1", "above n − 1 = 4"),
        ("--alpha-w 6", "above n + 1 = 6 with --prior-scale sample"),
        ("--alpha-w 5 --preset bnlearn", "above n + 1 = 6 with --preset bnlearn"),
        ("--prior-floor 0.01", "needs a discrete --prior-network"),
        ("--network-weight 0.5", "needs a discrete --prior-network"),
    ],
)
def test_impossible_combinations(options, message):
    result = run("score", "example:marks", *options.split())
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("option", ["ess", "alpha-mu", "prior-scale"])
@pytest.mark.parametrize("value", [1e-300, 1e150])
def test_the_ends_of_the_range_give_a_number(option, value):
    data = "example:coronary" if option == "ess" else "example:marks"
    assert math.isfinite(run_json("score", data, f"--{option}", value)["log_marginal_likelihood"])


@pytest.mark.parametrize(
    ("data", "options", "note"),
    [
        ("marks", "", "depends on the data: it uses the sample means and variances"),
        ("marks", "--preset bnlearn", "it uses the sample means. "),
        ("marks", "--ess 3 --local-prior k2", "no effect from --ess, --local-prior"),
        ("marks", "--formula 1995", "1995 formula is WRONG"),
        ("coronary", "--prior-mean 0", "no effect from --prior-mean"),
        ("coronary", "--local-prior k2 --ess 4", "does not use --ess"),
    ],
)
def test_notes(data, options, note):
    assert note in " ".join(run_json("score", f"example:{data}", *options.split())["notes"])


@pytest.mark.parametrize(
    ("preset", "stated"),
    [
        ("--preset bnlearn", "--prior-scale 0.5"),
        ("--preset bidag", "--prior-scale 0.5 --prior-mean 0"),
        ("--preset bidag --prior-mean sample --prior-scale sample", ""),
    ],
)
def test_a_preset_only_sets_defaults(preset, stated):
    one, other = (run_json("score", "example:marks", *o.split()) for o in (preset, stated))
    assert one["families"] == other["families"]
    assert one["prior"]["depends_on_data"] == ("--prior-mean 0" not in stated)


def test_sample_moments_honour_counts_and_holes_and_offsets():
    values, counts = [1e9 + 0.25, np.nan, 1e9 + 3, 1e9 - 1.5, -7e20], np.array([3, 2, 1, 4, 0])
    resolved = NormalWishartPrior().resolve(numbers(counts, X=values))
    cells = [Fraction(value) for value in np.repeat(values, counts) if not np.isnan(value)]
    mean = sum(cells) / 8
    assert resolved.mean[0] == float(mean)
    variance = float(sum((cell - mean) ** 2 for cell in cells) / 7)
    assert resolved.scale[0, 0] == pytest.approx(variance / 2, rel=1e-14)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "`mean='sample'` needs a value.*'X'"),
        ([np.nan, np.nan], "`mean='sample'` needs a value.*'X'"),
        ([1.5], "`scale='sample'` needs two values.*'X'"),
        ([0.1] * 7, "only one value in 'X'"),
        ([1e200, -1e200], "'X' are too large"),
        ([1e-200, -1e-200], "T_0 is 0 for 'X'"),
    ],
)
def test_columns_that_give_no_sample_prior(values, message):
    with pytest.raises(InputError, match=message):
        NormalWishartPrior().resolve(numbers(X=values))
    assert NormalWishartPrior(mean=0, scale=2).resolve(numbers(X=values)).scale == 2


def test_named_values_are_matched_by_name():
    names = ["Z", "Y", "X"]
    scale = pd.DataFrame([[9, 1, 0], [1, 4, 2], [0, 2, 3]], names, names).iloc[::-1]
    prior = NormalWishartPrior(mean={"Y": 2, "Z": 3, "X": 1}, scale=scale)
    copy = pickle.loads(pickle.dumps(replace(prior, alpha_mu=1)))
    assert len({prior, copy}) == 1
    resolved = copy.resolve(numbers(X=[], Y=[]))
    assert (resolved.mean.tolist(), resolved.scale.tolist()) == ([1, 2], [[3, 2], [2, 4]])
    assert replace(prior, scale_factor=2).resolve(numbers(X=[])).scale == 6


def test_a_results_prior_can_be_given_back_as_a_file(tmp_path):
    first = run_json("score", "example:marks", "--alpha-mu", 3)
    (path := tmp_path / "result.json").write_text(json.dumps(first))
    options = ("--alpha-mu", 3, "--prior-mean", path, "--prior-scale", path)
    again = run_json("score", "example:marks", *options)
    assert again["families"] == pytest.approx(first["families"], rel=1e-12)
    assert not again["prior"]["depends_on_data"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"scale": [[1, 1], [1, 1]]}, "positive definite"),
        ({"scale": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"scale": [1, 2]}, "square matrix"),
        ({"scale": np.eye(3)}, "covers 3 variables, and 2"),
        ({"scale": "Sample"}, "'sample' or a number"),
        ({"mean": [0, np.inf]}, "finite"),
        ({"mean": {"ALG": 0, "ANK": 1}}, "no value for the column 'ANL'"),
        ({"alpha_mu": True}, "`alpha_mu`"),
        ({"preset": "pgmpy"}, "`preset`"),
    ],
)
def test_bad_values_from_python(arguments, message):
    with pytest.raises(InputError, match=message):
        bnppl.score("example:marks", "[ALG][ANL]", NormalWishartPrior(**arguments))


def test_the_bidag_preset_moves_alpha_w_with_alpha_mu():
    found = bnppl.score("example:marks", None, NormalWishartPrior(5, preset="bidag"))
    assert found.prior["alpha_w"] == 5 + 5 + 1
    assert found.log_marginal_likelihood == pytest.approx(-1868.56, abs=0.005)
