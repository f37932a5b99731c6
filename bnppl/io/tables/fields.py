"""What separates the fields of a text, and its first rows, which may differ in length."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from bnppl.core.errors import InputError
from bnppl.io.tables.header import Row, is_remark
from bnppl.io.tables.options import WHITESPACE

NO_DELIMITER = "\x1f"  # for a file of one column
# Of two that fit, the earlier is taken: commas also occur in numbers, and spaces in labels.
_MARKS = "\t;,|"
_DECLARED = re.compile(r'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)  # by Excel's first line
_MARKDOWN = re.compile(r"(?m)^(?:[|: ]*--[-|: ]*|```\w*)$")  # a table's rule, or a fence
_SAMPLE_LINES = 120

# The header is a row like any other. Rows may differ in length, and an empty cell is "".
Rows = list[list[str]]


def find_delimiter(text: str, skipped_lines: int = 0) -> str:
    """The delimiter of the first run of lines that all have the same number of fields."""
    if declared := _DECLARED.match(text):
        return declared[1]
    head = "".join(islice(_lines(text), skipped_lines, skipped_lines + _SAMPLE_LINES))
    unquoted = re.sub(r'"[^"]*"|\'', "x", head)
    lines = [re.sub(" +", " ", line.strip(" ")) for line in unquoted.split("\n") if line.strip()]
    lines = [line for line in lines if not is_remark(line)] or lines
    sniffer = csv.Sniffer()
    sniffer.preferred = [*_MARKS, WHITESPACE]
    # The sniffer needs regular lines. Short runs serve a short table under a title, and single
    # lines a triangle of numbers.
    for run, candidates in ((10, _MARKS + " "), (3, _MARKS + " "), (1, _MARKS), (1, " ")):
        for start in range(max(1, len(lines) - run + 1)):
            with suppress(csv.Error):
                return sniffer.sniff("\n".join(lines[start : start + run]), candidates).delimiter
    return NO_DELIMITER


def regular(text: str, delimiter: str) -> str:
    """The same rows with one delimiter between fields, and no space before an opening quote."""
    if delimiter == WHITESPACE:
        text = re.sub("  +", " ", text.replace("\t", " ").replace('\\"', '""'))  # as R quotes
        return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")
    if '"' in text and ' "' in text:
        return re.sub(f'(^|[\n{re.escape(delimiter)}]) +"', r'\1"', text)
    return text


def split_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """Each row, with the line on which it starts."""
    lines = (regular(line, delimiter) for line in _lines(text))
    reader, number = csv.reader(lines, delimiter=delimiter), 1
    try:
        for cells in reader:
            yield Row(number, [] if number == 1 and _DECLARED.match(text) else cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {number:,} of {name} has a field of more than {csv.field_size_limit():,} "
            "characters. Is a double quote left open, or is the file no table?"
        ) from error


def rows_of_text(text: str, delimiter: str | None = None, name: str = "the text") -> Rows:
    """The whole of a small text, such as an arc list or a triangle of covariances."""
    text = _MARKDOWN.sub("", text)
    rows = split_rows(text, delimiter or find_delimiter(text), name)
    return [row.cells for row in rows if any(map(str.strip, row.cells))]


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(".*\n|.+", text))
