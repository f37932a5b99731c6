"""Find the column that says how many observations each row stands for."""

import math
import re

import numpy as np

from bnppl.data.names import name_words
from bnppl.data.retyping import are_counts, numbers_in
from bnppl.data.statistics import distinct_rows
from bnppl.data.table import Categorical, Table

_CASE_WEIGHT = re.compile(
    r"(?:case|sampl(?:e|ing)|samp|survey|svy|design|freq(?:uency)?|prob(?:ability)?|population"
    r"|analytic|post ?strat\w*|raking|ipt?) ?(?:weights?|wg?h?t)|[pfd] ?weight|pwgtp?"
    r"|num ?cases|fnlwgt|finalwt|(?:per|hh|asec|llcp)wt|wtfinl|wtssall|pspwght|anweight"
    r"|wt(?:mec|int) ?\d ?yr"
)
_FREQUENCY = re.compile(r"freq|frequency|counts?|n|n ?obs")
# These are as often outcomes, so they are never taken as counts unasked.
_MAYBE_FREQUENCY = re.compile(r"cases|num|number|weights?|wt|w")
# In a designed experiment each combination occurs once too, and a count is its outcome.
_REPLICATE = re.compile(r"block|plot|rep|replicate|batch|plate|trap|quadrat|transect")
_MOST_CELLS = 2_000_000  # of the first rows, among which equal ones are sought


def weight_column(table: Table) -> tuple[str | None, bool]:
    """The column of frequencies or case weights, and whether it is frequencies beyond doubt."""
    for name in (*table.names, *table.unreadable):
        words = name_words(name)
        is_declared = _CASE_WEIGHT.fullmatch(words)
        if not (is_declared or _FREQUENCY.fullmatch(words) or _MAYBE_FREQUENCY.fullmatch(words)):
            continue
        head = table.take(slice(_MOST_CELLS // len(table.names)))
        numbers = numbers_in(head.columns[name]) if name in head.columns else np.array([np.nan])
        if is_declared and (numbers > 0).any() and (numbers != 1).any():
            return name, False
        others = [other for other in table.names if other != name]
        if not others or numbers.max(initial=0) <= 1:
            continue
        if len(words) == 1 and chr(ord(words) - 1) in map(str.lower, others):
            continue  # the columns are lettered
        is_clear = _judge(head, words, others)
        if not are_counts(numbers):
            if is_clear:  # a frequency table with a faulty cell
                return name, False
        elif is_clear is not None:
            return name, is_clear and head.stored_rows == table.stored_rows
    return None, False


def _judge(table: Table, words: str, others: list[str]) -> bool | None:
    """True for a frequency table, False for what may be one, and None for observations."""
    rows = table.stored_rows
    codes = np.column_stack([table.grouping(name).values.astype(int) + 1 for name in others])
    tallies = [tally[tally > 0] for tally in map(np.bincount, codes.T)]
    are_labels = all(isinstance(table.columns[name], Categorical) for name in others)
    # The factors of a cross-table repeat their levels, which a measurement need not.
    is_crossed = all(2 * len(tally) <= rows + 1 for tally in tallies)
    is_one_way = len(others) == 1 and are_labels
    if not is_crossed and not is_one_way:
        return False if words == "freq" else None
    if len(distinct_rows(codes)[0]) < rows:
        return False if words == "freq" or (words == "frequency" and are_labels) else None
    # Rows of many columns are distinct by chance.
    equal_pairs = rows**2 / 2 * math.prod(((tally / rows) ** 2).sum() for tally in tallies)
    is_by_design = equal_pairs >= min(5, rows / 4)
    if _MAYBE_FREQUENCY.fullmatch(words):
        return False if is_by_design and are_labels and is_crossed else None
    if is_by_design:
        # Counts on a grid of numbers, such as plots in rows and columns, may be the outcome.
        is_numeric = all(table.columns[name].guess for name in others) and words != "freq"
        if words != "freq" and any(_REPLICATE.fullmatch(name_words(name)) for name in others):
            return False
        return are_labels and not table.identifiers and not (is_numeric and len(others) <= 2)
    return False if words == "freq" or (are_labels and words != "n") else None
