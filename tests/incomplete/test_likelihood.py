from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.infer.util import compute_log_probs
from scipy.special import expit
from scipy.stats import multivariate_normal

import bnppl
from bnppl.checks.incomplete.raw_rows import check_split
from bnppl.data.table import Categorical, Continuous
from bnppl.models.incomplete.blocks import split_integral
from bnppl.problem import prepare
from bnppl.samplers.density import float64
from tests.incomplete.oracles import labels


def random_problem(seed, categorical, continuous, rows=25, missing=0.3):
    """A random legal DAG on a frequency table with holes and experiments."""
    rng = np.random.default_rng(seed)
    columns, parents, intervened = {}, {}, {}
    for place in range(categorical + continuous):
        name, holes = f"x{place}", rng.random(rows) < missing
        holes[:4] = False
        parents[name] = [earlier for earlier in columns if rng.random() < 0.6][-2:]
        if place < categorical:
            states = ("a", "b", "c")[: rng.integers(1, 4)]
            columns[name] = Categorical(
                np.where(holes, -1, rng.integers(len(states), size=rows)), states
            )
        else:
            columns[name] = Continuous(np.where(holes, np.nan, rng.normal(50, 3, rows)))
        if rng.random() < 0.3:
            intervened[name] = ~holes & (rng.random(rows) < 0.2)
    counts = np.append([1] * 4, rng.integers(0, 4, rows - 4))
    table = bnppl.Table(columns, counts, intervened)
    return prepare(table, bnppl.DAG(parents), missing="marginalize")


@pytest.mark.parametrize("kinds", [(4, 0), (0, 4), (2, 3)], ids=["discrete", "gaussian", "mixed"])
def test_the_blocks_add_up_to_the_raw_rows(kinds):
    problem = random_problem(0, *kinds)
    tie = check_split(problem, split_integral(problem, joint=True), seed=0)
    assert tie.verdict == "agree"
    assert tie.max_gap < 1e-6


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 3))
def test_the_blocks_add_up_on_random_networks(seed, categorical, continuous):
    problem = random_problem(seed, categorical, max(continuous, 1 - categorical), missing=0.15)
    tie = check_split(problem, split_integral(problem), seed)
    assert tie.verdict == "agree"


def test_the_tie_catches_a_lost_row():
    problem = random_problem(0, 4, 0)
    split = split_integral(problem, joint=True)
    more = replace(problem.table, counts=problem.table.counts + (np.arange(25) == 7))
    tie = check_split(replace(problem, table=more), split, seed=0)
    assert tie.verdict == "disagree"


def test_only_the_rows_that_holes_touch_are_coupled():
    frame = labels(A="aaabbb", B="x.yxyx", C="uvuvu.", D="pqpqpq")
    split = split_integral(prepare(frame, "[A][B|A][C|B][D|A]", missing="marginalize"))
    [(packed, _)] = split.coupled
    assert list(packed.dirichlet_rows) == [("B", (0,)), ("C", (0,)), ("C", (1,))]
    assert sorted(split.ordinary) == [("A", ()), ("B", (1,)), ("D", (0,)), ("D", (1,))]


def test_the_numpyro_model_has_the_likelihood_of_the_observed_cells():
    frame = labels(G="ab.ab.").assign(
        X=[0.3, np.nan, np.nan, 1.2, -0.7, 0.1], Y=[1.1, 0.4, -0.6, np.nan, 0.2, 2.5]
    )
    prior = bnppl.MixedPrior(bnppl.DirichletPrior(8), bnppl.NormalWishartPrior(2, mean=1, scale=3))
    model = bnppl.model(frame, "[G][X|G][Y|X]", prior, missing="marginalize")
    at = {
        "G.sticks": np.array([0.4]),
        "X.variance": np.array([0.7, 1.9]),
        "X.intercept": np.array([-0.2, 0.8]),
        "Y.variance": np.array(0.6),
        "Y.coefficients": np.array([-1.3]),
        "Y.intercept": np.array(0.5),
    }
    with float64():
        sites = jax.jit(lambda point: compute_log_probs(model, (), {}, point)[0])(at)
        found = sum(float(value) for name, value in sites.items() if name not in at)

    def joint(group, x, y):
        mean, variance, [slope] = (
            at["X.intercept"][group],
            at["X.variance"][group],
            at["Y.coefficients"],
        )
        means = [mean, at["Y.intercept"] + slope * mean]
        spread = variance * np.outer([1, slope], [1, slope]) + np.diag([0, at["Y.variance"]])
        seen = np.flatnonzero(~np.isnan([x, y]))
        marginal = multivariate_normal(np.take(means, seen), spread[np.ix_(seen, seen)])
        return expit([0.4, -0.4])[group] * marginal.pdf(np.take([x, y], seen))

    expected = sum(
        np.log(sum(joint(g, x, y) for g in ([0, 1] if code < 0 else [code])))
        for code, x, y in zip(frame.G.cat.codes, frame.X, frame.Y, strict=True)
    )
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_set_variable_with_no_value_is_refused():
    table = bnppl.read_table(labels(A="ab.", B="xyx"))
    table = replace(table, intervened={"A": np.array([False, False, True])})
    with pytest.raises(bnppl.InputError, match="'A' was set by an experiment"):
        bnppl.model(table, "[A][B|A]", missing="marginalize")


@pytest.mark.parametrize(
    ("length", "holes", "message"),
    [(40, "..", "can be filled in"), (9, "..", "operations"), (510, "", "1,019 parameters")],
)
def test_too_large_a_request_is_refused_before_any_sampling(length, holes, message, monkeypatch):
    monkeypatch.setattr("bnppl.models.incomplete.blocks.MAX_WORK", 2000)
    names = [f"x{place}" for place in range(length)]
    frame = labels(**{n: "ab" + (holes or ("a.", ".a")[p % 2]) for p, n in enumerate(names)})
    frame[names[-1]] = pd.Categorical(list("abab"))
    chain = bnppl.DAG.from_arcs(pairwise(names))
    with pytest.raises(bnppl.InputError, match=message):
        split_integral(prepare(frame, chain, missing="marginalize"))


def test_too_many_patterns_of_holes_are_refused(monkeypatch):
    monkeypatch.setattr("bnppl.models.incomplete.terms.MAX_PATTERNS", 100)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 30))).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < 0.5)
    with pytest.raises(bnppl.InputError, match="patterns of missing cells"):
        bnppl.model(frame, bnppl.DAG.from_arcs([], frame.columns), missing="marginalize")
