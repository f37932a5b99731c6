"""Drawing a graph."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path

from bnppl.arrays import Floats
from bnppl.graph.dag import Arc
from bnppl.plots.layers import layering, places
from bnppl.plots.style import INK, literal, new_figure, visible

# Lengths are in points, which are also the units of the axes.
_FONT, _HEIGHT, _PADDING, _MARGIN = 9.0, 19.0, 6.0, 10.0
_NODE_GAP, _BEND_GAP, _LAYER_GAP = 10.0, 11.0, 32.0
_PAGE_WIDTH, _LONGEST_NAME = 720.0, 28


@dataclass(frozen=True)
class Style:
    """How a node or a link is drawn. `fill` is for nodes, and `label` for links."""

    color: str = INK
    width: float = 1.0
    dashed: bool = False
    fill: str | None = None
    label: str = ""


@dataclass(frozen=True)
class _Layout:
    """Coordinates are (along a layer, across layers) until `turn` makes them (x, y)."""

    centres: Floats
    halves: Floats  # half of each vertex's box; a bend is as deep as its layer
    routes: list[list[int]]
    turn: slice

    @property
    def extent(self) -> Floats:
        return (self.centres + self.halves).max(axis=0)[self.turn]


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
    layout = _layout(widths + 2 * _PADDING, [(number[a], number[b]) for a, b in links])
    axes = _frame(figure, layout.extent, legend or {}, title)
    for link, route, ports in zip(links, layout.routes, _ports(layout), strict=True):
        style = styles.get(link, Style())
        if link not in styles and link not in arcs:
            style = styles.get(link[::-1], style)
        _draw_link(axes, _curve(layout, route, ports), style, directed=link in arcs)
    for name, centre, half in zip(names, layout.centres, layout.halves, strict=False):
        _draw_node(axes, name, centre[layout.turn], half[layout.turn], styles.get(name, Style()))
    return figure


def _text_width(text: str, size: float = _FONT) -> float:
    font = get_font(findfont(FontProperties()))
    font.set_size(size, 720)
    # A character that the font lacks, such as a Chinese one, is given a full square.
    known = [ord(char) for char in text if font.get_char_index(ord(char))]
    advance = sum(font.load_char(code).linearHoriAdvance for code in known) / 65536 / 10
    return advance + size * (len(text) - len(known))


def _layout(widths: Floats, links: Sequence[tuple[int, int]]) -> _Layout:
    """Top to bottom, unless that is too wide for a page and left to right is narrower."""
    linked = sorted({node for link in links for node in link})
    alone = sorted(set(range(len(widths))) - set(linked))
    # Nodes without links are left out of the layering, and follow in rows of their own.
    vertex = {node: index for index, node in enumerate(linked)}
    graph = layering(len(linked), [(vertex[a], vertex[b]) for a, b in links]) if links else None
    bends = sum(map(len, graph.layers)) - len(linked) if graph else 0
    index = [*linked, *range(len(widths), len(widths) + bends)]
    routes = [[index[v] for v in route] for route in graph.routes] if graph else []
    options = []
    for turn in (slice(None), slice(None, None, -1)):
        halves = np.zeros((len(widths) + bends, 2))
        halves[: len(widths)] = (
            np.column_stack([widths, np.full_like(widths, _HEIGHT)])[:, turn] / 2
        )
        room = 2 * halves[:, 0] + np.where(halves[:, 0] > 0, _NODE_GAP, _BEND_GAP)
        centres = np.zeros_like(halves)
        layers = []
        if graph:
            centres[index, 0] = places(graph, room[index])
            layers = [[index[v] for v in layer] for layer in graph.layers if layer]
        breadth = max((centres[:, 0] + room / 2).max(), np.sqrt(room[alone].sum() * 80))
        layers += _rows(alone, room, breadth, centres[:, 0])
        reached, gap = 0.0, max(_LAYER_GAP, min(breadth / 22, 70))
        for layer in layers:
            half = halves[layer, 1].max()
            centres[layer, 1] = reached + half
            halves[[v for v in layer if v >= len(widths)], 1] = half
            reached += 2 * half + (_NODE_GAP if layer[0] in alone else gap)
        options.append(_Layout(centres, halves, routes, turn))
        if options[-1].extent[0] <= _PAGE_WIDTH:
            break
    return min(options, key=lambda option: option.extent[0])


def _rows(nodes: Sequence[int], room: Floats, breadth: float, along: Floats) -> list[list[int]]:
    """Wrap nodes into rows, and write their places into `along`."""
    rows: list[list[int]] = []
    used = np.inf
    for node in nodes:
        if used + room[node] > breadth:
            rows.append([])
            used = 0.0
        rows[-1].append(node)
        along[node] = used + room[node] / 2
        used += room[node]
    return rows


def _ports(layout: _Layout) -> Floats:
    """Where each link meets its two nodes. Links on one side fan out, so arrowheads stay apart."""
    sides: dict[tuple[int, bool], list[tuple[float, int, int]]] = {}
    for link, route in enumerate(layout.routes):
        for end, (node, beyond) in enumerate((route[:2], route[:-3:-1])):
            side = node, layout.centres[beyond, 1] > layout.centres[node, 1]
            sides.setdefault(side, []).append((layout.centres[beyond, 0], link, end))
    ports = np.zeros((len(layout.routes), 2))
    for (node, _), meeting in sides.items():
        step = min(12.0, 1.7 * layout.halves[node, 0] / len(meeting))
        for rank, (_, link, end) in enumerate(sorted(meeting)):
            ports[link, end] = step * (rank - (len(meeting) - 1) / 2)
    return ports


def _curve(layout: _Layout, route: Sequence[int], ports: Floats) -> Path:
    """Straight through each layer and curved between layers, so that no node is crossed."""
    centres = layout.centres[list(route)]
    centres[[0, -1], 0] += ports
    onward = np.array([0.0, np.sign(centres[-1, 1] - centres[0, 1])])
    reach = layout.halves[list(route), 1:] * onward
    points, codes = [], []
    for step, (here, there) in enumerate(pairwise(range(len(route)))):
        start, stop = centres[here] + reach[here], centres[there] - reach[there]
        pull = onward * abs(stop[1] - start[1]) / 2
        leaving = start + (pull if step else (stop - start) / 6 + pull / 3)
        arriving = stop - (pull if there < len(route) - 1 else (stop - start) / 8 + pull / 2)
        points += [start, leaving, arriving, stop]
        codes += [Path.LINETO if step else Path.MOVETO, *[Path.CURVE4] * 3]
    return Path(np.array(points)[:, layout.turn], codes)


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
        *(2 * half),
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
