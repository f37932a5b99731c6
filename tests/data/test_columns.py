"""Types, states, missing cells, counts and experiments."""

import json

import numpy as np
import pytest

import bnppl
from bnppl.io.tables.labels import MAX_STATES
from tests.data.samples import as_text, cells, notes, read
from tests.support import run_json, shared

DECIMALS = [f"{n}.5" for n in range(30)]
LABELS = ["low", "high"] * 30


def column(values, delimiter=",", name="x", **options):
    """A table with these cells, beside a column that is always readable."""
    return read(as_text([["ok", name], *(["a", x] for x in values)], delimiter), **options)


@pytest.mark.parametrize(
    ("written", "delimiter", "numbers"),
    [
        (["1,234.5", "12", "123,456"], ",", [1234.5, 12, 123456]),
        (["1.234,5", "1.000", "-,5"], ";", [1234.5, 1000, -0.5]),
        (["1 234,5", "1\u202f000", "1'000"], ";", [1234.5, 1000, 1000]),
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["1.234", "2.345"], "\t", [1.234, 2.345]),
        (["1,234", "2,345"], ";", [1.234, 2.345]),
        (["1,234", "2,345"], ",", [1234, 2345]),
        (["0.234", "1.345"], ";", [0.234, 1.345]),
        (["−1.5", "７７", "+2e-3"], ",", [-1.5, 77, 0.002]),
        (["$1,200.50", "-$3", "$-4"], ",", [1200.5, -3, -4]),
        (["50%", "12.5 %", "0"], ",", [0.5, 0.125, 0]),
        (["1.5", "NA", "n/a", "?", ".", "NULL", ""], ",", [1.5, *[None] * 6]),
        (["TRUE", "FALSE"], ",", [1, 0]),
    ],
)
def test_numbers(written, delimiter, numbers):
    assert cells(column(written, delimiter, continuous="x"), "x") == numbers


@pytest.mark.parametrize(
    ("written", "delimiter", "cause"),
    [
        ([*DECIMALS, "about 7"], ",", r"'about 7' \(line 32\) is not a number"),
        ([*DECIMALS, "None"], ",", "'None' .* `na_values`"),
        ([*DECIMALS, "<0.5"], ",", "'<0.5'"),
        (DECIMALS[:12] + [f"<{n}" for n in range(8)] * 3, ",", "'<0' .* nor are 23 more"),
        ([*DECIMALS, "(12)"], ",", r"'\(12\)' \(line 32\) is not a number"),
        ([*DECIMALS, "1_000"], ",", "'1_000'"),
        ([*DECIMALS, "10²"], ",", "'10²'"),
        ([*DECIMALS, "1,5"], ",", "'1,5' .* `decimal`"),
        ([*DECIMALS, "-Inf"], ",", "is infinite"),
        ([*DECIMALS, "1e999"], ",", "is infinite"),
        (["1", "2", "1", "inf"], ",", "is infinite"),
        ([*DECIMALS, "45%"], ",", "mixes units"),
        (["$1.5", "€2.5"], ",", "mixes units"),
        ([*LABELS, "#DIV/0!"], ",", "spreadsheet error"),
        ([f"{x} kg" for x in DECIMALS * 2], ",", "number with a unit"),
        (["1.234", "2.345"], ";", "could be 1.234 or 1234"),
        (["1,234", "2,345"], "\t", "could be 1234 or 1.234"),
        ([*LABELS, "LOW"], ",", r"'LOW' \(line 62\) differs from 'low'"),
        ([*LABELS, "lo w"], ",", "differs from 'low'"),
        ([*LABELS, "low."], ",", "differs from 'low'"),
        ([*LABELS, "ｌｏｗ"], ",", "differs from 'low'"),
        ([*LABELS, "<b>low</b>&nbsp;"], ",", "differs from 'low'"),
        ([*LABELS, "**low**"], ",", "differs from 'low'"),
        ([*LABELS, "\x1b[32mlow\x1b[0m"], ",", "differs from 'low'"),
        (["", "NA"], ",", "has no values"),
        ([f"p{n}" for n in range(30)], ",", "ID or free text"),
        (["2020-01-05", "2020-01-06 10:00:00"], ",", "dates or times"),
        (["1/2/2020", "5 Jan 2020", "Jan 5, 2020"], ",", "dates or times"),
        ([f"p{n}" for n in range(MAX_STATES + 1)] * 2, ",", "more than 10,000"),
        ([f"p{n}" for n in range(MAX_STATES + 500)], ",", "more than 10,000"),
    ],
)
def test_a_bad_column_stops_only_a_run_that_needs_it(written, delimiter, cause):
    table = column(written, delimiter)
    assert table.select(["ok"]).rows == len(written)
    with pytest.raises(bnppl.InputError, match=cause):
        table.select(["x"])


@pytest.mark.parametrize(
    ("written", "options", "states"),
    [
        (["None", "False", "null", "Na", "Inf"], {}, ("False", "Inf", "Na", "None", "null")),
        (["10", "2", "-1", "2.0"], {}, ("-1", "2", "10")),
        (["0", "1", "2", "3+", "1"], {}, ("0", "1", "2", "3+")),
        (["AA", "Aa", "aa"], {}, ("AA", "Aa", "aa")),
        (["A", "A*", "*", "**", "<5", "12+"], {}, ("*", "**", "12+", "<5", "A", "A*")),
        (["New York", "New  York", "New York"], {}, ("New York",)),
        (["EU", "NA"], {}, ("EU",)),
        (["EU", "NA"], {"na_values": ()}, ("EU", "NA")),
        (["EU", "NA"], {"states": {"x": ["NA", "EU"]}}, ("NA", "EU")),
        (["EU", "NA", "?"], {"na_values": "?"}, ("EU", "NA")),
        (["1", "9.0"], {"na_values": [9]}, ("1",)),
        (["1.0", "2"], {"states": {"x": [3, 2, 1]}}, ("3", "2", "1")),
        (["", ""], {"states": {"x": "on,off"}}, ("on", "off")),
        (["m", "M", "M"], {"similar_labels": "merge"}, ("M",)),
        (["m", "M", "M"], {"similar_labels": "keep"}, ("M", "m")),
        (["0.5", "1.5"], {"categorical": "all"}, ("0.5", "1.5")),
        ([str(2**60), str(2**60 + 1)], {"categorical": "x"}, (str(2**60), str(2**60 + 1))),
    ],
)
def test_states(written, options, states):
    assert column(written, **options).states["x"] == states


def test_ten_whole_numbers_are_categorical_and_eleven_are_not():
    assert "`continuous`" in notes(column(range(10)))
    assert column(range(10)).continuous == ()
    assert column(range(11)).continuous == ("x",)
    assert column(range(3), categorical="all", continuous="x").continuous == ("x",)


@pytest.mark.parametrize(
    ("written", "said"),
    [
        (["EU", "NA"], "'NA' was read as a missing cell. `na_values=''` keeps it"),
        (["EU", "?"], "'?' was read as a label"),
        (["1", "2", "1", "refused"], "mixes whole numbers with 'refused'"),
        ([*LABELS, "low\nchecked"], "occurs only in line 62"),
        ([*LABELS, "hiigh"], "occurs only in line 62"),
        (["Total", "a", "Total", "b"], "if they hold totals"),
        ([*DECIMALS, "-999"], "-999 was read as a number"),
    ],
)
def test_a_doubtful_reading_is_noted_only_if_its_column_is_used(written, said):
    table = column(written)
    assert said in notes(table)
    assert not notes(table.select(["ok"]))


def test_another_column_settles_the_decimal_mark():
    assert cells(read("a;b\n1.234;0,5\n2.345;1\n", continuous="all"), "a") == [1234, 2345]
    assert cells(read("a;b\n1.234;0.5\n2.345;1\n", continuous="all"), "a") == [1.234, 2.345]
    assert "could be" in read('a,b\n1.234,"0,5"\n2.345,1\n').unreadable["a"]


def test_an_undeclared_label_is_refused():
    assert "'high' (line 3) is not among" in column(LABELS, states={"x": ["low"]}).unreadable["x"]


def test_an_unseen_state_counts():
    table = column(["a", "b"], states={"x": ["a", "b", "c"]})
    # With α = 1 and three states: 1/3 for the first row, then (1/3)/2.
    assert bnppl.score(table, "[x]").log_marginal_likelihood == pytest.approx(np.log(1 / 18))


def test_repeated_names():
    table = read("a,b,a\nx,y,z\nx,y,z\n")
    assert table.names == ("b",)
    assert "2 columns named 'a'" in table.unreadable["a"]


def test_ids_group_rows_and_are_variables_only_on_request():
    ids = [n // 2 for n in range(40)]
    table = column(ids, name="subject_id")
    assert "looks like an ID" in table.unreadable["subject_id"]
    assert table.take(slice(4, None)).grouping("subject_id").values.tolist() == ids[4:]
    assert len(bnppl.read_table(table, categorical="subject_id").states["subject_id"]) == 20
    assert column(ids, name="lipid").continuous == ("lipid",)


def test_a_dag_finds_columns_in_another_case_unless_two_would_fit():
    table = read("Body Mass,a,A\n1.5,x,y\n2.5,y,x\n")
    assert "Matched 'body_mass'" in " ".join(bnppl.score(table, "[body_mass][a]").notes)
    assert table.matched(["a "]).names == table.names


def test_counts_stand_for_rows():
    counted = read("a,x,n\np,1.5,2\nq,2.5,1\np,4,3\nq,9,0\n", counts="n")
    spelled = read("a,x\np,1.5\np,1.5\nq,2.5\np,4\np,4\np,4\n")
    assert counted.rows == 6
    assert bnppl.score(counted, "[a][x|a]", likelihood="conjugate").families == pytest.approx(
        bnppl.score(spelled, "[a][x|a]", likelihood="conjugate").families, rel=1e-12
    )


@pytest.mark.parametrize("count", ["-1", "0.5", "", "many", "inf", "1e300"])
def test_bad_counts(count):
    with pytest.raises(bnppl.InputError, match="'n'"):
        read(f"a,n\np,2\nq,{count}\n", counts="n")


def test_experiments():
    written = ["", "A", "A; B c", "none", "['A', 'B c']", "B c", "a+B c"]
    text = as_text([["A", "B c", "set"], *(["p", "q", cell] for cell in written)])
    table = read(text, intervened="set")
    assert table.names == ("A", "B c")
    assert table.intervened["A"].tolist() == [0, 1, 1, 0, 1, 0, 1]
    assert table.intervened["B c"].tolist() == [0, 0, 1, 0, 1, 1, 1]
    assert table.intervention_targets == (set(), {"A"}, {"B c"}, {"A", "B c"})
    assert table.select(["A"]).intervention_targets == (set(), {"A"})
    assert table.observed_for("A").rows == 3
    assert read(text).intervention_targets == ()
    with pytest.raises(bnppl.InputError, match="'Z', which is no variable"):
        read(text + "p,q,A;Z\n", intervened="set")


def test_the_frequency_table_of_college_plans_scores_exactly_as_its_rows():
    dag = ("--dag", "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]", "--ess", 5)
    rows = run_json("score", shared("data/real/college_plans.csv"), *dag)
    counts = run_json("score", shared("data/real/college_plans_counts.csv"), "--counts=count", *dag)
    assert (counts["rows"], counts["families"]) == (rows["rows"], rows["families"])


def test_mixed_reference_tables_get_their_types_by_default():
    for case in json.loads(shared("reference/mixed.json").read_text()):
        result = bnppl.score(
            shared("data") / case["data"], case["dag"], likelihood="conjugate", missing="drop"
        )
        assert result.rows == case["rows"]
        assert result.families == pytest.approx(case["families"], abs=1e-6)


def test_a_row_of_extreme_numbers_is_not_taken_for_a_heading():
    rows = [[f"{n % 20}.5"] * 3 for n in range(400)]
    assert "nowhere else" not in notes(read(as_text([list("abc"), *rows, ["0.1"] * 3], ",")))
