"""What a page is made of. Elements hold plain text, which the template escapes."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from bnppl.pages.answers import TONES
from bnppl.plots.style import figure_bytes

_LARGEST_SVG = 400_000  # bytes; beyond this a PNG is smaller and opens faster
_PIXELS_PER_INCH = 104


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
    """`columns` has a letter for each: t for text, n for a number, s for a verdict or status."""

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


Element = Heading | Text | Code | Bullets | Facts | Grid | Picture


def picture(figure: Figure, name: str, caption: str = "") -> Picture:
    """Embedded as an image, in which a browser runs nothing and from which it fetches nothing."""
    kind, image = "svg+xml", figure_bytes(figure, "svg")
    if len(image) > _LARGEST_SVG:
        kind, image = "png", figure_bytes(figure, "png")
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return Picture(source, width, height, name, caption)
