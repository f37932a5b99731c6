"""Layered graph layout, after Gansner, Koutsofios, North and Vo (1993).

Nodes get layers that keep links short, an order in each layer that avoids crossings, and then
positions that keep links straight. A link that spans several layers bends once in each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bnppl.core.arrays import Floats

Link = tuple[int, int]

# With more bends than this, layers make a tangle.
_MAX_BENDS = 1200
# Vertices visited, over all restarts of the ordering.
_ORDERING_BUDGET = 2500
_SWEEPS = 6


@dataclass(frozen=True)
class Layering:
    """Vertices are the nodes, numbered from 0, and then the bends."""

    nodes: int
    layers: list[list[int]]
    routes: list[list[int]]  # the vertices of each link, from its first node to its second


def layering(nodes: int, links: Sequence[Link]) -> Layering | None:
    """Links point down, unless they close a cycle. None without links, or with too many."""
    if not links:
        return None
    downward = _without_cycles(nodes, links)
    depth = _depths(nodes, downward)
    if sum(depth[low] - depth[high] - 1 for high, low in downward) > _MAX_BENDS:
        return None
    routes = []
    for high, low in downward:
        between = range(depth[high] + 1, depth[low])
        routes.append([high, *range(len(depth), len(depth) + len(between)), low])
        depth.extend(between)
    layers = _ordered(depth, [step for route in routes for step in pairwise(route)])
    routes = [r if r[0] == link[0] else r[::-1] for r, link in zip(routes, links, strict=True)]
    return Layering(nodes, layers, routes)


def positions(graph: Layering, sizes: Floats) -> Floats:
    """The centre of each vertex along its layer, given the room that each one needs."""
    steps = [step for route in graph.routes for step in pairwise(route)]
    neighbours = [pair for layer in graph.layers for pair in pairwise(layer)]
    count = len(sizes)
    slant, slack = _differences(steps, count), sparse.identity(len(steps))
    apart = _differences(neighbours, count)
    stiffness = np.array([(1, 2, 6)[sum(v >= graph.nodes for v in step)] for step in steps])
    gaps = np.array([(sizes[left] + sizes[right]) / 2 for left, right in neighbours])
    # The last variable is the total breadth, which also costs something.
    within = [sparse.identity(count), None, -np.ones((count, 1))]
    constraints = sparse.bmat(
        [[slant, -slack, None], [-slant, -slack, None], [-apart, None, None], within]
    )
    limits = np.concatenate([np.zeros(2 * len(steps)), -gaps, -sizes / 2])
    bounds = [(size / 2, None) for size in sizes] + [(0, None)] * (len(steps) + 1)
    # The optimum is rarely unique. Midway between its two extremes, a parent is centred.
    costs = (
        np.concatenate([np.full(count, lean), stiffness, [1 + len(steps) / 4]])
        for lean in (1e-4, -1e-4)
    )
    extremes = [linprog(cost, constraints, limits, bounds=bounds).x[:count] for cost in costs]
    return np.mean(extremes, axis=0)


def _differences(pairs: Sequence[Link], count: int) -> sparse.csr_array:
    """The matrix whose rows give x[second] − x[first]."""
    rows = np.repeat(np.arange(len(pairs)), 2)
    entries = (np.tile([-1.0, 1.0], len(pairs)), (rows, np.array(pairs, int).ravel()))
    return sparse.csr_array(entries, shape=(len(pairs), count))


def _without_cycles(nodes: int, links: Sequence[Link]) -> list[Link]:
    if nx.is_directed_acyclic_graph(nx.DiGraph(list(links))):
        return list(links)
    graph, kept = nx.empty_graph(nodes, nx.DiGraph), []
    for tail, head in links:
        kept.append((head, tail) if nx.has_path(graph, head, tail) else (tail, head))
        graph.add_edge(*kept[-1])
    return kept


def _depths(nodes: int, links: Sequence[Link]) -> list[int]:
    """Layers of least total link length. The constraints are unimodular, so these are whole."""
    length = _differences(links, nodes)
    cost = length.sum(axis=0) + 0.1 / nodes
    return [round(d) for d in linprog(cost, -length, -np.ones(len(links)), method="highs-ds").x]


def _ordered(depth: Sequence[int], steps: Sequence[Link]) -> list[list[int]]:
    """The order with the fewest crossings that barycentre sweeps find, from a few starts."""
    above: list[list[int]] = [[] for _ in depth]
    below: list[list[int]] = [[] for _ in depth]
    for high, low in steps:
        above[low].append(high)
        below[high].append(low)
    layers: list[list[int]] = [[] for _ in range(max(depth) + 1)]
    for vertex, level in enumerate(depth):
        layers[level].append(vertex)
    best, fewest, rng = layers, np.inf, np.random.default_rng(0)
    position = {vertex: index for layer in layers for index, vertex in enumerate(layer)}
    for _ in range(min(30, 1 + _ORDERING_BUDGET // len(depth))):
        for sweep in range(_SWEEPS):
            fixed = below if sweep % 2 else above
            for layer in layers[::-1] if sweep % 2 else layers:
                layer.sort(key=lambda v: _barycentre(fixed[v] or [v], position))
                position.update((vertex, index) for index, vertex in enumerate(layer))
            for layer in layers:
                _swap_neighbours(layer, position, (above, below))
            crossings = sum(_crossings(layer, position, below) for layer in layers)
            if crossings < fewest:
                best, fewest = [list(layer) for layer in layers], crossings
            if not crossings:
                return best
        layers = [rng.permutation(layer).tolist() for layer in layers]
        position = {vertex: index for layer in layers for index, vertex in enumerate(layer)}
    return best


def _barycentre(vertices: Sequence[int], position: dict[int, int]) -> float:
    return sum(position[vertex] for vertex in vertices) / len(vertices)


def _swap_neighbours(
    layer: list[int], position: dict[int, int], sides: Sequence[list[list[int]]]
) -> None:
    for index in range(len(layer) - 1):
        left, right = layer[index : index + 2]
        gain = sum(
            (position[a] > position[b]) - (position[a] < position[b])
            for side in sides
            for a in side[left]
            for b in side[right]
        )
        if gain > 0:
            layer[index : index + 2] = right, left
            position[right], position[left] = index, index + 1


def _crossings(layer: Sequence[int], position: dict[int, int], below: list[list[int]]) -> int:
    ends = np.array([end for vertex in layer for end in sorted(position[v] for v in below[vertex])])
    return sum(int((ends[:index] > end).sum()) for index, end in enumerate(ends))
