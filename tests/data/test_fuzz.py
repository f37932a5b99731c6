"""Arbitrary input is read or refused with a message, and what is written is read back."""

import contextlib
import gzip
import io
import math

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import bnppl
from bnppl.io.tables.numerals import parse
from tests.data.samples import as_text, cells, mixed_rows, read

PIECES = [*',,,;;\t |\n\n\n\r"#.-%$()\0\ufeffé', "a", "b", "A", "1", "2", "234", "NA", "inf", "e9"]
PIECES += ["Total", "sep=", "```", "---", "# "]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "categorical": st.just("all"),
        "continuous": st.just("a"),
        "counts": st.just("b"),
        "intervened": st.just("a"),
        "header_row": st.integers(1, 3),
        "names": st.just("a,b"),
        "delimiter": st.sampled_from(", \t"),
        "decimal": st.sampled_from(".,"),
        "similar_labels": st.sampled_from(["merge", "keep"]),
        "na_values": st.just("1"),
    },
)
EXAMPLES = 300


def check_read_or_refused(content, **options):
    with contextlib.suppress(bnppl.InputError):
        table = read(content, **options)
        assert table.rows > 0
        for name, column in table.columns.items():
            assert len(column.values) == table.stored_rows
            if name in table.states:
                assert -1 <= column.values.min() <= column.values.max() < len(column.states)
                assert len(set(column.states)) == len(column.states)
            else:
                assert not np.isinf(column.values).any()


@settings(max_examples=EXAMPLES)
@given(st.sampled_from(["", "a,b\n"]), st.lists(st.sampled_from(PIECES), max_size=40), OPTIONS)
def test_any_text(header, pieces, options):
    check_read_or_refused(header + "".join(pieces), **options)
    check_read_or_refused(header + "".join(pieces))


def _files():
    text = as_text(mixed_rows(12))
    frame, sheet = pd.read_csv(io.StringIO(text)), io.BytesIO()
    frame.to_excel(sheet)
    encoded = [text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)]
    return [*encoded, frame.to_parquet(), sheet.getvalue()]


FILES = _files()


@settings(max_examples=EXAMPLES // 2)
@given(st.integers(0, len(FILES) - 1), st.integers(0, 9999), st.binary(max_size=4), st.booleans())
def test_damaged_files(which, position, junk, cut_short):
    content = FILES[which]
    at = position * 7919 % len(content)
    check_read_or_refused(content[:at] + junk + (b"" if cut_short else content[at + len(junk) :]))


@settings(max_examples=EXAMPLES // 3)
@given(
    st.lists(st.text('pq ,;|"\té#', min_size=1, max_size=5), min_size=1, max_size=3),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
)
def test_what_is_written_is_read_back(words, numbers, delimiter, mark):
    labels = [f"x{words[n % len(words)]}x" for n in range(len(numbers))]
    written = [repr(number).replace(".", mark) for number in [*numbers, 0.5]]
    rows = [["label", "number"], *zip([*labels, labels[0]], written, strict=True)]
    table = read(as_text(rows, delimiter), continuous="number", similar_labels="keep")
    assert cells(table, "label") == [*labels, labels[0]]
    assert cells(table, "number") == [*numbers, 0.5]


@given(st.decimals(-(10**12), 10**12, places=2), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers(number, marks):
    text = f"{number:,}".translate(str.maketrans(",.", marks))
    assert parse(text, marks[1]) == float(number)


@settings(max_examples=EXAMPLES)
@given(st.text("0123456789.eE+-", max_size=8))
def test_plain_numbers_read_as_python_reads_them(text):
    try:
        assert parse(text) == float(text)
    except ValueError:
        assert math.isnan(parse(text))
