"""Frames, arrays, workbooks and Parquet files read as the same cells would from CSV."""

import datetime
import decimal
import gzip
import io
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pytest

import bnppl
from bnppl.io import files
from tests.data.samples import as_text, cells, contents, mixed_rows, notes, read

ROWS = mixed_rows()
ROWS[3][0] = ROWS[5][2] = ROWS[7][4] = ""
TEXT = as_text(ROWS)


def frame():
    return pd.read_csv(io.StringIO(TEXT), keep_default_na=False, na_values=[""])


def saved(write):
    content = io.BytesIO()
    write(content)
    return io.BytesIO(content.getvalue())


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FORMS = {
    "pandas": lambda f: f,
    "pandas objects": lambda f: f.astype(object),
    "pandas nullable": lambda f: f.convert_dtypes(),
    "pandas arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "pandas categories": lambda f: f.astype({"kind": "category", "grade": "category"}),
    "pandas text": lambda f: pd.read_csv(io.StringIO(TEXT), dtype=str, keep_default_na=False),
    "polars": pl.from_pandas,
    "polars lazy": lambda f: pl.from_pandas(f).lazy(),
    "polars categorical": lambda f: pl.from_pandas(f).cast({pl.String: pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow in chunks": lambda f: pa.concat_tables([pa.table(f)[:9], pa.table(f)[9:]]),
    "dict of lists": lambda f: f.to_dict("list"),
    "dict of series": lambda f: dict(f.items()),
    "dict of polars series": lambda f: pl.from_pandas(f).to_dict(),
    "dict of polars categoricals": lambda f: FORMS["polars categorical"](f).to_dict(),
    "arrow from polars": lambda f: FORMS["polars categorical"](f).to_arrow(),
    "dict of arrays": lambda f: {name: f[name].to_numpy() for name in f},
    "records": lambda f: f.to_dict("records"),
    "named tuples": lambda f: list(f.itertuples(index=False)),
    "structured array": lambda f: f.to_records(index=False),
    "text stream": lambda f: io.StringIO(TEXT),
    "parquet": lambda f: saved(f.to_parquet),
    "parquet with an index": lambda f: saved(f.set_axis(f.index[::-1].tolist()).to_parquet),
    "parquet with integer categories": lambda f: saved(f.astype({"grade": "category"}).to_parquet),
    "parquet from polars": lambda f: saved(
        pl.from_pandas(f).cast({pl.String: pl.Categorical}).write_parquet
    ),
    "gzipped parquet": lambda f: io.BytesIO(gzip.compress(saved(f.to_parquet).read())),
    "feather": lambda f: saved(lambda file: pyarrow.feather.write_feather(f, file)),
    "feather from polars": lambda f: saved(pl.from_pandas(f).write_ipc),
    "masked structured array": lambda f: np.ma.array(f.to_records(index=False)),
    "xlsx": lambda f: saved(lambda file: f.to_excel(file, startrow=2, startcol=1)),
    "xlsx of text": lambda f: workbook(Cover=[["Survey"]], Data=[["Title"], [], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_as_the_csv_file(form):
    table, expected = bnppl.read_table(FORMS[form](frame())), read(TEXT)
    assert contents(table) == contents(expected)
    assert table.digest() == expected.digest()


def test_threads_may_be_the_first_to_load_pandas():
    program = (
        "from concurrent.futures import ThreadPoolExecutor; from bnppl import read_table; "
        "import time; late = lambda n: time.sleep(n / 50) or read_table({'a': list('xy')}).rows; "
        "print(set(ThreadPoolExecutor(8).map(late, range(8))))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "{2}", done.stderr


def test_series_are_lined_up_by_their_indexes():
    table = bnppl.read_table({"a": pd.Series(["x", "y"]), "b": pd.Series(["y", "x"], [1, 0])})
    assert cells(table, "a") == cells(table, "b") == ["x", "y"]


@pytest.mark.parametrize("form", ["pandas", "arrow"])
def test_names_must_be_as_many_as_the_columns(form):
    data = FORMS[form](frame())
    assert bnppl.read_table(data, names="a,b,c,d,e").names == tuple("abcde")
    with pytest.raises(bnppl.InputError, match="has 2 names, but the table has 5 columns"):
        bnppl.read_table(data, names="a,b")


def test_arrays_take_names():
    array = np.ma.masked_equal([[0.5, 1.0], [1.5, 2.0], [9.0, 1.0]], 9)
    table = bnppl.read_table(array, names=["x", "k"])
    assert (cells(table, "x"), cells(table, "k")) == ([0.5, 1.5, None], ["1", "2", "1"])
    assert contents(bnppl.read_table(array.tolist(), names="x,k")) == contents(table)


def test_categorical_types_declare_states():
    states = ["NA", "high", "low"][::-1]
    frame = pd.DataFrame({"x": pd.Categorical(["NA", "low", None], states)})
    enum = pl.DataFrame({"x": pl.Series(["NA", "low", None], dtype=pl.Enum(states))})
    for data in (frame, enum, pa.table(frame), saved(frame.to_parquet)):
        table = bnppl.read_table(data)
        assert table.states["x"] == tuple(states)
        assert cells(table, "x") == ["NA", "low", None]
        assert "'high': never seen" in notes(table)


def test_other_cell_types():
    table = bnppl.read_table(
        pd.DataFrame(
            {
                "flag": pd.array([True, None, False]),
                "jumble": [True, 1, "one"],
                "money": [decimal.Decimal("1.10"), None, decimal.Decimal(2)],
                "code": pd.array([2**60, 2**60 + 1, None]),
                "small": np.array([-128, 127, 0], np.int8),
                "when": pd.to_datetime(["2020-01-01", None, "2020-01-03"]),
                "ratio": [1.5, np.inf, 2],
                "set": [["flag", "code"], [], None],
            }
        ),
        intervened="set",
    )
    assert cells(table, "flag") == ["True", None, "False"]
    assert cells(table, "jumble") == ["True", "1", "one"]
    assert cells(table, "money") == [1.1, None, 2]
    assert cells(table, "code") == [str(2**60), str(2**60 + 1), None]
    assert cells(table, "small") == ["-128", "127", "0"]
    assert table.intervention_targets == (set(), {"flag", "code"})
    assert "dates" in table.unreadable["when"]
    assert "(row 2) is infinite" in table.unreadable["ratio"]


def test_columns_that_arrow_would_stumble_on():
    frame = pd.DataFrame(
        {
            "k": pd.Series(["caf\udce9", "b"], dtype=object),
            "zoned": pd.to_datetime(["2020-01-01T00:00+02:00"] * 2),
            "mixed": [datetime.datetime(2020, 1, 1), 5],
        }
    )
    table = bnppl.read_table(frame, categorical="mixed")
    assert (table.names, cells(table, "mixed")[1]) == (("k", "mixed"), "5")
    nulls = pa.concat_tables([pa.table({"a": [1.5, 2.5], "e": [None, None]})] * 2)
    assert "has no values" in bnppl.read_table(nulls).unreadable["e"]


def test_numbers_in_a_frame_can_be_marked_missing():
    table = bnppl.read_table({"x": np.append(np.arange(20) / 3, -999)}, na_values=[-999])
    assert table.columns["x"].missing.tolist() == [False] * 20 + [True]


def test_a_table_keeps_no_view_of_its_input():
    data = {"x": np.arange(20) / 3, "k": pd.Categorical(["a", "b"] * 10)}
    table = bnppl.read_table(data)
    before = contents(table)
    data["x"][:], data["k"][:] = 0, "a"
    assert contents(table) == before


def test_a_table_can_be_retyped():
    table = read(TEXT)
    assert bnppl.read_table(table) is table
    options = {"continuous": "grade", "states": {"town": ["Oslo", "Rome", "New York"]}}
    assert contents(bnppl.read_table(table, **options)) == contents(read(TEXT, **options))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "got NoneType"),
        ({}, "no columns"),
        ([], "no columns"),
        (pd.DataFrame({"a": []}), "no rows"),
        (pl.DataFrame({"a": []}), "no rows"),
        ({"a": [1], "b": [1, 2]}, "equally long"),
        ({"a": "text"}, "Give columns that are flat"),
        ({"a": np.zeros((2, 2))}, "flat"),
        (np.zeros((2, 2)), "names="),
        ([[1, 2], [3]], "row 2"),
        (pd.DataFrame({("a", "b"): [1]}), "several levels"),
    ],
)
def test_bad_objects(data, cause):
    with pytest.raises(bnppl.InputError, match=cause):
        bnppl.read_table(data)


def test_sheets():
    def book():
        return workbook(First=[["a", "b"], ["x", "y"]], Second=[["c"], ["z"]])

    assert "not 'Second'. `sheet`" in notes(bnppl.read_table(book()))
    assert bnppl.read_table(book(), sheet="Second").names == ("c",)
    assert bnppl.read_table(book(), sheet="3").names == ("c",)
    with pytest.raises(bnppl.InputError, match="Did you mean 'Second'"):
        bnppl.read_table(book(), sheet="second")


def merged(rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells_merged in ranges:
        book.active.merge_cells(cells_merged)
    return saved(book.save)


def test_a_merged_cell_stands_in_all_of_its_rows_and_columns():
    rows = [
        ["Harvest"],
        ["farm", "Soil", None],
        [None, "top", "deep"],
        ["north", "clay", "sand"],
        [None, "loam", None],
        ["south", "sand", "clay"],
    ]
    table = bnppl.read_table(merged(rows, "A1:C1", "A2:A3", "B2:C2", "A4:A5", "B5:C5"))
    assert {name: cells(table, name) for name in table.names} == {
        "farm": ["north", "north", "south"],
        "top": ["clay", "loam", "sand"],
        "deep": ["sand", "loam", "clay"],
    }


def test_a_heading_merged_across_the_rows_is_refused():
    rows = [["a", "b"], ["x", "u"], ["x", "v"], ["Women"], ["y", "u"], ["y", "v"]]
    with pytest.raises(bnppl.InputError, match=r"Row 4 .* one merged cell"):
        bnppl.read_table(merged(rows, "A4:B4"))
    assert bnppl.read_table(merged(rows, "A4:B4"), last_row=3).rows == 2


def test_reading_workbooks_in_threads_silences_no_warning():
    content, before = workbook(Data=ROWS).getvalue(), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert {table.rows for table in pool.map(read, [content] * 16)} == {60}
    assert warnings.filters == before


def test_a_workbook_that_unpacks_past_the_limit_is_refused(monkeypatch):
    content = workbook(Data=ROWS).getvalue()
    monkeypatch.setattr(files, "MAX_WHOLE_BYTES", len(content) + 1)
    with pytest.raises(bnppl.InputError, match="unpacks to more than"):
        read(content)


def test_the_intervals_of_cut_are_ordered_states():
    column = bnppl.read_table({"x": pd.cut([1, 5, 9, 9], [0, 2, 10])}).columns["x"]
    assert (column.states, column.ordered) == (("(0, 2]", "(2, 10]"), True)


def test_cells_of_a_sheet():
    day = datetime.datetime(2020, 1, 5)
    rows = [["x", "flag", "day", "bad"], [1.234, True, day, 1.5], ["1,5", False, day, "#REF!"]]
    table = bnppl.read_table(workbook(Data=rows))
    assert cells(table, "x") == [1.234, 1.5]  # a number stays itself beside decimal commas
    assert table.states["flag"] == ("FALSE", "TRUE")
    assert table.grouping("day").states == ("2020-01-05",)
    assert "(row 3) is a spreadsheet error" in table.unreadable["bad"]
