"""Recognise a last row that holds the sums or the means of the rows above it."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.spill import pieces
from bnppl.io.tables.labels import MISSING, TOTAL
from bnppl.io.tables.source import Source
from bnppl.io.tables.survey import Survey

_TITLE = re.compile(rf"{TOTAL.pattern}|(?:all|overall|means?|average|avg):?", re.IGNORECASE)
_ROUNDING = 0.004  # of a sum, or of the standard deviation about a mean
_CLEAR = 1e-4  # the chance below which an observation is not believed to fit so well
_MOST_COLUMNS = 50


class Clue(NamedTuple):
    """What one column's last cell says about its row."""

    kind: Literal["sum", "mean", "title", "blank", "observation", "nothing"]
    chance: float = 1.0  # roughly, that an observation's cell would look so


def leave_out_summary(source: Source, columns: Iterable[Survey]) -> None:
    """Leave out the last row if the columns show it to be a summary."""
    judged = _verdict(map(_clue, columns))
    if judged == "unclear":
        source.notes.append(
            f"The last row ({source.place(-1)}) counts as an observation, though it may hold the "
            "sum of the numbers above it. Delete it if it does."
        )
    if judged == "summary":
        source.omissions.append(
            f"Left out the last row ({source.place(-1)}), which holds the sums or means of the "
            "rows above it."
        )
        source.leave_out(source.rows[-1])


def _verdict(clues: Iterable[Clue]) -> Literal["summary", "unclear", "observation"]:
    """Takes only as many clues as it needs, which is two for most tables."""
    fits, sums, misfits, chance = 0, 0, 0, 1.0
    for clue in islice(clues, _MOST_COLUMNS):
        fits += clue.kind in ("sum", "mean")
        sums += clue.kind == "sum"
        misfits += clue.kind == "observation"
        chance *= clue.chance
        if misfits > 1 + fits / 4:  # one may be a row number that was filled down too far
            return "observation"
    # The centre point of a designed experiment holds means too, in all but its response.
    if (sums > misfits or (fits and not misfits)) and chance < _CLEAR * 0.1**misfits:
        return "summary"
    return "unclear" if sums > 0 and chance < 0.01 else "observation"


def _clue(column: Survey) -> Clue:
    text = column.last_label
    if text and not re.search(r"\d", text):
        if column.tally[text] > 1:
            return Clue("nothing" if text in MISSING else "observation")
        if _TITLE.fullmatch(text):
            return Clue("title", 1e-3)
        return Clue("blank", 0.05) if text in MISSING else Clue("nothing")
    numbers = column.cells(column.value, np.float64("nan"))
    if np.isfinite(numbers[-1]):
        return _number_clue(pieces(numbers[:-1]), float(numbers[-1]))
    is_only_gap = not text and sum(column.tally.values()) == len(numbers) - 1 > 0
    return Clue("blank", 0.05) if is_only_gap else Clue("nothing")


@np.errstate(all="ignore")
def _number_clue(above: Iterable[Floats], last: float) -> Clue:
    cells, offset, squares, recurs, lower = 0, 0.0, 0.0, False, 0
    are_whole = True
    for piece in above:
        distances = piece[np.isfinite(piece)] - last
        cells += len(distances)
        offset += distances.sum()
        squares += float(distances @ distances)
        recurs = recurs or not distances.all()
        are_whole = are_whole and not (np.floor(piece) < piece).any()
        lower += int((distances < 0).sum())
    if cells < 3 or not squares:
        return Clue("nothing")
    gap, spread = abs(offset / cells), np.sqrt(squares / cells)
    error = abs(offset + (cells - 1) * last)  # of `last` as the sum
    if error <= _ROUNDING * abs(last) and not recurs:
        is_exact = error <= 1e-9 * abs(last)
        is_extreme = lower in (0, cells)
        if is_exact and is_extreme and cells >= 10:
            return Clue("sum", 1e-5)
        return Clue("sum", 1e-3 if cells >= 5 else 0.02)
    # A mean may be rounded to the digits that it shows.
    decimals = len(f"{last:.10f}".rstrip("0").partition(".")[2])
    rounding = 0.5 * 10.0**-decimals
    if gap > max(rounding, _ROUNDING * spread) or gap > 0.05 * spread:
        return Clue("nothing" if error == 0 else "observation")
    if recurs or cells < 5:
        return Clue("nothing")
    if are_whole and decimals:
        return Clue("mean", 3e-3)
    return Clue("mean", max(1e-5, min(1, max(rounding, gap) / spread)))
