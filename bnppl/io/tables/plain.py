"""Columns in memory that are already typed, and so ordinary that a survey would find nothing."""

import re

import numpy as np

from bnppl.data.table import Categorical, Column, Continuous
from bnppl.io.tables.raw import RawColumn
from bnppl.io.tables.survey import FEW_VALUES

_WORD = re.compile(r"[A-Za-z0-9][A-Za-z0-9_]*")
_SAMPLE = 32
_MAX_STATES = 127  # a code fits in a byte


def plain_column(raw: RawColumn) -> Column | None:
    """A copy of the column, unless it might earn a note or an error, or its type is in doubt."""
    if raw.numbers is None:
        return _plain_states(raw)
    return _plain_numbers(raw.numbers) if raw.codes is None else None


def _plain_states(raw: RawColumn) -> Column | None:
    """Declared states that are distinct words, none of them unseen or seen only once."""
    labels, codes = raw.labels, raw.codes
    if codes is None or not raw.declared or not 0 < len(labels) <= _MAX_STATES:
        return None
    if len(set(map(str.lower, labels))) < len(labels):
        return None
    values = codes.astype(np.int8)
    cells = values.tobytes()  # which can be searched from both ends, up to the first match
    for code, label in enumerate(labels):
        if not _WORD.fullmatch(label) or cells.find(code) == cells.rfind(code):
            return None
    return Categorical(values, tuple(labels), ordered=raw.ordered)


def _plain_numbers(numbers: np.ndarray) -> Column | None:
    """Finite floats, with fractions and too many values to be codes."""
    if numbers.dtype != float or not np.isfinite(numbers).all():
        return None
    sample = set(numbers[:: max(1, len(numbers) // _SAMPLE)].tolist())
    if len(sample) <= FEW_VALUES or all(map(float.is_integer, sample)):
        return None
    return Continuous(numbers.copy())
