"""Numbers as people and spreadsheets write them, and which mark is the decimal one."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from bnppl.core.errors import InputError

PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
CURRENCIES = "$€£¥₹₩₽"
# Full-width forms, the minus sign, and the spaces and apostrophes that group digits.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    {"−": "-", "–": "-", "’": "'"} | dict.fromkeys("\xa0\u2009\u202f", " ")
)


def _written(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{other} '])(?:[0-9]{{3}}(?P=gap))*[0-9]{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?:(?P<before>[{CURRENCIES}]) ?(?P<late_sign>-?))?"
        rf"(?P<whole>{grouped}|[0-9]+|(?=[{mark}][0-9]))(?:[{mark}](?P<fraction>[0-9]*))?"
        rf"(?P<exponent>[eE][+-]?[0-9]+)?(?: ?(?P<after>[%{CURRENCIES}]))?"
    )


_WRITTEN = {".": _written(".", ","), ",": _written(",", ".")}


def parse(label: str, mark: str = ".", styles: dict[str, str] | None = None) -> float:
    """The number that a label spells with this decimal mark, or NaN.

    `styles` collects an example of each way of writing that was met.
    """
    if label[:1].isalpha():
        return math.nan
    if PLAIN.fullmatch(label) and (mark == "." or "." not in label):
        value, found = float(label), ["bare"]
    else:
        text = label if label.isascii() else label.translate(_TO_ASCII)
        match = _WRITTEN[mark].fullmatch(text)
        if match is None:
            return math.nan
        signs = match["sign"] + (match["late_sign"] or "")
        if len(signs) > 1 or (match["before"] and match["after"]):
            return math.nan
        digits = re.sub("[^0-9]", "", match["whole"])
        value = float(f"{signs}{digits or 0}.{match['fraction'] or 0}{match['exponent'] or ''}")
        unit = match["before"] or match["after"] or "bare"
        value = value / 100 if unit == "%" else value
        found = [unit, *(["grouped"] if digits != match["whole"] else [])]
        if mark == "," and match["fraction"] is not None:
            found.append("comma")
    if styles is not None and value != 0:
        for style in found:
            styles.setdefault(style, label)
    return value


def is_number(label: str) -> bool:
    return not (math.isnan(parse(label)) and math.isnan(parse(label, ",")))


def evident_mark(labels: Iterable[str]) -> str | None:
    """The decimal mark with which more of these labels are numbers. None if it is a tie."""
    lead = 0
    for label in labels:
        if not label.isdigit():
            lead += math.isnan(parse(label, ",")) - math.isnan(parse(label, "."))
            if abs(lead) > 100:
                break
    return "." if lead > 0 else "," if lead < 0 else None


def common_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark on which all the numeric ones among these columns agree."""
    numeric = (labels for labels in columns if 2 * sum(map(is_number, labels)) > len(labels))
    marks = {evident_mark(labels) for labels in numeric} - {None}
    return marks.pop() if len(marks) == 1 else None


@dataclass
class NumberReader:
    """Reads one column's labels as numbers, and remembers how they were written."""

    column: str
    mark: str | None  # None until an option or a label settles it
    delimiter: str | None
    mark_elsewhere: Callable[[], str | None]
    styles: dict[str, str] = field(default_factory=dict)
    doubt: str | None = None  # why the mark could not be settled

    def read(self, labels: Sequence[str]) -> list[float]:
        if self.mark is None:
            self.mark = evident_mark(labels) or self._customary_mark(labels)
        return [parse(label, self.mark or ".", self.styles) for label in labels]

    def _customary_mark(self, labels: Sequence[str]) -> str | None:
        """For labels such as 1,234 and 1.234, which are numbers with either mark."""
        marked = (label for label in labels if "," in label or "." in label)
        unclear = [label for label in marked if is_number(label)]
        if not unclear:
            return None
        example, elsewhere = unclear[0], self.mark_elsewhere()
        shown = {"," if "," in label else "." for label in unclear}
        mark: str | None = None
        if shown == {","}:
            mark = elsewhere or {",": ".", ";": ","}.get(self.delimiter or "")
        elif shown == {"."}:
            mark = elsewhere if self.delimiter == ";" else None if elsewhere == "," else "."
        if mark is None:
            self.doubt = (
                f"In column {self.column!r}, {example!r} could be {parse(example, '.'):g} or "
                f"{parse(example, ','):g}. Say which mark is the decimal one, with `decimal='.'` "
                "or `decimal=','`"
            )
        return mark or "."

    def notes(self) -> list[str]:
        """How the numbers were read, if not at face value. Raises if that is in doubt."""
        if self.doubt:
            raise InputError(self.doubt)
        units = [style for style in self.styles if style == "%" or style in CURRENCIES]
        clash = [*units, "bare"] if "%" in units and "bare" in self.styles else units
        if len(clash) > 1:
            first, second = (self.styles[style] for style in clash[:2])
            raise InputError(
                f"Column {self.column!r} mixes units: {first!r} and {second!r}. "
                "Write all of its numbers in one unit."
            )
        mark = self.mark or "."
        notes = [
            f"{self.column!r}: {label!r} was read as {parse(label, mark):.15g}."
            + (" `decimal` sets the decimal mark." if style == "grouped" else "")
            for style, label in self.styles.items()
            if style not in ("bare", "comma")
        ]
        if "comma" in self.styles:
            notes.append("Commas in numbers were read as decimal marks. `decimal` sets the mark.")
        return notes
