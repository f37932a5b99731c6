"""Figures as elements of a page."""

import base64

from matplotlib.figure import Figure

from bnppl.views.figures.style import figure_bytes
from bnppl.views.page.elements import Picture

_LARGEST_SVG = 400_000  # bytes; beyond this a PNG is smaller and opens faster
_PIXELS_PER_INCH = 104


def picture(figure: Figure, name: str, caption: str = "") -> Picture:
    """Embedded as an image, in which a browser runs nothing and from which it fetches nothing."""
    kind, image = "svg+xml", figure_bytes(figure, "svg")
    if len(image) > _LARGEST_SVG:
        kind, image = "png", figure_bytes(figure, "png")
    width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return Picture(source, width, height, name, caption)
