"""Labels: their clean spelling, the ones that mean "missing", and the ones that look alike."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

MAX_STATES = 10_000
# Whole numbers with at most this many values are categorical unless the user says otherwise.
FEW_VALUES = 10

# Missing in every column. "None", "Na" and "null" are someone's real labels, so they are not here.
MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "<NA>", "#N/A"})
# Missing among numbers, in any letter case.
MISSING_NUMBER = frozenset(
    {"na", "n/a", "n.a.", "nan", "null", "\\n", "?", ".", "*", "-", "--", "–", "—"}
)
# Among labels these stay states, with a note.
MISSING_CODE = re.compile(
    r"#?n[./ ]?a\.?|<na>|nan|null|\\n|missing|unknown|refused|don't know|[?.*–—]|--?|\.[a-z]", re.I
)
INFINITY = re.compile(r"[+\-−]?(?:inf|infinity|∞|1\.#inf)", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|#{3,})")
TOTAL = re.compile(r"(?:grand |overall )?(?:totals?|sum|summe|gesamt|totale|totaal):?", re.I)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[+-]\d\d:?\d\d))?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?/\d\d?/\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}|-?\d+ days?,?"
)
DATE = re.compile(rf"(?:{_DAY})[t ]\+?{_TIME}|(?!-?\d+ day)(?:{_DAY})|{_TIME}", re.IGNORECASE)

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u2060\ufeff\x1a"))
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|</?[a-z]{1,6} ?/?>|&nbsp;|\s")


def spell(number: Any) -> str:
    """A number as a label: whole numbers have no point, and NaN is empty."""
    if number != number:
        return ""
    is_whole = -1e16 < float(number) < 1e16 and number == int(number)
    return str(int(number) if is_whole else number)


def as_text(cell: Any) -> str:
    """Any cell of a frame or a sheet as a label, which is empty for a missing cell."""
    if type(cell) is str:
        return cell
    if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float | np.floating):
        return spell(cell)
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        # The variables that an experiment set may come as a collection.
        return ";".join(sorted(map(str, cell.flat if isinstance(cell, np.ndarray) else cell)))
    return str(cell)


def clean(label: str) -> str:
    """A label without the differences that cannot be seen."""
    if label.isascii() and label.isprintable():
        return label.strip()
    return unicodedata.normalize("NFC", label.translate(_INVISIBLE)).strip()


def spacing_key(label: str) -> str:
    return " ".join(label.split())


def likeness_key(label: str) -> str:
    """Equal for labels that differ only by case, spacing, width, mark-up or a final period."""
    key = _DECORATION.sub("", unicodedata.normalize("NFKC", label).casefold())
    while len(key) > 2 and key[0] == key[-1] and key[0] in "*_`'\"" and key.strip(key[0]):
        key = key[1:-1]
    if len(label) == len(key) == 2 and key[0] == key[1] and key.isalpha():
        return label  # the genotypes AA, Aa and aa
    return key.rstrip(".") or label


def alike(labels: Iterable[str], key: Callable[[str], object]) -> list[list[str]]:
    """The groups of two or more labels with equal keys."""
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]
