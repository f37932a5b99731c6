"""Each faster path against a path that does not use it."""

import numpy as np
import pandas as pd
import pytest

import bnppl

FAMILIES = [("a", ()), ("b", ("a",)), ("c", ("a", "b")), ("d", ("a", "b", "c")), ("b", ("d",))]


def frame(rows):
    rng = np.random.default_rng(0)
    states = {"a": 2, "b": 3, "c": 4, "d": 2}
    return pd.DataFrame({name: rng.binomial(r - 1, 0.03, rows) for name, r in states.items()})


@pytest.mark.parametrize("rows", [5000, 80_000])
def test_margins_of_larger_tables_equal_counts_from_a_frequency_table(rows):
    data = frame(rows)
    counted = bnppl.read_table(data.value_counts().reset_index(), counts="count")
    np.testing.assert_allclose(
        bnppl.Scorer(data).families(FAMILIES), bnppl.Scorer(counted).families(FAMILIES), 1e-12
    )


def test_seventy_constant_parents_change_nothing():
    constants = {f"k{number}": "x" for number in range(70)}
    scorer = bnppl.Scorer(frame(5000).assign(**constants))
    wide, narrow = scorer.families([("a", tuple(constants)), ("a", ())])
    assert wide == pytest.approx(narrow, abs=1e-9)


@pytest.mark.parametrize("last", [bnppl.DirichletPrior(2), bnppl.DirichletPrior(local="k2")])
def test_a_sweep_over_alpha_equals_one_prior_at_a_time(last):
    data = frame(500)
    priors = [*map(bnppl.DirichletPrior, np.geomspace(1e-3, 1e6, 30)), last]
    alone = [bnppl.Scorer(data, prior).families(FAMILIES) for prior in priors]
    np.testing.assert_allclose(bnppl.Scorer(data).sweep(FAMILIES, priors), alone, 0, 1e-9)
