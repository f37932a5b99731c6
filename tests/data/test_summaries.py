"""A last row of sums or means is left out, and the table is then as if it never had one."""

import numpy as np
import pandas as pd
import pytest

import bnppl
from tests.data.samples import notes, read
from tests.data.test_frames import saved
from tests.data.test_streaming import in_small_pieces

MARKS = bnppl.read_table("example:marks").to_frame()
RNG = np.random.default_rng(0)
NUMBERS = pd.DataFrame(
    {"mass": RNG.normal(70, 9, 90), "ill": RNG.integers(2, size=90), "grade": [*range(10)] * 9}
)
MIXED = NUMBERS.assign(town=pd.Categorical(RNG.choice(["Oslo", "Rome"], 90)))


@pytest.mark.parametrize("summary", ["sum", "mean"])
@pytest.mark.parametrize("title", [None, "Total", "All"])
def test_a_summary_row_changes_no_type_and_no_state(summary, title):
    last = pd.DataFrame([{**NUMBERS.agg(summary).round(2), "town": title}])
    frame = pd.concat([MIXED, last], ignore_index=True).astype({"town": "category"})
    frame["town"] = frame.town.cat.reorder_categories(["Oslo", "Rome", *filter(None, [title])])
    for table in (
        bnppl.read_table(frame),
        bnppl.read_table(saved(frame.to_parquet)),
        read(frame.to_csv(index=False)),
    ):
        assert table.digest() == bnppl.read_table(MIXED).digest()
        assert len(table.omissions) == 1
        assert table.omissions[0] in table.notes


def test_sums_of_plain_floats_and_of_a_streamed_file():
    frame = pd.DataFrame(RNG.normal(size=(900, 2)), columns=["a", "b"])
    frame.loc[900] = frame.sum()
    assert bnppl.read_table(frame).rows == 900
    with in_small_pieces():
        assert read(frame.to_csv(index=False)).rows == 900


def test_a_labelled_footer_is_an_omission():
    assert "line 5 ('Total')" in read("k,x,y\na,1.5,u\nb,2.5,v\nc,3,u\nTotal,9,\n").omissions[0]


def test_a_short_column_that_ends_in_its_sum_gets_a_note():
    table = bnppl.read_table({"x": [1, 1, 2, 4, 8, 16, 32]})
    assert (table.rows, table.omissions) == (7, ())
    assert "may hold the sum" in notes(table)


def test_observations_stay():
    centre_point = {"a": [0, 0, 1, 1] * 2 + [0.5], "b": [0, 1] * 4 + [0.5], "y": [*range(8), 5.2]}
    frames = [MARKS[:rows] + 0.5 for rows in range(5, len(MARKS), 4)]
    for frame in (*frames, MARKS - MARKS.mean(), pd.DataFrame(centre_point)):
        table = bnppl.read_table(frame)
        assert table.rows == len(frame)
        assert "last row" not in notes(table)
