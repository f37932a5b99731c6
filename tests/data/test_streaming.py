"""A file read in many blocks, and kept on disk, gives what it gives in one piece."""

import gzip
import io
import pickle
import tracemalloc
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnppl
from bnppl.data import spill
from bnppl.data import table as tables
from bnppl.data.condense import family_tables
from bnppl.data.statistics import cell_counts, moments
from bnppl.io.tables import delimited, frames, survey
from tests.data.samples import as_text, contents, mixed_rows, read

DAG = "[kind][town|kind][grade|kind:town][length|kind:grade][mass|length:town]"
ROWS = mixed_rows(600)


@contextmanager
def in_small_pieces(block=900):
    with (
        mock.patch.multiple(delimited, BLOCK_CHARACTERS=block, _SMALL_CHARACTERS=0),
        mock.patch.object(frames, "_BATCH_CELLS", block // 3),
        mock.patch.object(spill, "MEMORY_BYTES", 100),
        mock.patch.multiple(survey, _MAX_LABELS=50, _MANY_NUMBERS=20),
        mock.patch.object(tables, "CHUNK_CELLS", block // 3),
    ):
        yield


def outcome(content, **options):
    try:
        table = read(content, **options)
    except bnppl.InputError as error:
        return str(error)
    return contents(table), table.unreadable, sorted(table.all_notes)


def with_late(position, cell):
    rows = [list(row) for row in ROWS]
    rows[550][position] = cell
    return as_text(rows)


def with_late_line(line):
    return as_text(ROWS[:550]) + line + as_text(ROWS[550:])


LATE = {
    "nothing": as_text(ROWS),
    "state": with_late(0, "new"),
    "other case": with_late(0, "NONE"),
    "missing label": with_late(0, "NA"),
    "line break in a label": with_late(1, "New\nYork"),
    "stray word": with_late(2, "about 40"),
    "missing number": with_late(2, "NA"),
    "nan": with_late(2, "nan"),
    "empty number": with_late(2, ""),
    "spaced number": with_late(2, " 40.5 "),
    "infinity": with_late(2, "inf"),
    "hexadecimal": with_late(2, "0x1p3"),
    "decimal comma": with_late(2, "40,5"),
    "thousands": with_late(3, "1,000"),
    "fraction among codes": with_late(4, "2.5"),
    "word among codes": with_late(4, "4+"),
    "blank lines": with_late_line("\n\n"),
    "line of spaces": with_late_line("  \n"),
    "empty row": with_late_line(",,,,\n"),
    "short row": with_late_line("None,Oslo\n"),
    "header": with_late_line(as_text(ROWS[:1])),
    "space before a quote": with_late_line('None, "Oslo",40,1000,1\n'),
    "open quote": with_late_line('None,Oslo,40,1000,"1\n'),
    "windows byte": with_late_line("caf\udce9,Oslo,40,1000,1\n").encode(errors="surrogateescape"),
    "footer": as_text(ROWS) + "Source: the archive\n",
    "totals": as_text([*ROWS, ["Total", "", "1", "2", "3"]]),
    "semicolons": as_text(ROWS, ";").replace(".", ","),
    "spaces": as_text(ROWS, " "),
    "utf-16": as_text(ROWS).replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(with_late(0, "new").encode()),
    "parquet": pd.read_csv(io.StringIO(with_late(4, "2.5"))).to_parquet(),
}


@pytest.mark.parametrize("surprise", LATE)
def test_what_comes_late_in_a_file(surprise):
    whole = outcome(LATE[surprise])
    with in_small_pieces():
        assert outcome(LATE[surprise]) == whole


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_late_cell_settles_the_decimal_mark_of_those_before_it(delimiter):
    rows = [["k", "x"], *(["a", n] for n in range(1, 999)), ["a", "1.234"], ["a", "1.234,5"]]
    with in_small_pieces():
        assert read(as_text(rows, delimiter)).columns["x"].values[-2:].tolist() == [1234, 1234.5]


def test_a_late_stray_word_is_named_with_its_line():
    with (
        in_small_pieces(),
        mock.patch.object(survey, "_read_plain", wraps=survey._read_plain) as fast,
    ):
        table = read(LATE["stray word"])
    assert fast.called
    assert table.on_disk
    assert "'about 40' (line 551)" in table.unreadable["length"]
    with in_small_pieces():
        assert "(line 551) is infinite" in read(with_late(2, "1e999")).unreadable["length"]
    assert contents(pickle.loads(pickle.dumps(table))) == contents(table)


@given(
    st.lists(st.text('ab1.,"\n ;', max_size=4), min_size=2, max_size=12),
    st.sampled_from(["", ","]),
)
def test_the_size_of_a_block_changes_nothing(parts, glue):
    text = "k,x\n" + "a,1.5\nb,2.5\n" * 20 + glue.join(parts) + "\nb,3.5\n"
    whole = outcome(text)
    with mock.patch.object(delimited, "BLOCK_CHARACTERS", 100):
        in_blocks = outcome(text)
    # Of two faults, either may be the one that is reported.
    assert in_blocks == whole or (isinstance(whole, str) and isinstance(in_blocks, str))


def streamed_scores(table, dag, prior=None):
    families = bnppl.DAG.parse(dag).families
    small = family_tables(table, families)
    scores = (bnppl.Scorer(t, prior).families([f])[0] for t, f in zip(small, families, strict=True))
    return dict(zip(bnppl.DAG.parse(dag).nodes, scores, strict=True))


@pytest.mark.parametrize("rows", [8, 40, 600])
def test_merged_statistics_score_as_the_rows_do(rows):
    rng = np.random.default_rng(rows)
    frame = read(as_text(ROWS[: rows + 1]), continuous="mass").to_frame()
    frame.loc[2, "length"] = np.nan
    frame["n"] = rng.integers(1, 4, rows)
    frame["set"] = rng.choice(["", "town", "mass;grade"], rows)
    table = bnppl.read_table(frame, counts="n", intervened="set", continuous="mass")
    expected = bnppl.score(table, DAG, likelihood="conjugate", missing="drop")
    with in_small_pieces(300):
        assert streamed_scores(table, DAG) == pytest.approx(expected.families, rel=1e-11)
        small = family_tables(table, [("kind", ())])[0]
    assert small.rows == expected.rows
    assert small.notes == table.complete().notes


def test_merged_statistics_survive_offsets_and_copies():
    x = np.random.default_rng(0).integers(0, 100, (2, 3000))
    table = bnppl.read_table({"a": x[0] + 1e9, "b": x[1] * 1e8, "c": x[1] * 1e8, "d": x[0] * 1e-8})
    dag = "[a][b|a][c|b][d|a:c]"
    with in_small_pieces():
        assert streamed_scores(table, dag) == pytest.approx(bnppl.score(table, dag).families, 1e-9)


@given(st.integers(0, 600))
def test_statistics_merge(cut):
    table = read(as_text(ROWS))
    head, tail = table.take(slice(cut)), table.take(slice(cut, None))
    labels, numbers = ["kind", "grade"], ["length", "mass"]
    merged, whole = (
        cell_counts(head, labels).merge(cell_counts(tail, labels)),
        cell_counts(table, labels),
    )
    assert merged.configurations.tolist() == whole.configurations.tolist()
    assert merged.counts.tolist() == whole.counts.tolist()
    both, values = moments(head, numbers).merge(moments(tail, numbers)), table.numbers(numbers)
    assert both.mean == pytest.approx(values.mean(0))
    assert both.root.T @ both.root == pytest.approx(np.cov(values.T) * 599)


def test_score_streams_a_file_on_disk(tmp_path):
    path = tmp_path / "large.csv"
    path.write_text(LATE["missing number"], encoding="utf-8")
    expected = bnppl.score(path, DAG, likelihood="conjugate")
    with in_small_pieces():
        result = bnppl.score(path, DAG, likelihood="conjugate")
    assert result.families == pytest.approx(expected.families, rel=1e-11)
    assert (result.rows, result.notes) == (expected.rows, expected.notes)


def test_a_streamed_score_meets_a_prior_network_as_the_rows_would():
    dag, text = "[kind][town][grade|kind]", as_text(ROWS)
    states = {**read(text).states, "town": ("Rome", "Oslo", "New York")}
    tables = {"kind": [0.2, 0.3, 0.5], "town": [0.1, 0.4, 0.5], "grade": [[0.5, 0.3, 0.2]] * 3}
    prior = bnppl.DirichletPrior(network=bnppl.DiscreteNetwork(dag, states, tables))
    expected = bnppl.score(read(text), dag, prior)
    with in_small_pieces():
        result = bnppl.score(read(text), dag, prior)
    assert (result.families, result.notes) == (expected.families, expected.notes)


def test_a_streamed_table_without_a_complete_row_is_refused():
    rows = [["a", "b"], *([["1.5", ""], ["", "x"]] * 300)]
    with in_small_pieces(), pytest.raises(bnppl.InputError, match="Every row"):
        bnppl.score(read(as_text(rows)), "[b][a|b]", likelihood="conjugate", missing="drop")


def test_the_memory_of_score_is_that_of_a_few_columns(tmp_path):
    rows, columns = 20_000, 60
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, columns)).round(4))
    frame.add_prefix("x").to_csv(path := tmp_path / "large.csv", index=False)
    dag = "".join(f"[x{number}]" for number in range(columns))

    def peak():
        tracemalloc.start()
        try:
            with in_small_pieces(100_000):
                bnppl.score(path, dag)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak()  # loads what the second run needs
    assert peak() < 8 * rows * columns / 2
