"""Parse a regular block of delimited text with Arrow, many times faster than Python can."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bnppl.io.tables.arrow import dictionary_column
from bnppl.io.tables.numerals import PLAIN
from bnppl.io.tables.raw import Batch, Hints, RawColumn

_LABELS = pa.dictionary(pa.int32(), pa.string())


def parse_block(
    text: str, delimiter: str, width: int, first_line: int, hints: Hints
) -> Batch | None:
    """None unless each line is one row that Python's csv module would split in the same way."""
    is_quoted = '"' in text
    spaced_quote = (
        f'{delimiter} "' in text or '  "' in text or '\n "' in text if is_quoted else False
    )
    if spaced_quote or text.startswith((' "', "\ufeff")) or not delimiter.isascii():
        return None
    data = text.encode() if text.endswith("\n") else text.encode() + b"\n"
    names = [str(position) for position in range(width)]
    as_text = hints.plain_numbers | hints.ignored
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data + (delimiter * (width - 1) + "x\n").encode() * is_quoted),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**30),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={n: pa.string() if int(n) in as_text else _LABELS for n in names},
            ),
        )
    except pa.ArrowInvalid:
        return None
    # The added last row is swallowed if a quote was left open, and the count then falls short.
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lines = first_line + np.flatnonzero(np.diff(ends, prepend=-1) > 1)
    if table.num_rows != len(lines) + is_quoted or not len(lines):
        return None
    arrays = (column.combine_chunks()[: len(lines)] for column in table.columns)
    return Batch([_column(array, index, hints) for index, array in enumerate(arrays)], lines)


def _column(array: Any, position: int, hints: Hints) -> RawColumn:
    if position in hints.ignored:
        return RawColumn(np.full(len(array), -1, np.int8))
    if position not in hints.plain_numbers:
        return dictionary_column(array)
    try:
        numbers = array.cast(pa.float64()).to_numpy()
        if np.isfinite(numbers).all():
            return RawColumn(numbers=numbers)
    except pa.ArrowInvalid:
        array = pc.ascii_trim_whitespace(array)
    is_plain = pc.match_substring_regex(array, f"^{PLAIN.pattern}$")
    numbers = pc.if_else(is_plain, array, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    rest = dictionary_column(pc.if_else(is_plain, None, array).dictionary_encode())
    return RawColumn(rest.codes, rest.labels, numbers)
