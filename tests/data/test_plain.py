"""The short cut for typed, ordinary frames must give just what the survey gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnppl
from bnppl.core.errors import InputError
from bnppl.io.tables import assemble

WORDS = ["a", "b", "c", "A", "1", "01", "1e3", "NA", "null", "inf", "Total", "a ", "a.", "", "é"]
NAMES = ["x", "y", "z", "n", "id", "", "Unnamed: 0"]
ROWS = 40


def outcome(frame):
    try:
        table = bnppl.read_table(frame)
    except InputError as error:
        return str(error)
    return table.digest(), table.all_notes, table.unreadable, list(table.identifiers)


@st.composite
def columns(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    if draw(st.booleans()):
        labels = draw(st.lists(st.sampled_from(WORDS), min_size=1, max_size=3, unique=True))
        codes = rng.integers(draw(st.sampled_from([0, 0, -1])), len(labels), ROWS)
        if draw(st.booleans()):
            codes[1:][codes[1:] == codes[0]] = (codes[0] + 1) % len(labels)
        return pd.Categorical.from_codes(codes, labels)
    values = rng.normal(size=ROWS) * draw(st.sampled_from([0.1, 100]))
    values = values.round(draw(st.sampled_from([0, 1, 9])))
    values[3] = draw(st.sampled_from([0, 0, 0.5, np.nan, np.inf, -9999]))
    return values


@given(st.lists(st.tuples(st.sampled_from(NAMES), columns()), min_size=1, max_size=3))
def test_the_short_cut_changes_nothing(named):
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in named)))
    frame.columns = [name for name, _ in named]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assemble, "plain_column", lambda raw: None)
        surveyed = outcome(frame)
    assert outcome(frame) == surveyed


def test_an_ordinary_frame_is_copied_without_a_survey(monkeypatch):
    monkeypatch.setattr(assemble, "Survey", None)
    frame = pd.DataFrame({"a": pd.Categorical(["u", "v"] * 10), "x": np.arange(20) / 3})
    table = bnppl.read_table(frame)
    frame.loc[0, "a"], frame.loc[0, "x"] = "v", 9.0
    assert table.states == {"a": ("u", "v")}
    assert [column.values[0] for column in table.columns.values()] == [0, 0]


def test_pandas_without_its_private_iterator_reads_the_same(monkeypatch):
    frame = pd.DataFrame({"a": [True, False], "b": ["u", None], "x": [0.5, 1.5], "k": [1, 2]})
    expected = outcome(frame)
    monkeypatch.delattr(pd.DataFrame, "_iter_column_arrays", raising=False)
    assert outcome(frame) == expected
