"""A check's export holds each row's log likelihood, from whichever estimator ran first."""

import pickle

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import bnppl
from bnppl.samplers.arviz_compat import arviz

FRAME = pd.DataFrame(
    {
        "A": list("abbaabab"),
        "X": [0.3, 1.9, 1.9, -0.2, 0.8, 2.4, 0.1, 1.1],
        "n": [1, 2, 1, 0, 3, 1, 1, 2],
        "set": ["", "", "X", "", "A", "", "", ""],
    }
)
ROWS = FRAME.loc[FRAME.index.repeat(FRAME.n)]


def densities(posterior, values):
    """p(A = a) and p(x | a), as (chain, draw, row, a)."""
    means, spread = (
        posterior[f"X.{site}"].values[:, :, None] for site in ("intercept", "variance")
    )
    return posterior["A.theta"].values[:, :, None], stats.norm.pdf(
        values[:, None], means, spread**0.5
    )


@pytest.mark.parametrize(
    "method", [pytest.param("all", marks=pytest.mark.slow), "nested", "tempered"]
)
def test_rows_are_repeated_and_experiments_left_out(method, tmp_path):
    table = bnppl.read_table(FRAME, counts="n", intervened="set", continuous=["X"])
    found = bnppl.check(table, "[A][X|A]", method=method, likelihood="conjugate")
    assert found.verdict == "agree"
    copy = pickle.loads(pickle.dumps(found))
    if method == "all":
        found.save(tmp_path, keep_rows=True)
        copy = bnppl.load(tmp_path)
    exported, own = copy.to_arviz(), np.equal.outer(ROWS.A.to_numpy(), ["a", "b"])
    of_a, of_x = ((own * part).sum(-1) for part in densities(exported.posterior, ROWS.X.to_numpy()))
    expected = (
        np.log(of_a) * (ROWS.set != "A").to_numpy() + np.log(of_x) * (ROWS.set != "X").to_numpy()
    )
    assert exported.log_likelihood["rows"].values == pytest.approx(expected)
    assert float(exported.posterior["A.theta"][..., 0].mean()) == pytest.approx(2.5 / 9, abs=0.03)


def test_missing_cells_are_summed_out():
    frame = pd.concat([FRAME[["A", "X"]]] * 3, ignore_index=True)
    frame.loc[1, "A"], frame.loc[2, "X"] = None, np.nan
    table = bnppl.read_table(frame, continuous=["X"])
    exported = bnppl.check(table, "[A][X|A]", missing="marginalize", method="bridge").to_arviz()
    of_a, of_x = densities(exported.posterior, frame.X.to_numpy())
    possible = (
        np.equal.outer(frame.A.fillna("").to_numpy(), ["a", "b"]) | frame[["A"]].isna().to_numpy()
    )
    expected = np.log((possible * of_a * np.nan_to_num(of_x, nan=1)).sum(-1))
    assert exported.log_likelihood["rows"].values == pytest.approx(expected)


def test_a_custom_family_can_be_cross_validated():
    family = bnppl.CustomFamily(lambda node: dist.Normal(numpyro.sample("mean", dist.Normal())))
    table = bnppl.read_table(FRAME, counts="n", intervened="set", continuous=["X"])
    exported = bnppl.check(table, "[X]", family, method="tempered").to_arviz()
    observed = ROWS.X[ROWS.set != "X"]
    expected = stats.norm.logpdf(observed, exported.posterior["X.mean"].values[..., None])
    assert exported.log_likelihood["rows"].values == pytest.approx(expected)
    assert np.isfinite(arviz().loo(exported, pointwise=True).se)
