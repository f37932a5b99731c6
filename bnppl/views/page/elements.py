"""What a page is made of. Elements hold plain text, which the template escapes."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from bnppl.core.text import decimals


class Heading(NamedTuple):
    text: str


class Text(NamedTuple):
    text: str
    lead: str = ""  # in bold, before the text
    soft: bool = False


class Code(NamedTuple):
    text: str
    anchor: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Facts(NamedTuple):
    pairs: Sequence[tuple[str, str]]


class Grid(NamedTuple):
    """`columns` has a letter for each: t (text), w (wide text), n (number) or s (status)."""

    columns: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def tone(self, status: str) -> str:
        return TONES.get(status, "absent")


class Picture(NamedTuple):
    source: str
    width: int
    height: int
    name: str
    caption: str


class Fold(NamedTuple):
    """Closed on the screen, and open in print."""

    summary: str
    elements: Sequence["Element"]


Element = Heading | Text | Code | Bullets | Facts | Grid | Picture | Fold


def minus(text: str) -> str:
    return text.replace("-", "−")


def number(value: float | None, layout: str = ",.4f") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return minus(format(value, layout))


def with_error(value: float, se: float) -> str:
    return " ± ".join(number(each, f",.{decimals(se)}f") for each in (value, se))


Tone = Literal["good", "bad", "unsure", "absent"]
TONES: dict[str, Tone] = {
    "agree": "good",
    "holds": "good",
    "disagree": "bad",
    "violated": "bad",
    "inconclusive": "unsure",
    "major": "bad",
    "minor": "unsure",
}
