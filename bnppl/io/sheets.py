"""CSV files that a spreadsheet opens without running anything."""

from __future__ import annotations

import csv
import math
import os
import re
from typing import TYPE_CHECKING

from bnppl.core.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _cell(value: object) -> object:
    """A leading apostrophe makes a spreadsheet take the rest as text."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table atomically, in UTF-8 and at full precision. Only a named index is kept."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        # Text is quoted, so that a label's semicolon or tab cannot start a cell of its own.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(map(_cell, frame.columns))
        writer.writerows(map(_cell, row) for row in cells.itertuples(index=False, name=None))
