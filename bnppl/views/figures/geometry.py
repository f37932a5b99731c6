"""Where the boxes and links of a graph go. Lengths are in points, and y runs down."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.path import Path

from bnppl.core.arrays import Floats
from bnppl.views.figures.layers import Link, layering, positions

_NODE_GAP, _BEND_GAP, _LAYER_GAP, _PAGE_WIDTH = 10.0, 11.0, 32.0, 720.0


@dataclass(frozen=True)
class Geometry:
    centres: Floats
    curves: list[Path]  # cubic segments, from the edge of one box to the edge of the other
    extent: Floats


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


def arrange(sizes: Floats, links: Sequence[Link]) -> Geometry:
    """Place boxes of these (width, height) sizes in layers, or on a ring if links are too many."""
    layout = _layout(sizes, links)
    if layout is None:
        return _ring(sizes, links)
    curves = [_curve(layout, *link) for link in zip(layout.routes, _ports(layout), strict=True)]
    return Geometry(layout.centres[: len(sizes), layout.turn], curves, layout.extent)


def _ring(sizes: Floats, links: Sequence[Link]) -> Geometry:
    """Links are chords between the inner sides of boxes, which lie outside the ring."""
    angles = 2 * np.pi * np.arange(len(sizes)) / len(sizes)
    outward = np.column_stack([np.sin(angles), -np.cos(angles)])
    rim = outward * (sizes[:, 0].max() + _NODE_GAP) / (2 * np.sin(np.pi / len(sizes)))
    centres = rim + np.sign(outward.round(9)) * sizes / 2
    corner = (centres - sizes / 2).min(axis=0)
    codes = [Path.MOVETO, *[Path.CURVE4] * 3]
    curves = [Path(np.linspace(rim[tail], rim[head], 4) - corner, codes) for tail, head in links]
    return Geometry(centres - corner, curves, (centres + sizes / 2).max(axis=0) - corner)


def _layout(sizes: Floats, links: Sequence[Link]) -> _Layout | None:
    """Top to bottom, unless that is too wide for a page and left to right is narrower."""
    linked = sorted({node for link in links for node in link})
    alone = sorted(set(range(len(sizes))) - set(linked))
    # Nodes without links are left out of the layering, and follow in rows of their own.
    vertex = {node: index for index, node in enumerate(linked)}
    graph = layering(len(linked), [(vertex[a], vertex[b]) for a, b in links])
    if links and graph is None:
        return None
    bends = sum(map(len, graph.layers)) - len(linked) if graph else 0
    index = [*linked, *range(len(sizes), len(sizes) + bends)]
    routes = [[index[v] for v in route] for route in graph.routes] if graph else []
    options = []
    for turn in (slice(None), slice(None, None, -1)):
        halves = np.zeros((len(sizes) + bends, 2))
        halves[: len(sizes)] = sizes[:, turn] / 2
        room = 2 * halves[:, 0] + np.where(halves[:, 0] > 0, _NODE_GAP, _BEND_GAP)
        centres = np.zeros_like(halves)
        layers = []
        if graph:
            centres[index, 0] = positions(graph, room[index])
            layers = [[index[v] for v in layer] for layer in graph.layers if layer]
        breadth = max((centres[:, 0] + room / 2).max(), np.sqrt(room[alone].sum() * 80))
        layers += _rows(alone, room, breadth, centres[:, 0])
        reached, gap = 0.0, max(_LAYER_GAP, min(breadth / 22, 70))
        for layer in layers:
            half = halves[layer, 1].max()
            centres[layer, 1] = reached + half
            halves[[v for v in layer if v >= len(sizes)], 1] = half
            reached += 2 * half + (_NODE_GAP if layer[0] in alone else gap)
        options.append(_Layout(centres, halves, routes, turn))
        if options[-1].extent[0] <= _PAGE_WIDTH:
            break
    return min(options, key=lambda option: option.extent[0])


def _rows(nodes: Sequence[int], room: Floats, breadth: float, along: Floats) -> list[list[int]]:
    """Wrap nodes into rows, and write their positions into `along`."""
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
