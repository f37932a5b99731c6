"""SPSS, Stata, R and ARFF keep their labels, levels and order."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import bnppl
from tests.data.samples import cells, contents, notes, read
from tests.data.test_fuzz import check_read_or_refused
from tests.support import run, shared

LEVELS = {1: "low", 2: "très haut", 5: "absent"}
CODES = pd.DataFrame(
    {"dose": [2, 1, np.nan, 2], "mass": [1.5, np.nan, 2.5, 4], "town": list("xyxy")}
)
FRAME = CODES.assign(dose=pd.Categorical(CODES.dose.map(LEVELS), LEVELS.values()))
ARFF = """% doses
@RELATION trial
@attribute dose {low, 'très haut',absent}
@ATTRIBUTE "mass"\tREAL
@attribute town string

@DATA
"très haut",1.5,x
low, ?, 'y'  % a remark
?,2.5,x
'très haut',4,y
"""


def written(folder, write, *arguments, **options):
    write(arguments[0], str(folder / "file"), **options)
    return (folder / "file").read_bytes()


def r_file(folder, write, data, **options):
    write(folder / "file", data, **options)
    return (folder / "file").read_bytes()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, labels = tmp_path_factory.mktemp("formats"), {"variable_value_labels": {"dose": LEVELS}}
    frame = FRAME.astype({"town": object}).set_axis(range(1, 5))
    return {
        "sav": written(folder, pyreadstat.write_sav, CODES, **labels),
        "zsav": written(folder, pyreadstat.write_sav, CODES, compress=True, **labels),
        "dta": written(folder, pyreadstat.write_dta, CODES, **labels),
        "old dta": written(folder, pd.DataFrame.to_stata, FRAME, write_index=False, version=114),
        "rds": gzip.decompress(r_file(folder, rdata.write_rds, frame)),
        "text rds": r_file(folder, rdata.write_rds, frame, file_format="ascii", compression=None),
        "RData": r_file(folder, rdata.write_rda, {"n": 3, "trial": frame}, compression=None),
        "arff": ARFF.encode(),
    }


FORMATS = ["sav", "zsav", "dta", "old dta", "rds", "text rds", "RData", "arff"]


@pytest.mark.parametrize("kind", FORMATS)
def test_reads_as_the_frame(files, kind):
    content = gzip.compress(files[kind]) if kind in ("dta", "rds") else files[kind]
    assert contents(read(content)) == contents(bnppl.read_table(FRAME))


def damaged(content, position, junk, cut_short):
    at = position * 7919 % len(content)
    return content[:at] + junk + (b"" if cut_short else content[at + len(junk) :])


DAMAGE = st.tuples(st.integers(0, 9999), st.binary(min_size=1, max_size=4), st.booleans())


@settings(max_examples=200)
@given(kind=st.sampled_from(FORMATS[4:]), damage=DAMAGE)
def test_damaged_r_and_arff_files(files, kind, damage):
    check_read_or_refused(damaged(files[kind], *damage))


@pytest.mark.slow  # each starts a process
@given(kind=st.sampled_from(FORMATS[:4]), damage=DAMAGE)
def test_damaged_spss_and_stata_files(files, kind, damage):
    check_read_or_refused(damaged(files[kind], *damage))


def test_a_crash_of_pyreadstat_is_a_message(files, tmp_path, monkeypatch):
    (tmp_path / "pyreadstat.py").write_text("import os; os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(bnppl.InputError, match=r"its reader crashed\. Is it damaged"):
        read(files["sav"])


def spss(folder, values, labels, **options):
    frame = pd.DataFrame({"x": values})
    return written(
        folder, pyreadstat.write_sav, frame, variable_value_labels={"x": labels}, **options
    )


def test_declared_missing_codes_are_no_states(tmp_path):
    labels = {1: "no", 2: "yes", 8: "unsure", 9: "refused"}
    table = read(spss(tmp_path, [1, 2, 9, 9], labels, missing_ranges={"x": [{"lo": 8, "hi": 9}]}))
    assert (table.states["x"], cells(table, "x")) == (("no", "yes"), ["no", "yes", None, None])
    assert "9 = 'refused' missing, in 2 cells" in notes(table)


@pytest.mark.parametrize(("width", "slot"), [(1, 2), (20, 4), (255, 33), (300, 39)])
def test_case_weights_are_in_doubt_until_counts_is_given(tmp_path, width, slot):
    frame = pd.DataFrame({"x": ["a" * width, "b"], "k": [30, 70], "y": [0.5, 1.5]})
    plain = written(tmp_path, pyreadstat.write_sav, frame)
    weighted = plain[:76] + slot.to_bytes(4, "little") + plain[80:]  # as after WEIGHT BY k
    assert read(weighted).doubts.weights == "k"
    for table in (read(plain), read(weighted, counts="k"), read(weighted, counts="none")):
        assert table.doubts.weights is None
    assert read(weighted, counts="k").rows == 100


def test_options_take_labels_or_codes(tmp_path):
    content = spss(tmp_path, [1, 2, 9], {1: "no", 2: "yes", 9: "refused"})
    assert "'refused' was read as a label" in notes(read(content))
    assert read(content, na_values="9").states["x"] == ("no", "yes")
    assert cells(read(content, na_values="refused", continuous="x"), "x") == [1, 2, None]


def test_labels_on_only_some_codes(tmp_path):
    scale = read(spss(tmp_path, [1, 2, 3, 4, 5], {1: "never", 5: "always"}))
    assert scale.states["x"] == ("never", "2", "3", "4", "always")
    ages = read(spss(tmp_path, [*range(20, 90), 95], {95: "not asked"}))
    assert cells(ages, "x")[-1] == 95
    assert "have labels (95 = 'not asked')" in notes(ages)
    assert read(spss(tmp_path, [1, 2], {1: "a", 2: "a"})).states["x"] == ("a (1)", "a (2)")


def test_codes_that_are_read_as_numbers_show_their_labels(tmp_path):
    content = spss(tmp_path, [1, 2, 3, 8], {1: "never", 3: "often", 8: "unsure"})
    assert "all were read as states" in notes(read(content))
    assert notes(read(content, categorical="x")) == ""
    said = notes(read(content, continuous="x"))
    assert "(1 = 'never', 3 = 'often', 8 = 'unsure')" in said
    assert "states" not in said
    assert "= 'unsure'" not in notes(read(content, continuous="x", na_values="8"))


@pytest.mark.parametrize("option", [{"counts": "n"}, {"continuous": "n"}, {"na_values": "1"}])
def test_labels_that_are_numbers_outrank_their_codes(tmp_path, option):
    frame = pd.DataFrame({"a": list("xyz"), "n": pd.Categorical(["1", "50", "75"])})
    content = written(tmp_path, pd.DataFrame.to_stata, frame, write_index=False)
    assert read(content, **option).digest() == read(frame.to_csv(index=False), **option).digest()


def test_an_spss_matrix_file_is_no_table_of_rows(tmp_path):
    frame = pd.DataFrame({"ROWTYPE_": ["N", "CORR"], "VARNAME_": ["", "A"], "A": [200.0, 1]})
    with pytest.raises(bnppl.InputError, match="SPSS matrix file"):
        read(written(tmp_path, pyreadstat.write_sav, frame))


def test_r_columns_that_rdata_would_misread():
    # Saved by R: list2DF(list(falling = 4:1, real = as.character(c(1.5, NA, 2, 2)),
    #   whole = as.character(c(1L, NA, 2L, 2L)),
    #   named = factor(c(u = "a", v = NA, w = "b", x = "b"))))
    path = Path(__file__).with_name("compact_columns.rds")
    table = bnppl.read_table(path, categorical="all", na_values=())
    assert {name: cells(table, name) for name in table.names} == {
        "falling": ["4", "3", "2", "1"],
        "real": ["1.5", None, "2", "2"],
        "whole": ["1", None, "2", "2"],
        "named": ["a", None, "b", "b"],
    }


def test_an_object_of_a_workspace_is_chosen(tmp_path):
    frames = {name: pd.DataFrame({name: [0.5, 1.5]}, index=[1, 2]) for name in ("a", "b")}
    content = r_file(tmp_path, rdata.write_rda, frames)
    assert "Read the object 'a', and not 'b'" in notes(read(content))
    assert read(content, sheet="b").names == read(content, sheet=2).names == ("b",)
    with pytest.raises(bnppl.InputError, match="no table 'c'"):
        read(content, sheet="c")
    with pytest.raises(bnppl.InputError, match="no data frame"):
        read(r_file(tmp_path, rdata.write_rds, np.arange(3.0)))


# The parts of a file as R's saveRDS(ascii = TRUE) writes it, with spaces for its line ends.
def words(*texts):
    """None is NA. Text with an octal escape has no mark of its encoding."""
    cells = (
        "9 -1" if x is None else f"9 {len(x) - 3} {x}" if "\\" in x else f"262153 {len(x)} {x}"
        for x in texts
    )
    return f"16 {len(texts)} {' '.join(cells)}"


def with_attributes(vector, **attributes):
    kind, rest = vector.split(" ", 1)
    pairs = (f"1026 1 262153 {len(name)} {name} {value}" for name, value in attributes.items())
    return f"{int(kind) + 512} {rest} {' '.join(pairs)} 254"


def rds(value):
    return f"A 2 262658 131840 {value} ".replace(" ", "\n").encode()


def frame_of_three(column):
    attributes = {"names": words("x"), "class": words("data.frame"), "row.names": "13 2 NA -3"}
    return rds(with_attributes(f"19 1 {column}", **attributes))


def factor(codes, *levels):
    return with_attributes(f"13 3 {codes}", levels=words(*levels), **{"class": words("factor")})


def test_a_level_that_is_na_is_a_state():
    assert cells(read(frame_of_three(factor("1 2 NA", "a", None))), "x") == ["a", "NA", None]


def test_labels_of_text_codes_are_states():
    labels = with_attributes(words("n", "s", "w"), names=words("North", "South", "West"))
    table = read(frame_of_three(with_attributes(words("s", "n", "s"), labels=labels)))
    assert table.states["x"] == ("North", "South", "West")
    assert cells(table, "x") == ["South", "North", "South"]


def test_text_from_an_old_r_has_no_mark_of_its_encoding():
    content = frame_of_three(factor("1 2 1", r"sp\344t", "nie"))
    assert read(content).states["x"] == ("spät", "nie")
    assert read(content, encoding="cp1251").states["x"] == ("spдt", "nie")


@pytest.mark.parametrize(
    ("write", "display", "number", "moment"),
    [
        (pyreadstat.write_sav, "DATE11", 13_834_022_400, "2021-03-02"),
        (pyreadstat.write_sav, "MOYR8", 13_834_022_400, "2021-03-02"),
        (pyreadstat.write_dta, "%td", 22_341, "2021-03-02"),
        (pyreadstat.write_dta, "%tc", 22_341 * 86_400_000, "2021-03-02"),
        (pyreadstat.write_dta, "%tw", 61 * 52 + 1, "2021-01-0"),
        (pyreadstat.write_dta, "%tm", 734, "2021-03-01"),
        (pyreadstat.write_dta, "%tq", 245, "2021-04-01"),
        (pyreadstat.write_dta, "%th", 123, "2021-07-01"),
    ],
)
def test_dates_are_no_variable_and_a_mistyped_one_spoils_nothing(
    tmp_path, write, display, number, moment
):
    frame = pd.DataFrame({"k": list("aba"), "seen": [number, 300.0 * number, np.nan]})
    table = read(written(tmp_path, write, frame, variable_format={"seen": display}))
    assert table.names == ("k",)
    assert "holds dates" in table.unreadable["seen"]
    dates = table.grouping("seen")
    assert dates.states[dates.values[0]].startswith(moment)


def covariance_list(center, size):
    """list(cov = a 2 × 2 matrix, center, n.obs)"""
    names = f"19 2 {words('a', 'b')} {words('a', 'b')}"
    matrix = with_attributes("14 4 4 1 1 9", dim="13 2 2 2", dimnames=names)
    means = with_attributes(f"14 2 {center}", names=words("b", "a"))
    parts = f"19 3 {matrix} {means} 14 1 {size}"
    return rds(with_attributes(parts, names=words("cov", "center", "n.obs")))


def test_a_covariance_list_brings_its_sample_size_and_means():
    matrix = ",a,b\na,4,1\nb,1,9\n"
    for center, means in (("20 10", "mean,10,20\n"), ("0 0", "")):
        table, same = read(covariance_list(center, 50)), read(matrix + means, sample_size=50)
        assert (table.rows, table.has_means, table.digest()) == (50, bool(means), same.digest())
    with pytest.raises(bnppl.InputError, match=r"sample size .* is 50"):
        read(covariance_list("0 0", 50), sample_size=51)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("low,1,x,y", "Line 12 .* 4 fields for 3"),
        ("low,1,x,{5}", "Line 12 .* weighted"),
        ("{0 low}", "Line 12 .* sparse"),
        ("lów,1,x", "lów"),
    ],
)
def test_bad_rows_of_arff_are_refused(row, cause):
    with pytest.raises(bnppl.InputError, match=cause):
        read(ARFF + row)


@pytest.mark.parametrize(
    ("kind", "module"), [("sav", "pyreadstat"), ("dta", "pyreadstat"), ("rds", "rdata")]
)
def test_a_missing_extra_is_named(files, kind, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    failed = run("score", "-", "--dag", "[dose]", stdin=io.BytesIO(files[kind]))
    assert failed.exit_code == 2
    assert "pip install '.[formats]'" in failed.stderr


def test_files_from_other_tools():
    assert bnppl.read_table(shared("trouble/weather.arff")).states["sky"] == (
        "sun",
        "cloud",
        "rain",
    )
    path = shared("trouble/format114.dta")
    assert contents(bnppl.read_table(path)) == contents(bnppl.read_table(pd.read_stata(path)))
