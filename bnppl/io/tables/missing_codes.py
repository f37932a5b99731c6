"""Values that look like codes for a missing cell, such as 999 among ages."""

import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.retyping import cells_equal, cells_holding
from bnppl.data.spill import pieces
from bnppl.data.table import Categorical, Continuous
from bnppl.io.tables.labels import MISSING_CODE

_NUMERIC_CODE = re.compile(r"-[1789]|-?(?:9+|9+[78]|77+|88+|99+\.99?|3276[78]|214748364[78])")


class Code(NamedTuple):
    label: str
    is_likely: bool  # enough to stop a run; any other gets only a note


def label_codes(column: Categorical, trusted: Collection[str]) -> list[Code]:
    """The labels in `trusted` are known to be states."""
    suspects = [
        state
        for code, state in _suspect_states(column.states)
        if not column.listed and state not in trusted and code in column.values
    ]
    return [Code(state, _is_likely_label(column, state, suspects)) for state in suspects]


@lru_cache(maxsize=1024)
def _suspect_states(states: tuple[str, ...]) -> list[tuple[int, str]]:
    whole = {int(state): state for state in states if re.fullmatch("-?[0-9]{1,9}", state)}
    scale = {n for n, state in whole.items() if not _NUMERIC_CODE.fullmatch(state)}
    scale -= {7, 8} if 9 in whole else set()
    for _ in range(3):  # a scale may run on into them
        scale |= {n for n in whole if n - 1 in scale or n + 1 in scale}
    are_words = 2 * sum(any(map(str.isalpha, state)) for state in states) > len(states)

    def is_code(state: str) -> bool:
        if not _NUMERIC_CODE.fullmatch(state) and not (state in ("7", "8") and 9 in whole):
            return bool(MISSING_CODE.fullmatch(state)) and not (state == "-" and "+" in states)
        is_apart = len(scale) > 1 and not min(scale) <= float(state) <= max(scale)
        return is_apart or len(state) > 2 - are_words

    return [(code, state) for code, state in enumerate(states) if is_code(state)]


def value_range(
    values: Floats, above: float = -np.inf, below: float = np.inf
) -> tuple[float, float]:
    """Of the numbers strictly between two limits. Both ends are NaN if there are none."""
    low = high = np.nan
    for piece in pieces(values):
        inside = (piece > above) & (piece < below) if min(-above, below) < np.inf else True
        low = np.fmin.reduce(piece, initial=low, where=inside)
        high = np.fmax.reduce(piece, initial=high, where=inside)
    return low, high


def _is_likely_label(column: Categorical, state: str, suspects: Collection[str]) -> bool:
    if not _NUMERIC_CODE.fullmatch(state):
        return False  # a word such as "unknown" is an honest state
    code, others = float(state), [x for x in column.states if x not in suspects]
    scale = sorted(int(x) for x in others if re.fullmatch("-?[0-9]{1,9}", x))
    if not scale:  # among words, or beside decimals
        return (code < -1 or code > 90) and not any(re.search("[0-9]", x) for x in others)
    low, high = scale[0], scale[-1]
    if code < 0:
        return code < -1 and (low >= 0 or low - code > high - low)
    if code > 9:
        return code - high > 2 * (high - low) and len(scale) > 1
    # A 9 may end the thin tail of a count. A rating scale has no gaps, and its top is in use.
    is_scale = 1 < len(scale) == high - low + 1 and low in (0, 1) and high <= 5
    at_top = cells_holding(column, high)
    return is_scale and at_top >= 0.05 * len(column.values) and cells_holding(column, code) > 1


def number_codes(column: Continuous, low: float, high: float) -> Iterator[Code]:
    """The customary codes that stand apart from the other numbers, whose ends are given."""
    values, codes = column.values, []
    while _NUMERIC_CODE.fullmatch(f"{low:.15g}"):
        codes.append(low)
        low = value_range(values, above=low)[0]
    while _NUMERIC_CODE.fullmatch(f"{high:.15g}") and high > low:
        codes.append(high)
        high = value_range(values, below=high)[1]
    frequent = max(2, len(values) / 100)
    for code in codes:
        gap, span, cells = max(low - code, code - high), high - low, cells_equal(values, code)
        is_apart, has_odd_sign = gap > max(span / 3, 1), code < 0 <= low
        if abs(code) < 90:  # short codes are often values
            is_likely = code < 0 and (gap > span or (has_odd_sign and code < -1 and cells > 1))
        else:
            is_piled = cells > frequent and (is_apart or abs(code) > 900)
            is_likely = has_odd_sign or is_piled or gap > span / (1 if cells < 2 else 3)
        if is_apart or has_odd_sign or is_likely:
            yield Code(f"{code:.15g}", bool(is_likely))
    # Among wide-ranging numbers, such as incomes, a long code shows only by being frequent.
    for code in (10.0**digits - 1 for digits in range(3, 10) if 10**digits < high):
        if cells_equal(values, code) > frequent:
            yield Code(f"{code:.15g}", False)
