"""No guess about a column is silent, and a stated prior settles a guessed type."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bnppl
from tests.data.samples import as_text, cells, example_rows, notes, read
from tests.data.test_columns import DECIMALS, LABELS, column
from tests.data.test_frames import saved, workbook
from tests.data.test_streaming import in_small_pieces
from tests.support import run, run_json, shared

SCALE = [1, 2, 3, 4, 5] * 6


def value(*arguments, **options):
    return bnppl.score(*arguments, **options).log_marginal_likelihood


@pytest.mark.parametrize(
    ("others", "code"),
    [
        *((LABELS, code) for code in ("*", "na", "N.A.", "-", "?", "Missing", "-9", "99")),
        *((SCALE, code) for code in ("-999", "99", "9", "-1", "88")),
        *((DECIMALS, code) for code in ("-999", "9999", "99.9", "-1", "-32768")),
        (range(1000, 200_000, 7001), "99999"),
    ],
)
def test_a_missing_value_code_gets_one_note_with_its_count(others, code):
    written = [*others, code, code, code]
    (note,) = [n for n in column(written).all_notes if "`na_values`" in n]
    assert re.search(rf"'x': '?{re.escape(code)}'? was read as a \w+ in 3 cells", note)
    assert cells(column(written, na_values=[code]), "x")[-4:] == [
        cells(column(others), "x")[-1],
        *[None] * 3,
    ]


@pytest.mark.parametrize(
    "written", [["+", "-"], [-1, 0, 1], [-1, 1], range(1, 10), range(60, 100), range(-9, 30)]
)
def test_the_end_of_a_scale_is_no_code(written):
    assert "`na_values`" not in notes(column([*written] * 2))


def test_several_codes_and_late_ones_are_noted():
    with in_small_pieces():
        table = column([*np.linspace(1, 50, 2000), 998, 999, -9])
    assert table.on_disk
    assert re.findall(r"(\S+) was read as a number", notes(table)) == ["-9", "999", "998"]


def test_the_codes_7_8_and_9_are_noted_beside_a_short_scale():
    assert re.findall(r"'(\d)' was read as a label", notes(column([*SCALE, 7, 8, 9]))) == list(
        "789"
    )


def test_replacing_the_missing_words_notes_those_that_became_states():
    assert "'NA' was read as a label in 2" in notes(column([*LABELS, "NA", "NA"], na_values="-999"))
    assert not notes(column([*LABELS, "NA", "NA"], na_values=""))
    assert not notes(column(["?", "a"], states={"x": ["a", "?"]}))


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ([*range(12)] * 3, "so read as continuous. `categorical`"),
        ([0.5, 1.5, 2.5] * 3, "so read as continuous. `categorical`"),
    ],
)
def test_a_guessed_type_gets_one_note_until_it_is_stated(written, said):
    (note,) = column(written).all_notes
    assert said in note
    assert not column(written, continuous="x").all_notes
    assert not bnppl.read_table(column(written), continuous="x").all_notes


def test_an_option_without_effect_names_the_one_that_gives_it_some():
    text = as_text([["a"], *([k % 12] for k in range(36))])
    said = run("score", "-", "--dag", "[a]", "--ess", 5, stdin=text).stderr
    assert "no effect from --ess. Name any that should be in --categorical" in " ".join(
        said.split()
    )


FEW = {"a": [1.0, 2, 3, 3, 5, 8, 2, 1], "b": [2.0, 2, 4, 3, 7, 7, 1, 0]}
MANY = {"a": [*range(12)] * 2, "b": [k // 2 for k in range(24)]}
GAUSSIAN = bnppl.GaussianNetwork("[a][b]", {"a": 0, "b": 1}, {"a": {}, "b": {}}, {"a": 1, "b": 2})
DISCRETE = bnppl.DiscreteNetwork(
    "[a][b]", dict.fromkeys("ab", range(12)), dict.fromkeys("ab", np.full(12, 1 / 12))
)


@pytest.mark.parametrize(
    ("data", "kind", "prior"),
    [
        (FEW, "continuous", bnppl.NormalWishartPrior()),
        (
            FEW,
            "continuous",
            bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(network=GAUSSIAN)),
        ),
        (FEW, "continuous", bnppl.MixedPrior(likelihood="a,b=linear")),
        (MANY, "categorical", bnppl.DirichletPrior()),
        (MANY, "categorical", bnppl.MixedPrior(bnppl.DirichletPrior(network=DISCRETE))),
        (MANY, "categorical", bnppl.MixedPrior(bnppl.DirichletPrior(ess={"a": 2, "b": 2}))),
    ],
)
def test_a_stated_prior_settles_a_guessed_type(data, kind, prior):
    result = bnppl.score(data, "[a][b|a]", prior)
    stated = bnppl.read_table(data, **{kind: "all"})
    assert result.log_marginal_likelihood == pytest.approx(value(stated, "[a][b|a]", prior))
    assert "because the" in result.notes[0]
    assert "so read as" not in " ".join(result.notes)


@pytest.mark.parametrize(
    ("table", "prior"),
    [
        (bnppl.read_table(FEW, categorical="all"), bnppl.NormalWishartPrior()),
        (bnppl.read_table(MANY, continuous="all"), bnppl.DirichletPrior()),
        (read("a;b\n1.000;1\n2.000;2\n1.000;2\n", decimal=","), bnppl.NormalWishartPrior()),
    ],
)
def test_a_prior_overrules_no_stated_type_and_no_unclear_number(table, prior):
    with pytest.raises(bnppl.InputError, match="cannot cover"):
        bnppl.score(table, "[a][b|a]", prior)


def test_a_fill_value_is_refused_with_its_row():
    rows = example_rows("marks")[:30]
    clean = as_text(rows)
    text = as_text([*rows[:5], ["1e30"] * 5, *rows[5:]])
    with pytest.raises(bnppl.InputError, match=r"1e\+30 \(data row 5\).*`na_values`"):
        read(text).select(["ALG"])
    assert value(read(text, na_values="1e30"), "[ALG]") == value(read(clean), "[ALG]")
    assert "1e+30 was read as a number in 1 cell" in notes(column([*DECIMALS, "1e30"]))
    assert read(as_text([["x"], *([k * 1e20] for k in range(30))])).continuous == ("x",)


def test_a_name_behind_a_hash_is_found_either_way():
    table = read("# pets,b\n1,x\n2,y\n", categorical="# pets")
    assert value(table, "[# pets][b|# pets]") == value(table, "[pets][b|pets]")
    assert len(bnppl.structures(table, columns="# pets,b").best.dag.nodes) == 2
    assert read("# a,a\nx,y\nz,y\n").names == ("# a", "a")


def test_neticas_count_of_cases_is_pointed_out():
    assert read("NumCases\tx\n4\ta\n2\ta\n4\tb\n").doubts.weights == "NumCases"


def test_parquet_that_lost_states_says_so():
    frame = pd.DataFrame({"x": pd.Categorical([1, 2, 1], [1, 2, 3, 4])})
    assert "had 4 categories" in notes(bnppl.read_table(saved(frame.to_parquet)))
    declared = bnppl.read_table(saved(frame.to_parquet), states={"x": [1, 2, 3, 4]})
    assert value(declared, "[x]") == value(frame, "[x]")
    assert "categories" not in notes(declared)


def with_saved_values(rows, number):
    content = io.BytesIO()
    with zipfile.ZipFile(workbook(Data=rows)) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%b</v>" % number, old.read(name))
            )
    return bnppl.read_table(io.BytesIO(content.getvalue()))


def test_formulas_that_were_never_computed_are_refused():
    rows = [["x", "y"], [1.5, "=A2*2"], [2.5, "=A3*2"], [3.5, 7.5]]
    for placeholder in (b"0", b""):
        assert "Recalculate" in with_saved_values(rows, placeholder).unreadable["y"]
    assert cells(with_saved_values(rows, b"3"), "y") == [3, 3, 7.5]
    assert "Recalculate" in with_saved_values([rows[0], rows[3], rows[1]], b"0").unreadable["y"]
    totals = [["k", "x"], [1, 1.5], [2, 2.5], [3, 3.5], ["Total", "=SUM(B2:B4)"]]
    assert cells(with_saved_values(totals, b"0"), "x") == [1.5, 2.5, 3.5]


def test_rare_column_types_are_read_or_refused_by_name():
    assert cells(bnppl.read_table(pl.Series("x", ["a", "b"])), "x") == ["a", "b"]
    wide = pl.DataFrame({"x": pl.Series([1, 2**100], dtype=pl.Int128)})
    assert cells(bnppl.read_table(wide), "x") == ["1", str(2**100)]
    years = pd.DataFrame({"k": ["a", "b"] * 6, "x": pd.period_range("2001", periods=12, freq="Y")})
    spans = pa.table({"k": ["a"], "x": pa.array([(1, 2, 3)], pa.month_day_nano_interval())})
    for data in (saved(years.to_parquet), pa.table(years), years, spans):
        assert "Column 'x' holds" in bnppl.read_table(data).unreadable["x"]


@pytest.mark.parametrize(
    ("path", "dag", "options", "expected"),
    [
        ("trouble/star.txt", "[smoker][income|smoker]", ["--na-values", "*"], -104.2809),
        ("data/formats/credit.txt", "[A1][A4][A16|A1:A4]", ["--na-values", "*"], -1272.8772),
        ("trouble/weighted.cas", "[smoke][cough|smoke]", ["--counts", "NumCases"], -121.1978),
    ],
)
def test_the_advice_on_real_files_gives_the_right_score(path, dag, options, expected):
    command = ["score", shared(path), "--dag", dag]
    table = bnppl.read_table(shared(path))
    assert table.doubts.weights == options[1] or "`na_values`" in notes(table)
    assert run_json(*command, *options)["log_marginal_likelihood"] == pytest.approx(
        expected, abs=1e-4
    )
