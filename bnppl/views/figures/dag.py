"""Drawing a graph."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path

from bnppl.core.arrays import Floats
from bnppl.graph import Arc
from bnppl.views.figures.geometry import arrange
from bnppl.views.figures.style import INK, literal, new_figure, visible

# Lengths are in points, which are also the units of the axes.
_FONT, _HEIGHT, _PADDING, _MARGIN = 9.0, 19.0, 6.0, 10.0
_LONGEST_NAME = 28


@dataclass(frozen=True)
class Style:
    """How a node or a link is drawn. `fill` is for nodes, and `label` for links."""

    color: str = INK
    width: float = 1.0
    dashed: bool = False
    fill: str | None = None
    label: str = ""


def draw_dag(
    nodes: Iterable[str],
    arcs: Iterable[Arc],
    edges: Iterable[Arc] = (),
    styles: Mapping[Any, Style] | None = None,
    *,
    legend: Mapping[str, Style] | None = None,
    title: str = "",
) -> Figure:
    """Draw arcs with arrowheads and edges without, in layers, on a figure sized to fit.

    The keys of `styles` are nodes and `(tail, head)` pairs. Arcs may form cycles. Names are
    drawn as they are, so they must not pass through `literal` first.
    """
    names, arcs, styles = list(nodes), list(arcs), styles or {}
    links = [*arcs, *edges]
    number = {name: index for index, name in enumerate(names)}
    figure = new_figure()
    figure.set_layout_engine("none")
    widths = np.array([_text_width(visible(name, _LONGEST_NAME)) for name in names])
    sizes = np.column_stack([widths + 2 * _PADDING, np.full(len(names), _HEIGHT)])
    geometry = arrange(sizes, [(number[tail], number[head]) for tail, head in links])
    axes = _frame(figure, geometry.extent, legend or {}, title)
    for index, (link, curve) in enumerate(zip(links, geometry.curves, strict=True)):
        directed = index < len(arcs)
        style = styles.get(link) or (None if directed else styles.get(link[::-1]))
        _draw_link(axes, curve, style or Style(), directed)
    for name, centre, size in zip(names, geometry.centres, sizes, strict=True):
        _draw_node(axes, name, centre, size / 2, styles.get(name, Style()))
    return figure


def _text_width(text: str, size: float = _FONT) -> float:
    font = get_font(findfont(FontProperties()))
    font.set_size(size, 720)
    # A character that the font lacks, such as a Chinese one, is given a full square.
    known = [ord(char) for char in text if font.get_char_index(ord(char))]
    advance = sum(font.load_char(code).linearHoriAdvance for code in known) / 65536 / 10
    # Fitting letters to whole pixels widens them a little.
    return 1.04 * advance + size * (len(text) - len(known))


def _draw_link(axes: Axes, curve: Path, style: Style, directed: bool) -> None:
    points = np.array(curve.vertices)
    if directed:
        tip, size = points[-1].copy(), 5 + style.width
        heading = (tip - points[-2]) / np.hypot(*(tip - points[-2]))
        base, wing = tip - size * heading, np.array([-heading[1], heading[0]]) * size * 0.42
        axes.add_artist(Polygon([tip, base + wing, base - wing], color=style.color, linewidth=0))
        points[-2:] -= 0.9 * size * heading
    axes.add_artist(PathPatch(Path(points, curve.codes), fill=False, **_stroke(style)))
    if style.label:
        middle = len(points) // 8 * 4
        x, y = np.array([1, 3, 3, 1]) @ points[middle : middle + 4] / 8
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.9}
        axes.text(x, y, literal(style.label), size=7, ha="center", va="center", bbox=backing)


def _draw_node(axes: Axes, name: str, centre: Floats, half: Floats, style: Style) -> None:
    box = FancyBboxPatch(
        tuple(centre - half),
        2 * half[0],
        2 * half[1],
        boxstyle="round,pad=0,rounding_size=4",
        facecolor=style.fill or "white",
        zorder=2,
        **_stroke(style),
    )
    axes.add_artist(box)
    x, y = centre
    axes.text(x, y + 0.36 * _FONT, literal(name, _LONGEST_NAME), size=_FONT, ha="center", color=INK)


def _stroke(style: Style) -> dict[str, Any]:
    dashes = (0, (4, 2)) if style.dashed else "solid"
    return {"edgecolor": style.color, "linewidth": style.width, "linestyle": dashes}


def _frame(figure: Figure, extent: Floats, legend: Mapping[str, Style], title: str) -> Axes:
    """Size the figure to the drawing, with the title above it and the legend below."""
    entry = max((_text_width(label) + 50 for label in legend), default=1.0)
    width = max(extent[0], entry, _text_width(title, 11), 120) + 2 * _MARGIN
    columns = int(width // entry)
    top = _MARGIN + (22 if title else 0)
    height = top + extent[1] + _MARGIN + (8 + 15 * -(-len(legend) // columns) if legend else 0)
    figure.set_size_inches(width / 72, height / 72)
    axes = figure.add_axes((0, 0, 1, 1))
    left = (extent[0] - width) / 2
    axes.set(xlim=(left, left + width), ylim=(height - top, -top))
    axes.set_axis_off()
    if title:
        axes.text(extent[0] / 2, -14, literal(title), size=11, ha="center")
    if legend:
        handles = [
            Patch(facecolor=style.fill, **_stroke(style))
            if style.fill
            else Line2D([], [], color=style.color, lw=style.width, ls=_stroke(style)["linestyle"])
            for style in legend.values()
        ]
        labels = [literal(label) for label in legend]
        axes.legend(handles, labels, loc="lower center", ncols=columns, frameon=False, fontsize=9)
    return axes
