"""Sparse DAGs on many Gaussian columns, which never form a matrix of all the columns."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl import NormalWishartPrior, Scorer
from bnppl.core.result import json_text
from bnppl.data import spill
from bnppl.exact.sets import Subsets
from bnppl.io.tables import delimited
from bnppl.likelihoods.normal_wishart import exact, forward
from bnppl.views.page.record import _entry
from tests.exact.oracles import random_table, rational_bge, student_chain
from tests.exact.test_gaussian import HARD, table_of
from tests.support import run_json


def sparse_dag(names):
    rng = np.random.default_rng(0)
    chosen = (rng.choice(n, min(n, n % 4), replace=False) for n in range(len(names)))
    return bnppl.DAG({x: [names[p] for p in own] for x, own in zip(names, chosen, strict=True)})


def wide(columns, rows=20):
    table = table_of(np.random.default_rng(1).normal(size=(rows, columns)))
    return table, sparse_dag(table.names)


@pytest.mark.parametrize("scale", [None, 2.0, np.eye(450) + 0.3], ids=["sample", "t", "matrix"])
def test_scores_in_parts_are_products_of_predictions(scale):
    table = random_table(np.random.default_rng(2), 14, (2,), 450, True, ("x301",))
    families = [(x, (*given, "d0")) for x, given in sparse_dag(table.continuous).families]
    scorer = Scorer(table, bnppl.MixedPrior(normal_wishart=NormalWishartPrior(scale=scale)))
    prior = scorer.prior.normal_wishart
    expected = [student_chain(table, prior, *family) for family in families[::43]]
    assert scorer.families(families)[::43] == pytest.approx(expected, abs=1e-7)
    assert not forward.mismatches(prior, families[::43], 0)[1]


@pytest.mark.parametrize("case", HARD)
def test_hard_tables_in_parts_against_exact_determinants(case, monkeypatch):
    monkeypatch.setattr(exact, "_COLUMNS_AT_ONCE", 1)
    change, options = HARD[case]
    rng = np.random.default_rng(3)
    table = table_of(change(np.round(rng.normal(size=(30, 4)) @ rng.normal(0, 9, (4, 4)))))
    scorer = Scorer(table, NormalWishartPrior(**options))
    families = [("x1", ("x0",)), ("x3", ("x2",))]
    expected = [rational_bge(table, scorer.prior.normal_wishart, *family) for family in families]
    assert scorer.families(families) == pytest.approx(expected, abs=1e-6, rel=1e-10)


def test_no_matrix_of_all_the_columns_is_made():
    table, dag = wide(3000)
    tracemalloc.start()
    try:
        bnppl.score(table, dag).summary()
        assert tracemalloc.get_traced_memory()[1] < 8 * 3000**2 / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("columns", [63, 64, 200])
def test_sets_list_their_members(columns):
    members = np.random.default_rng(4).random((50, columns)) < 0.03
    found = np.zeros_like(members)
    for indices, variables in Subsets.from_members(("x",) * columns, members).by_size():
        assert (np.diff(variables) > 0).all()
        found[indices[:, None], variables] = True
    assert (found == members).all()


def test_a_wide_scale_is_recorded_as_its_diagonal_and_can_be_stated_again(tmp_path):
    table, dag = wide(210)
    result = bnppl.score(table, dag)
    scale = result.prior["scale"]
    np.testing.assert_allclose(scale["diagonal"], table.to_frame().var() / 2)
    assert _entry("scale", scale) == _entry("scale", np.diag(scale["diagonal"]).tolist())
    stated = bnppl.score(table, dag, bnppl.NormalWishartPrior(scale=scale))
    assert stated.families == pytest.approx(result.families)
    assert json.loads(json_text(result)) == result.to_dict()
    result.save(tmp_path / "saved")
    assert bnppl.load(tmp_path / "saved").prior == result.prior
    table.to_frame().to_csv(data := tmp_path / "data.csv", index=False)
    stated = ["--prior-scale", str(tmp_path / "saved" / "result.json")]
    again = run_json("score", str(data), "--dag", str(dag), *stated)
    assert again["families"] == pytest.approx(result.families)


@pytest.mark.parametrize("incomplete", [False, True])
def test_a_wide_file_on_disk_scores_as_its_frame(incomplete, tmp_path, monkeypatch):
    table, dag = wide(410, 40)
    frame = table.to_frame()
    if incomplete:
        frame.iloc[3, 7] = np.nan
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 100)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100_000)
    on_disk = bnppl.read_table(path)
    assert on_disk.on_disk
    pd.testing.assert_frame_equal(on_disk.to_frame(), frame)
    assert bnppl.score(on_disk, dag).families == pytest.approx(bnppl.score(frame, dag).families)
