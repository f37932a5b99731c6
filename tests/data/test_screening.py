"""What is clear is settled, what is not stops, and each suggested option answers its question."""

import ast
import re
import shlex

import click
import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.cli.flags import with_flags
from bnppl.cli.main import cli
from bnppl.data.screening import names_subjects, screened
from tests.data.samples import read
from tests.data.test_streaming import in_small_pieces
from tests.support import shared

RNG = np.random.default_rng(1)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.integers(20, 80, 120),
        "arm": RNG.choice(["a", "b"], 120),
        "rating": RNG.integers(1, 6, 120),
        "y": RNG.normal(size=120),
    }
)
VISITS = PEOPLE.loc[PEOPLE.index.repeat(3)].assign(y=RNG.normal(size=360), visit=[1, 2, 3] * 120)
NUMBER = VISITS.index + 1
CROSSED = pd.DataFrame({"a": list("xxyy"), "b": list("pqpq")})


def screen(data, named=None, *, searching=True, group=None, tests_groups=False, **options):
    table = bnppl.read_table(data, **options)
    return screened(table, named, searching=searching, group=group, tests_groups=tests_groups)


def question(*arguments, **options):
    with pytest.raises(bnppl.InputError) as raised:
        screen(*arguments, **options)
    return str(raised.value)


def advice(*arguments, **options):
    """The options that the error suggests, in order."""
    mentions = re.findall(r"`(\w+)=([^`]*)`", question(*arguments, **options))
    return [{name: ast.literal_eval(value)} for name, value in mentions]


def coded(column, code, frame=PEOPLE):
    return frame.assign(**{column: np.where(np.arange(len(frame)) < 4, code, frame[column])})


@pytest.mark.parametrize(
    ("column", "code"),
    [("age", 999), ("age", -9), ("y", -99), ("rating", 9), ("rating", -9), ("arm", "99")],
)
def test_a_code_stops_only_if_used_and_either_answer_settles_it(column, code):
    frame = coded(column, code)
    as_missing, as_value = advice(frame)
    assert screen(frame, **as_missing).columns[column].missing.sum() == 4
    assert not screen(frame, **as_value).incomplete
    assert not screen(bnppl.read_table(frame), **as_value).incomplete
    assert screen(frame, [name for name in frame if name != column]).rows == 120
    assert column in question(frame[[column]], **dict.fromkeys(as_value, "all"))


def test_the_suggested_codes_keep_the_files_words_and_spare_real_values():
    frame = coded("age", 999, coded("rating", 99)).assign(pulse=[*range(60, 120)] * 2, z="NA")
    as_missing, *_ = advice(frame, ["age"])
    assert as_missing == {"na_values": "NA,rating=99,999"}
    assert screen(frame, **as_missing).incomplete == ["age", "rating"]


@pytest.mark.parametrize(
    "cells",
    [[0] * 60 + [1] * 30 + [2] * 5 + [3, 9, 9], [-1, 0, 1, 2] * 9, ["yes", "no", "unknown"] * 9],
)
def test_a_weak_hint_does_not_stop(cells):
    assert screen({"k": cells}).rows == len(cells)


def test_doubts_outlast_selecting_taking_renaming_and_retyping():
    frame = coded("age", 999, VISITS).assign(patient=NUMBER, pweight=0.5)
    table = bnppl.read_table(frame).matched(["AGE", "Patient"]).take(slice(90))
    table = bnppl.read_table(table.select(["AGE", "rating"]), continuous="rating")
    said = question(table)
    assert all(f"'{name}'" in said for name in ("AGE", "Patient", "pweight"))


def test_advice_is_ready_for_the_shell():
    name = """it's "my", `age`"""
    frame = coded("age", 999).rename(columns={"age": name})
    with click.Context(cli):
        flag = with_flags(question(frame)).rpartition("pass ")[2].removesuffix(".")
    option, value = shlex.split(flag)
    assert option == "--continuous"
    assert name in screen(frame, continuous=value).continuous


@pytest.mark.parametrize("name", ["Freq", "count", "n"])
def test_a_frequency_table_is_counted(name):
    frame = CROSSED.assign(**{name: [40, 0, 12, 38]})
    table = screen(frame)
    assert table.digest() == bnppl.read_table(frame, counts=name).digest()
    assert "`counts='none'`" in table.omissions[0]
    assert screen(table).omissions == table.omissions
    for data in (frame, bnppl.read_table(frame)):
        assert screen(data, counts="none").names == ("a", "b", name)
    assert advice(frame, ["a", name]) == [{"counts": name}, {"counts": "none"}]


@pytest.mark.parametrize(
    "frame",
    [
        CROSSED.assign(cases=[40, 10, 12, 38]),
        CROSSED[["a"]].assign(Freq=[40, 10, 12, 38]),
        PEOPLE.assign(SamplingWeight=RNG.integers(1, 30, 120)),
    ],
)
def test_what_may_be_weights_stops_even_if_unused(frame):
    as_counts, as_variable = advice(frame, [frame.columns[0]])
    assert screen(frame, **as_counts).rows == frame.iloc[:, -1].sum()
    assert screen(frame, **as_variable).names == tuple(frame)


@pytest.mark.parametrize("cell", ['"1,400"', "", "#DIV/0!", "about 9"])
def test_a_frequency_table_with_an_odd_cell_stops(cell):
    table = read(f"a,b,Freq\nx,p,{cell}\nx,q,10\ny,p,12\ny,q,38\n")
    assert advice(table) == [{"counts": "Freq"}, {"counts": "none"}]


@pytest.mark.parametrize("name", ["weight", "count", "n", "birth_weight"])
def test_an_outcome_is_no_weight(name):
    for frame in (PEOPLE, PEOPLE[["arm"]]):
        assert screen(frame.assign(**{name: RNG.integers(40, 90, 120)})).rows == 120


def test_a_column_called_none_can_be_named():
    frame = CROSSED.assign(none=[1, 2, 3, 4], cases=[40, 10, 12, 38])
    assert screen(frame, counts="none").rows == 10
    assert screen(frame, counts="NONE").rows == 4
    visits = VISITS.assign(none=NUMBER)
    assert [screen(visits, **answer).rows for answer in advice(visits)] == [120, 360]


@pytest.mark.parametrize("name", ["id", "PatientID", "subject", "ref"])
@pytest.mark.parametrize("labels", [NUMBER, [f"P{number}" for number in NUMBER]])
def test_repeated_subjects_stop_until_group_is_given(name, labels):
    frame = VISITS.assign(**{name: labels})
    assert advice(frame, ["y"], searching=False) == [{"group": name}, {"group": "none"}]
    firsts = screen(frame, group=name)
    assert firsts.digest() == bnppl.read_table(frame[frame.visit == 1][list(PEOPLE)]).digest()
    assert "120 of 360" in firsts.omissions[0]
    assert screen(firsts, group=name).omissions == firsts.omissions
    for table in (screen(frame, group="none"), screen(frame, group=name, tests_groups=True)):
        assert (table.rows, table.names) == (360, tuple(VISITS))
    assert name in screen(frame, categorical=name).states


def test_a_few_repeats_and_school_subjects_do_not_stop():
    assert screen(PEOPLE.assign(id=[1, 1, 2, 2, *range(3, 119)])).rows == 120
    lessons = ["maths", "art", "music", "history", "physics", "french"] * 20
    assert "subject" in screen(PEOPLE.assign(subject=lessons)).names


def test_subjects_far_apart_in_a_long_table_on_disk_are_found():
    frame = pd.DataFrame({"id": [*range(15_000)] * 2, "y": RNG.integers(2, size=30_000)})
    with in_small_pieces(100_000):
        table = read(frame.to_csv(index=False))
    assert table.on_disk
    assert advice(table)[0] == {"group": "id"}
    assert screen(frame.assign(id=range(30_000))).rows == 30_000


def test_sites_are_compared_but_not_thinned():
    frame = VISITS.assign(site=list("ABCD") * 90, id=NUMBER)
    table = bnppl.read_table(frame)
    assert [names_subjects(table, name) for name in ("id", "site", "none")] == [True, False, False]
    assert advice(frame.drop(columns="id")[::3], group="site") == [{"categorical": "site"}]
    assert "site" in screen(frame[::3], group="site", tests_groups=True).names
    assert advice(frame, group="site", tests_groups=True)[1] == {"categorical": "id"}


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("unit", range(1, 121)),
        ("Subject", RNG.permutation(900)[:120] + 1000),
        ("seen", [20200105 + 100 * (k % 12) for k in range(120)]),
    ],
)
def test_a_search_leaves_out_a_numbering_unless_it_is_named(name, cells):
    frame = PEOPLE.assign(**{name: cells})
    table = screen(frame)
    assert (table.names, list(table.unreadable)) == (tuple(PEOPLE), [name])
    for kept in (
        screen(frame, [name]),
        screen(frame, continuous=name),
        screen(frame, searching=False),
    ):
        assert name in kept.names


@pytest.mark.parametrize(
    ("name", "cells"), [("dose", range(120)), ("when", range(1901, 2021)), ("k", range(58, 178))]
)
def test_a_sorted_measurement_is_no_numbering(name, cells):
    assert name in screen(PEOPLE.assign(**{name: cells})).names


def test_a_search_leaves_out_constants():
    frame = PEOPLE.assign(land="NL", rare=["x"] + ["o"] * 119, half=["k", None] * 60)
    assert list(screen(frame).unreadable) == ["land", "half"]
    assert "rare" in screen(frame.assign(y=frame.y.where(frame.index > 2))).unreadable
    assert "rare" in screen(frame.assign(y=frame.y.where(frame.index > 20))).names
    assert not screen(frame, searching=False).unreadable


def test_a_covariance_matrix_stops():
    matrix = pd.DataFrame(RNG.normal(size=(50, 4)), columns=list("abcd")).cov()
    for frame in (matrix, matrix.where(np.tri(4, dtype=bool))):
        assert "`sample_size`" in question(frame)
    assert screen(matrix, **advice(matrix)[0]).rows == 4
    assert screen(matrix, sample_size=50).rows == 50


@pytest.mark.parametrize("name", ["abalone", "bfi", "colon", "nhefs", "pbc", "penguins", "pima"])
def test_a_clean_table_is_left_alone(name):
    table = bnppl.read_table(shared(f"data/real/{name}.csv"))
    assert screen(table).digest() == table.digest()
