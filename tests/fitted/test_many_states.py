"""Memory follows the cells that occur. Where a whole table is needed, a large one is refused."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl import assumptions, check, model  # loaded now, so that no import is traced
from bnppl.likelihoods.dirichlet import posterior
from tests.support import run_json, z_limit

STATES, DAG = 3000, "[A][B|A]"
DENSE_BYTES = 8 * STATES**2
BDEU = bnppl.DirichletPrior(ess=1)


def codes(states=STATES):
    """Each state of A has two rows with one state of B, and a row with the next."""
    first = np.repeat(np.arange(states), 3)
    second = (first + np.tile([0, 0, 1], states)) % states
    return pd.DataFrame({"A": [f"a{k}" for k in first], "B": [f"b{k}" for k in second]})


@pytest.fixture(scope="module")
def table():
    return bnppl.read_table(codes(), categorical="all")


@contextmanager
def without_a_dense_table():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < DENSE_BYTES / 2
    finally:
        tracemalloc.stop()


def test_a_dense_table_is_noticed():
    with pytest.raises(AssertionError), without_a_dense_table():
        np.zeros((STATES, STATES))


def test_a_search_rescores_and_predicts(table):
    with without_a_dense_table():
        options = {"predict": {"A": ["a7"]}, "target": "B", "structure_prior": "uniform"}
        result = bnppl.structures(table, BDEU, **options)
    assert result.best.edges == (("A", "B"),)
    assert result.rescoring_gap < 1e-6
    expected = (2 + 1 / STATES**2) / (3 + 1 / STATES)
    assert result.prediction.columns["p(b7)"] == pytest.approx([expected])


def test_a_score_is_saved_with_its_parameters(tmp_path):
    codes().to_csv(tmp_path / "codes.csv", index=False)
    with without_a_dense_table():
        run_json("score", tmp_path / "codes.csv", "--dag", DAG, "--out", tmp_path / "out")
    saved = pd.read_csv(tmp_path / "out" / "parameters.csv")
    assert len(saved) == STATES + 3 * STATES
    row = saved[saved.given == "A = a7"]
    assert list(row.parameter) == ["P(b7)", "P(b8)", "P(any other state)"]
    counts = np.array([2, 1, 0]) + np.array([1, 1, STATES - 2]) / STATES**2
    assert list(row["mean"]) == pytest.approx(counts / counts.sum())


@pytest.mark.parametrize(
    "prior",
    [
        bnppl.DirichletPrior(ess=5),
        bnppl.DirichletPrior(ess=5, network="marginals", network_weight=0.5),
        bnppl.DirichletPrior(local="k2"),
        bnppl.DirichletPrior(ess=5, local="bds"),
    ],
)
def test_a_table_held_by_its_cells_is_the_same_posterior(prior, monkeypatch, tmp_path):
    every = codes(20)
    states = {name: list(every[name].unique()) for name in every}
    seen = bnppl.read_table(every[4:], states=states)  # the parent's first state never occurs
    dense = bnppl.posterior(seen, DAG, prior)
    monkeypatch.setattr(posterior, "_ALWAYS_DENSE", 0)
    bnppl.posterior(seen, DAG, prior).save(tmp_path / "fit")
    sparse = bnppl.load(tmp_path / "fit")
    assert dense.families["B"].cells is None
    assert sparse.families["B"].cells is not None

    new = pd.DataFrame({"A": ["a0", "a5", "a5", "a5"], "B": ["b3", "b5", "b5", "b9"]})
    tables = dense.network().tables
    a, b = ([dense.states[name].index(label) for label in new[name]] for name in "AB")
    assert sparse.log_predictive(new) == pytest.approx(np.log(tables["A"][a] * tables["B"][a, b]))
    assert sparse.log_joint_predictive(new) == pytest.approx(dense.log_joint_predictive(new))
    assert sparse.network().tables["B"] == pytest.approx(tables["B"])
    listed = sparse.to_frame().merge(dense.to_frame(), on=["node", "given", "parameter"])
    assert len(listed) == len(sparse.to_frame()) - 19
    assert listed[["mean_x", "sd_x"]].values == pytest.approx(listed[["mean_y", "sd_y"]].values)


def test_rows_are_drawn_in_parts(monkeypatch):
    monkeypatch.setattr(posterior, "_CELLS_AT_ONCE", 60)
    drawn = bnppl.posterior(codes(20), DAG, BDEU).sample(5000).to_frame()
    share = np.mean(drawn.A.astype(str).str[1:] == drawn.B.astype(str).str[1:])
    expected = (2 + 1 / 400) / (3 + 1 / 20)
    assert abs(share - expected) < z_limit() * np.sqrt(expected * (1 - expected) / 5000)


def with_a_gap(table):
    frame = table.to_frame()
    return bnppl.read_table(frame.assign(A=frame.A.mask(frame.index == 0)), categorical="all")


@pytest.mark.parametrize(
    "analyse",
    [
        lambda table: model(table, DAG),
        lambda table: assumptions(table, DAG, BDEU, quick=True),
        lambda table: bnppl.score(table, DAG, effects=True),
        lambda table: bnppl.score(table, DAG, likelihood="hierarchical"),
        lambda table: bnppl.score(with_a_gap(table), DAG, missing="marginalize"),
    ],
)
def test_what_needs_the_whole_table_is_refused_first(analyse, table):
    with without_a_dense_table(), pytest.raises(bnppl.InputError, match="limit is 5,000,000 cells"):
        analyse(table)


@pytest.mark.parametrize(
    ("analyse", "message"),
    [
        (lambda table: bnppl.score(table, DAG, effects=True), "effects on 'B' .* 160,000 cells"),
        (lambda table: bnppl.score(table, DAG, likelihood="hierarchical"), "share 400 states"),
        (
            lambda table: bnppl.posterior(with_a_gap(table), DAG, BDEU, missing="marginalize"),
            "256 draws .* 160,400 cells",
        ),
    ],
)
def test_what_needs_many_copies_of_the_table_has_a_lower_limit(analyse, message):
    with pytest.raises(bnppl.InputError, match=message):
        analyse(bnppl.read_table(codes(400), categorical="all"))


def test_a_regression_on_very_many_states_is_refused_first():
    frame = codes().assign(B=np.cos(np.arange(3 * STATES)))
    with without_a_dense_table(), pytest.raises(bnppl.InputError, match="an indicator for each"):
        bnppl.score(frame, DAG, likelihood="B=linear")


def test_a_model_has_only_the_configurations_that_occur():
    frame = codes().assign(C=np.cos(np.arange(3 * STATES)))
    with without_a_dense_table():
        network = model(frame, "[A][B][C|A:B]", likelihood="conjugate")
    assert callable(network)


def test_a_reversal_too_large_to_compare_is_not_tested():
    frame = codes(400).assign(C=lambda frame: frame.A.str.replace("a", "c")[::-1].values)
    result = bnppl.equivalence(frame, "[A][B|A][C|A:B]", group="none", sampled_members=0)
    assert result.levels["prior"].verdict == "inconclusive"
    assert result.levels["closed_form"].verdict == "agree"


@pytest.mark.parametrize("dag", [DAG, "[A][B]"])
def test_check_refuses_thousands_of_states_first(table, dag):
    with without_a_dense_table(), pytest.raises(bnppl.InputError, match="'A' has 3,000 states"):
        check(table, dag)
