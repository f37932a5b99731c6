"""A source's declaration that states are ordered reaches the column, and stays with it."""

import io

import pandas as pd
import pyarrow as pa
import pytest

import bnppl
from bnppl.data.declared_states import with_states
from tests.data.test_frames import saved

LEVELS = ["low", "medium", "high"]
FRAME = pd.DataFrame(
    {
        "grade": pd.Categorical(LEVELS * 2, LEVELS, ordered=True),
        "dose": pd.Categorical([1, 2, 3] * 2, ordered=True),
        "site": pd.Categorical(["a", "b"] * 3),
    }
)


def ordered(table):
    return [name for name in table.states if table.columns[name].ordered]


def test_frames_and_parquet_keep_the_order():
    bare_arrow = pa.table(FRAME).replace_schema_metadata()
    for data in (FRAME, bare_arrow, saved(FRAME.to_parquet)):
        assert ordered(bnppl.read_table(data)) == ["grade", "dose"]


def test_the_order_outlasts_subsets_and_new_states():
    table = bnppl.read_table(FRAME).take(slice(4))
    table = bnppl.read_table(table, states={"grade": [*LEVELS, "top"]})
    table = with_states(table, {"dose": ("1", "2", "3", "4")}, "the network")
    assert ordered(table) == ["grade", "dose"]


def test_an_ordered_factor_of_r(tmp_path):
    rdata = pytest.importorskip("rdata")
    rdata.write_rds(tmp_path / "a.rds", FRAME[["site"]], file_format="ascii", compression=None)
    plain = (tmp_path / "a.rds").read_bytes()
    factor = b"16\n1\n262153\n6\nfactor\n"
    declared = plain.replace(factor, b"16\n2\n262153\n7\nordered\n262153\n6\nfactor\n")
    assert ordered(bnppl.read_table(io.BytesIO(plain))) == []
    assert ordered(bnppl.read_table(io.BytesIO(declared))) == ["site"]


def test_the_ordinal_measure_of_spss(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, 3], "c": [1, 2, 3], "text": LEVELS})
    pyreadstat.write_sav(
        frame,
        tmp_path / "a.sav",
        variable_value_labels={"a": dict(enumerate(LEVELS, 1))},
        variable_measure={"a": "ordinal", "b": "ordinal", "c": "nominal", "text": "ordinal"},
    )
    assert ordered(bnppl.read_table(tmp_path / "a.sav")) == ["a", "b"]
