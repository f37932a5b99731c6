"""What separates the fields of a text, and its first rows, which may differ in length."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, islice

from bnppl.core.errors import InputError
from bnppl.io.tables.header import Row, is_remark
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.options import WHITESPACE

NO_DELIMITER = "\x1f"  # for a file of one column
# Of two that fit, the earlier is taken: commas also occur in numbers and labels.
_MARKS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)  # by Excel's first line
_MARKDOWN = re.compile(r"(?m)^(?:[|: ]*--[-|: ]*|```\w*)$")  # a table's rule, or a fence
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"'  # a quote opens a cell only at its start
_SAMPLE_LINES = 120

# The header is a row like any other. Rows may differ in length, and an empty cell is "".
Rows = list[list[str]]


def find_delimiter(text: str, skipped_lines: int = 0) -> str:
    """The delimiter of the first run of lines that all have the same number of fields."""
    if declared := _DECLARED.match(text):
        return declared[1]
    head = "".join(islice(_lines(text), skipped_lines, skipped_lines + _SAMPLE_LINES))
    lines = [_outline(line) for line in re.sub(_QUOTED, "x", head).split("\n") if line.strip()]
    lines = list(dropwhile(is_remark, lines)) or lines
    has_runs_of_tabs = any("\t\t" in line.strip() for line in lines)
    if has_runs_of_tabs and len({len(line.split()) for line in lines}) == 1:
        return WHITESPACE  # the columns are aligned with tabs
    # The sniffer needs regular lines. Short runs serve a short table under a title, and single
    # lines a triangle of numbers. Spaces come last, since they also occur in titles and labels.
    lower_half = lines[-max(3, len(lines) // 2) :]
    runs = [*_runs(lines, 10), *_runs(lower_half, 3)]
    usual = [x for x in _MARKS if sum(x in line for line in lower_half) >= 0.8 * len(lower_half)]
    single = sorted(lower_half, key=len, reverse=True)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_MARKS)
    for samples, marks in ((runs + single, usual), (runs, " "), (single, _MARKS), (single, " ")):
        for sample in samples if marks else ():
            with suppress(csv.Error):
                return sniffer.sniff(sample, "".join(marks)).delimiter
    return NO_DELIMITER


def _outline(line: str) -> str:
    """A line without the spaces and commas that surely separate nothing."""
    line = re.sub(r" *([,;|\t]) *", r"\1", re.sub(" +", " ", line.strip(" "))).replace("'", "")
    words = line.split(" ")
    if len(words) > 1 and all(is_number(word) for word in words if "," in word):
        return line.replace(",", ".")
    return line


def _runs(lines: list[str], length: int) -> Iterator[str]:
    for start in range(max(1, len(lines) - length + 1)):
        yield "\n".join(lines[start : start + length])


def regular(text: str, delimiter: str) -> str:
    """The same rows with one delimiter between fields, and nothing before an opening quote."""
    text = text.replace("\n\ufeff", "\n")  # where files were joined
    if delimiter == WHITESPACE:
        text = text.replace('\\"', '""')  # as R quotes
        if "  " in text or "\t" in text:
            text = re.sub(f"({_QUOTED})|[ \t]+", lambda match: match[1] or " ", text)
        return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")
    if '"' in text and any(f'{before} "' in text for before in (delimiter, " ", "\n")):
        return re.sub(f'(^|[\n{re.escape(delimiter)}]) *("(?:[^"]|"")*+")', r"\1\2", text)
    return text


def split_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """Each row, with the line on which it starts."""
    lines = (regular(line, delimiter) if delimiter == WHITESPACE else line for line in _lines(text))
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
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
