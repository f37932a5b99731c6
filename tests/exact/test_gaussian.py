import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import multigammaln

import bnppl
from bnppl import DirichletPrior, InputError, MixedPrior, NormalWishartPrior, Scorer
from bnppl.data.table import Continuous, Table
from bnppl.exact import determinants, scatter, sufficient
from bnppl.likelihoods.normal_wishart import exact
from tests.exact.oracles import random_table, rational_bge, student_chain, urn
from tests.exact.test_discrete import SEEDS, families_of


def table_of(values):
    return Table({f"x{n}": Continuous(np.array(column)) for n, column in enumerate(values.T)})


@given(
    SEEDS,
    st.integers(0, 12),
    st.sampled_from([(), (2,), (3, 2)]),
    st.sampled_from([0.01, 1, 50]),
    st.sampled_from([2.001, 5, 40]),
    st.booleans(),
    st.sampled_from([(), ("x0",)]),
)
def test_scores_are_products_of_predictions(
    seed, rows, states, alpha_mu, alpha_w, weighted, was_set
):
    rng = np.random.default_rng(seed)
    table = random_table(rng, rows, states, 3, weighted, was_set)
    root = rng.normal(size=(5, 3))
    gaussian = NormalWishartPrior(alpha_mu, alpha_w, mean=rng.normal(size=3), scale=root.T @ root)
    scorer = Scorer(table, MixedPrior(DirichletPrior(2), gaussian))
    legal = [
        (node, parents)
        for node, parents in families_of(table.names, 4)
        if node in table.continuous or set(parents) <= set(table.states)
    ]
    values = scorer.families(legal)
    for place in rng.choice(len(legal), 6):
        family = legal[place]
        if family[0] in table.states:
            expected = urn(table, *family, 2)
        else:
            expected = student_chain(table, scorer.prior.normal_wishart, *family)
        assert values[place] == pytest.approx(expected, abs=1e-7)


HARD = {
    "offset": (lambda x: x + 1e9, {"scale": 0.5}),
    "offset with the prior mean beside it": (lambda x: x + 1e12, {"scale": 0.5, "mean": 1e12}),
    "offset far from the prior mean": (lambda x: x + 1e9, {"scale": 0.5, "mean": 0}),
    "scales": (lambda x: x * [1e-8, 1, 1e8, 1], {"scale": 0.5}),
    "squares overflow": (lambda x: x * 1e170, {"scale": 0.5, "mean": 0}),
    "squares underflow": (lambda x: x * 1e-170, {"scale": 0.5, "mean": 0}),
    "constant": (lambda x: x * [0, 1, 1, 1] + 7, {"scale": 0.5}),
    "duplicate": (lambda x: x[:, [0, 0, 1, 2]], {"scale": 1e-6}),
    "duplicate times 1e8": (lambda x: x[:, [0, 0, 1, 2]] * 1e8, {"scale": 0.5}),
    "nearly collinear": (lambda x: x[:, :1] + 1e-5 * x, {"scale": 1e-12}),
    "fewer rows than columns": (lambda x: x[:2], {"scale": 1e-8}),
    "alpha_w of 1e12": (lambda x: x, {"alpha_w": 1e12}),
    "alpha_w of 1e6 against the data": (lambda x: x, {"alpha_w": 1e6, "scale": 1.0}),
    "alpha_w at its bound": (lambda x: x, {"alpha_w": 3 + 1e-12, "scale": 1.0}),
    "alpha_mu of 1e-300": (lambda x: x, {"alpha_mu": 1e-300, "scale": 1.0, "mean": 5}),
    "alpha_mu of 1e150": (lambda x: x, {"alpha_mu": 1e150, "scale": 1.0, "mean": 5}),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_tables_against_exact_determinants(case):
    change, options = HARD[case]
    rng = np.random.default_rng(3)
    table = table_of(change(np.round(rng.normal(size=(30, 4)) @ rng.normal(0, 9, (4, 4)))))
    scorer, families = (
        Scorer(table, NormalWishartPrior(**options)),
        families_of(table.names, 3)[:16],
    )
    expected = [rational_bge(table, scorer.prior.normal_wishart, *family) for family in families]
    assert scorer.families(families) == pytest.approx(expected, abs=1e-6, rel=1e-10)


def test_sixty_four_parents():
    table = random_table(np.random.default_rng(4), 40, continuous=70)
    scorer, family = Scorer(table), ("x69", table.names[:64])
    expected = student_chain(table, scorer.prior.normal_wishart, *family)
    assert scorer.families([family])[0] == pytest.approx(expected, abs=1e-7)


def test_the_size_of_the_batches_changes_nothing(monkeypatch):
    table = random_table(np.random.default_rng(5), 5000, (2, 3), 4, weighted=True)
    table.counts[:1024] = 0
    twin = Continuous(table.columns["x0"].values * 2)
    table = replace(table, columns={**table.columns, "x4": twin})
    families = [family for family in families_of(table.names, 3) if family[0][0] == "x"][::3]
    prior = MixedPrior(normal_wishart=NormalWishartPrior(scale=0.01))
    expected = Scorer(table, prior).families(families)
    for module in (exact, determinants, scatter):
        monkeypatch.setattr(module, "_NUMBERS_AT_ONCE", 20)
    monkeypatch.setattr(sufficient, "_SCATTER_NUMBERS_AT_ONCE", 30)
    assert Scorer(replace(table), prior).families(families) == pytest.approx(expected, abs=1e-7)


@given(SEEDS)
def test_the_default_prior_makes_bayes_factors_free_of_units(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(20, 3))
    families = [("x0", ()), ("x0", ("x1",)), ("x0", ("x1", "x2"))]
    moved = (values + rng.normal(0, 100, 3)) * 10.0 ** rng.integers(-9, 9, 3)
    before, after = (np.diff(Scorer(table_of(v)).families(families)) for v in (values, moved))
    assert after == pytest.approx(before, abs=1e-8)


@pytest.mark.parametrize("formula", ["1995", "2002"])
def test_the_old_formulas_are_as_printed_and_pass_equivalence(formula):
    table, spec = bnppl.read_table("example:marks"), NormalWishartPrior(mean=40, formula=formula)
    scorer = Scorer(table, spec)
    prior, x = scorer.prior.normal_wishart, table.numbers(table.names)
    (m, n), shift = x.shape, prior.mean - x.mean(axis=0)
    tm = prior.scale + np.cov(x.T) * (m - 1) + m / (m + 1) * np.outer(shift, shift)

    def subset(*names):
        y, size = np.ix_(*[prior.positions(names)] * 2), len(names)
        alpha = prior.alpha_w if formula == "1995" else prior.alpha_w - n + size
        log_t0, log_tm = (
            np.linalg.slogdet(t[y] if formula == "1995" else np.linalg.inv(np.linalg.inv(t)[y]))[1]
            for t in (prior.scale, tm)
        )
        return (
            -size / 2 * (m * math.log(math.pi) + math.log(1 + m))
            + multigammaln((alpha + m) / 2, size)
            - multigammaln(alpha / 2, size)
            + alpha / 2 * log_t0
            - (alpha + m) / 2 * log_tm
        )

    forward = scorer.families([("ALG", ()), ("ANL", ("ALG",))])
    assert forward == pytest.approx([subset("ALG"), subset("ALG", "ANL") - subset("ALG")])
    assert scorer.families([("ANL", ()), ("ALG", ("ANL",))]).sum() == pytest.approx(forward.sum())
    right = scorer.with_prior(replace(spec, formula="2014")).families([("ALG", ())])
    assert abs(forward[0] - right[0]) > 0.1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_score_beyond_floating_point_is_an_error_and_not_nan():
    table = table_of(np.array([[1.7e308], [-1.7e308], [1.7e308]]))
    with pytest.raises(InputError, match="'x0'"):
        Scorer(table, NormalWishartPrior(mean=0, scale=1.0)).families([("x0", ())])
