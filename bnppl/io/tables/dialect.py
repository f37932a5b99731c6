"""Split text into rows of fields, and work out what separates the fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bnppl.core.errors import InputError
from bnppl.io.tables.layout import Row, is_remark
from bnppl.io.tables.numerals import is_number
from bnppl.io.tables.options import WHITESPACE

# A tie goes to the earlier one: commas also occur inside numbers and names.
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_NO_DELIMITER = "\x1f"  # for a file of one column
_SAMPLE_LINES = 200
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?![^ \t\n])|([^ \t\n]+)')
DECLARED_DELIMITER = re.compile(r'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)


def split_rows(text: str, delimiter: str, first_line: int, source: str) -> Iterator[Row]:
    """The rows of `text`, each with the line on which it starts."""
    lines = io.StringIO(text)
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, first_line):
            yield Row(number, _words(line))
        return
    # The added line stays a row of its own unless a quote is still open.
    ended = io.StringIO(text.removesuffix("\n") + "\n\n")
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    number, last_line = first_line, first_line + ended.getvalue().count("\n")
    try:
        for cells in reader:
            row, number = Row(number, cells), first_line + reader.line_num
            if cells and number >= last_line:
                raise _open_quote(row.number, source)
            yield row
    except csv.Error as error:
        raise InputError(
            f"Line {number:,} of {source} has a field of more than {csv.field_size_limit():,} "
            "characters. Is a double quote left open, or is the file no table?"
        ) from error


def _open_quote(line: int, source: str) -> InputError:
    return InputError(
        f"A double quote in line {line:,} of {source} is never closed. Close or remove it."
    )


def _words(line: str) -> list[str]:
    if '"' not in line and line.isascii():
        return line.split()
    return [
        bare or quoted.replace('""', '"').replace('\\"', '"')
        for quoted, bare in _WORD.findall(line)
    ]


def find_delimiter(text: str) -> str:
    """The delimiter that splits the most lines into the same number of fields."""
    lines = (line for line in io.StringIO(text) if line.strip())
    head = list(islice(lines, _SAMPLE_LINES))
    sample = "".join([line for line in head if not is_remark(line)] or head)
    rows = {d: _sample_rows(sample, d) for d in _DELIMITERS if d in sample or d == WHITESPACE}
    fit = {delimiter: _fit(split) for delimiter, split in rows.items()}
    if not _is_spaced(rows[WHITESPACE], fit):
        del fit[WHITESPACE]
    best = max(fit, key=fit.__getitem__, default=None)
    if best is None or not fit[best] or _is_one_column(rows[best], best):
        return _NO_DELIMITER
    return best


def _sample_rows(sample: str, delimiter: str) -> list[list[str]]:
    rows = []
    try:
        for row in split_rows(sample, delimiter, 1, ""):
            rows += [row.cells] if row.cells else []
    except InputError:
        pass  # the sample may end inside a quote; a real fault is reported when the file is read
    return rows


def _fit(rows: list[list[str]]) -> float:
    """The share of rows that have the usual number of fields, if that is at least two."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    # R leaves the header one field short. Half a row of credit keeps a full header ahead.
    is_short = len(rows[0]) == width - 1 > 1
    return (count + is_short / 2) / len(rows)


def _is_spaced(rows: list[list[str]], fit: dict[str, float]) -> bool:
    """Spaces also occur inside labels and after commas, so they need more evidence."""
    marks = tuple(d for d in fit if d != WHITESPACE and fit[d])
    last = rows[len(rows) // 2] if rows else []
    if any(word.endswith(marks) or word.startswith(marks) for word in last):
        return False
    rival = max((fit[mark] for mark in marks), default=0)
    if rival > 0.5 and len(rows[0]) == 1:
        return False
    return fit[WHITESPACE] > 0.6 and (rival < 0.5 or all(map(_is_one_value, last)))


def _is_one_value(word: str) -> bool:
    return is_number(word) or not re.search("[,;|]", word)


def _is_one_column(rows: list[list[str]], delimiter: str) -> bool:
    """One name above labels with spaces, or above numbers with commas."""
    if len(rows[0]) > 1:
        return False
    if delimiter == ",":
        return all(is_number(",".join(cells)) or len(cells) == 1 for cells in rows[1:])
    if delimiter == WHITESPACE:
        repeats = any(cells == rows[1] for cells in rows[2:])
        return repeats or any(len(cells) == 1 for cells in rows[2:])
    return 2 * sum(len(cells) == 1 for cells in rows) > len(rows) + 1
