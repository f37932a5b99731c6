"""Figures of a posterior over structures."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bnppl.search.convergence import shown_rhat
from bnppl.search.results import Structures, probabilities
from bnppl.views.figures.dag import Style, draw_dag
from bnppl.views.figures.style import BLUE, ORANGE, RED, literal, new_figure
from bnppl.views.links import is_among

BANDS = (
    (0.95, "adjacent with probability ≥ 0.95", Style(BLUE, 1.6)),
    (0.5, "adjacent, 0.5 to 0.95", Style(ORANGE, 1.3)),
    (0.0, "adjacent, below 0.5", Style(RED, 1.1, dashed=True)),
)
_MAX_LABELS = 60
_NOT_ALLOWED = "#b8b2a7"


def figures(result: Structures) -> dict[str, Figure]:
    drawn = {"best_class": _best_class(result), "arc_probabilities": _arc_matrix(result)}
    if result.diagnostics is not None:
        drawn["chains"] = figure = new_figure(height=3.2)
        axes = figure.subplots()
        axes.plot(result.diagnostics.log_posterior.T, linewidth=0.6, alpha=0.8)
        rhat = shown_rhat(result.diagnostics.max_rhat)
        completed = result.diagnostics.searches_agreeing is None
        axes.set(
            title=f"Chains over structures (largest R-hat {rhat})",
            xlabel="draw",
            ylabel="log posterior of the completion"
            if completed
            else "log posterior, from the best DAG's",
        )
    return drawn


def _best_class(result: Structures) -> Figure:
    best, styles = result.best, {}
    for (tail, head), probability in probabilities(result.adjacencies).items():
        style = next(style for least, _, style in BANDS if probability >= least)
        styles[tail, head] = styles[head, tail] = style
    used = [styles[link] for link in (*best.arcs, *best.edges)]
    turning = [arc for arc in best.arcs if is_among(arc, result.directions_from_form)]
    return draw_dag(
        best.dag.nodes,
        [arc for arc in best.arcs if arc not in turning],
        [*best.edges, *turning],
        styles,
        legend={text: style for _, text, style in BANDS if style in used},
        title=f"Class of the best structure{'' if result.best_is_proven else ' found'}",
    )


def _arc_matrix(result: Structures) -> Figure:
    order = {name: index for index, name in enumerate(result.best.dag.order)}
    matrix = np.full((len(order),) * 2, np.nan)
    for (tail, head), probability in probabilities(result.arcs).items():
        matrix[order[tail], order[head]] = probability
    undirected = [(order[tail], order[head]) for tail, head in result.directions_from_form]
    for a, b in undirected:
        matrix[a, b] = matrix[b, a] = np.nansum([matrix[a, b], matrix[b, a]])
    side = min(7.0, 3.0 + 0.2 * len(order))
    figure = new_figure(side + 1, side)
    axes = figure.subplots()
    shades = colormaps["Blues"].with_extremes(bad=_NOT_ALLOWED)
    figure.colorbar(axes.imshow(matrix, cmap=shades, vmin=0, vmax=1), shrink=0.7)
    key: list[Artist] = [Patch(color=_NOT_ALLOWED, label="not allowed")]
    if undirected:
        x, y = np.array([*undirected, *(pair[::-1] for pair in undirected)]).T
        label, size = "undirected: both cells show the adjacency", min(8, 120 / len(order))
        key += axes.plot(x, y, "_", color=ORANGE, markersize=size, label=label)
    figure.legend(handles=key, loc="outside lower center", frameon=False)
    axes.set(title="Posterior probability of each arc", xlabel="to", ylabel="from")
    if len(order) <= _MAX_LABELS:
        labels, size = [literal(name, 18) for name in order], min(9, 260 / len(order))
        axes.set_xticks(range(len(order)), labels, rotation=90, fontsize=size)
        axes.set_yticks(range(len(order)), labels, fontsize=size)
    return figure
