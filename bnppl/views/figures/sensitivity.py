"""Figures of a sweep over priors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnppl.core.arrays import Floats
from bnppl.sweeps.results import Flip, ParameterFinding, Sensitivity
from bnppl.sweeps.wording import axis_value, on_reference_line
from bnppl.views.figures import style
from bnppl.views.figures.dag import Style, draw_dag
from bnppl.views.links import form_directs, is_among
from bnppl.views.sensitivity import arc_cost, arc_label, by_adjacency, without_mirrors

_NAMED_CURVES, _OTHER_CURVES, _ABSENT_ARCS, _MAX_NODES = 8, 200, 12, 150
_STYLES = {
    "robust": Style(style.BLUE, 1.5),
    "only the direction changes": Style(style.PALETTE[4], 1.5),
    "fragile": Style(style.ORANGE, 2.0),
    "evidence against throughout": Style(style.RED, 1.5),
    "absent, but favoured at some prior": Style(style.GREY, 1.0, dashed=True),
}


class _Panel(NamedTuple):
    """The curves along one hyperparameter, as a (points, curves) array `y`."""

    found: ParameterFinding
    x: Floats
    y: Floats
    flips: Sequence[Flip]


def figures(result: Sensitivity) -> dict[str, Figure]:
    result = by_adjacency(result)
    name = {"winner": "arc_probabilities", "arcs": "arc_evidence"}.get(result.question)
    drawn = {name or "bayes_factor": _curves(result)}
    if len(result.parameters) == 2:
        drawn["both_hyperparameters"] = _map(result)
    if result.arcs and len(result.dag.nodes) <= _MAX_NODES:
        drawn["robustness"] = _robustness(result)
    return drawn


def _curves(result: Sensitivity) -> Figure:
    figure = style.new_figure(7.5, 1 + 3 * len(result.parameters))
    panels = figure.subplots(len(result.parameters), squeeze=False)[:, 0]
    for axes, found in zip(panels, result.parameters, strict=True):
        others = [p for p in result.parameters if p is not found]
        on_line = [all(at[p.parameter] == p.reference for p in others) for at in result.grid]
        x = np.array([point[found.parameter] for point in result.grid])[on_line]
        flips = on_reference_line(result.flips, found, result.parameters)
        axes.axvspan(found.holds_from, found.holds_to, color=style.BLUE, alpha=0.08, linewidth=0)
        axes.axvline(found.reference, color=style.GREY, linewidth=0.8, linestyle=":")
        draw = _bayes_factor if result.question == "bayes_factor" else _arc_curves
        draw(axes, result, _Panel(found, x, result.values[on_line], flips))
        _scale(axes, "x", found)
        held = "".join(f", at {p.symbol} = {axis_value(p.reference, p)}" for p in others)
        axes.set_xlabel(f"{found.symbol}{held} (shaded: where the conclusion holds)")
    return figure


def _bayes_factor(axes: Axes, result: Sensitivity, panel: _Panel) -> None:
    found, x, y, flips = panel
    even = -(result.log_prior_odds or 0.0)
    axes.axhline(even, color=style.INK, linewidth=0.8)
    axes.plot(x, y, color=style.BLUE, marker=".")
    for flip in flips:
        axes.plot(flip.at, even, "o", color=style.RED)
        label = f"flip at {axis_value(flip.at, found)}"
        offset = (6, -14 if flip.after == str(result.dag) else 6)  # clear of the curve
        axes.annotate(label, (flip.at, even), offset, textcoords="offset points", color=style.RED)
    axes.set(title="Log Bayes factor of the first DAG over the second", ylabel="nats")


def _arc_curves(axes: Axes, result: Sensitivity, panel: _Panel) -> None:
    found, x, y, flips = panel
    if result.question == "winner":
        ranked = np.argsort(-np.ptp(y, axis=0), kind="stable")
        named = [curve for curve in ranked[:_NAMED_CURVES] if np.ptp(y[:, curve]) > 0.01]
        for flip in flips:
            axes.axvline(flip.at, color=style.RED, linewidth=0.8, linestyle="--", alpha=0.6)
        axes.set(title="Arc probabilities (dashed: the winner changes)", ylim=(-0.03, 1.03))
        axes.set_ylabel("posterior probability")
    else:
        index = {(arc.tail, arc.head): curve for curve, arc in enumerate(result.arcs)}
        nearest = sorted(without_mirrors(flips), key=lambda flip: _distance(flip.at, found))
        ranked = np.argsort(np.abs(y).min(axis=0), kind="stable")
        turning = [index[flip.arc] for flip in nearest if flip.arc]
        turning.sort(key=lambda curve: not result.arcs[curve].present)
        named = list(dict.fromkeys(turning or ranked.tolist()))[:_NAMED_CURVES]
        marked = [flip.at for flip in flips if flip.arc and index[flip.arc] in named]
        cost = arc_cost(result)
        if cost is not None:
            axes.plot(marked, [cost] * len(marked), "o", color=style.RED, markersize=4, zorder=4)
        else:  # each arc flips at a Bayes factor of its own
            axes.vlines(marked, 0, 0.05, style.RED, transform=axes.get_xaxis_transform())
        axes.axhline(cost or 0, color=style.INK, linewidth=0.8)
        axes.set_yscale("symlog", linthresh=max(1, 2 * abs(cost or 0)))
        style.plain_numbers(axes.yaxis)
        axes.set(title="Evidence for each arc (red: flips; dashed: not in the DAG)")
        axes.set_ylabel("log Bayes factor, with over without")
    if len(ranked):
        axes.plot(x, y[:, ranked[:_OTHER_CURVES]], color=style.PALE, linewidth=0.8, zorder=1)
    for curve, colour in zip(named, style.PALETTE, strict=False):
        arc = result.arcs[curve]
        dashes = "--" if result.question == "arcs" and not arc.present else "-"
        label = style.literal(arc_label(result, arc), 28)
        axes.plot(x, y[:, curve], dashes, color=colour, label=label)
    if named:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def _distance(value: float, found: ParameterFinding) -> float:
    if found.floor is None:
        return abs(value - found.reference)
    return abs(np.log((value - found.floor) / (found.reference - found.floor)))


def _scale(axes: Axes, side: str, found: ParameterFinding) -> None:
    """The scale on which the grid is even."""
    axis, floor = getattr(axes, f"{side}axis"), found.floor
    if floor:
        forward = lambda value: np.log(np.maximum(value - floor, 1e-300))  # noqa: E731
        functions = forward, lambda x: np.exp(x) + floor
        getattr(axes, f"set_{side}scale")("function", functions=functions)
        ends = np.log10([found.low - floor, found.high - floor])
        powers = np.arange(np.ceil(ends[0] - 1e-9), ends[1] + 1e-9)
        axis.set_ticks(floor + 10**powers if len(powers) > 1 else [found.low, found.high])
    elif floor is not None:
        getattr(axes, f"set_{side}scale")("log")
        style.log_ticks(axis, found.low, found.high)
    if floor is not None:
        style.plain_numbers(axis)
    axes.set(**{f"{side}lim": (found.low, found.high)})


def _map(result: Sensitivity) -> Figure:
    first, second = result.parameters
    figure = style.new_figure(7.0, 4.6)
    axes = figure.subplots()
    for same, label, colour in (
        (True, "same conclusion", style.BLUE),
        (False, "another", style.ORANGE),
    ):
        points = [point for point in result.grid if point["same_conclusion"] == same]
        x, y = ([point[p.parameter] for point in points] for p in result.parameters)
        axes.scatter(x, y, 22, colour, marker="o" if same else "s", label=label, clip_on=False)
    if result.question != "arcs":
        flips = [{**flip.given, flip.parameter: flip.at} for flip in result.flips]
        x, y = ([flip[p.parameter] for flip in flips] for p in result.parameters)
        axes.scatter(x, y, 14, style.RED, marker="x", linewidths=1, label="flip")
    star = {"marker": "*", "label": "reference prior", "clip_on": False}
    axes.scatter(first.reference, second.reference, 160, style.INK, **star)  # type: ignore[arg-type]
    _scale(axes, "x", first)
    _scale(axes, "y", second)
    axes.set(title="Where the conclusion holds", xlabel=first.symbol, ylabel=second.symbol)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize=8, frameon=False)
    return figure


def _robustness(result: Sensitivity) -> Figure:
    robust, turning, fragile, against, absent = _STYLES.values()
    styles = {}
    for arc in result.arcs:
        if arc.present:
            steady = robust if arc.favoured or result.question == "winner" else against
            kinds = {"robust": steady, "direction": turning, "fragile": fragile}
            styles[arc.tail, arc.head] = kinds[arc.status]
    rivals = [arc for arc in result.arcs if arc.status == "fragile" or arc.favoured]
    drawn, extra = {frozenset(arc) for arc in result.dag.arcs}, []
    for arc in sorted(rivals, key=lambda arc: -arc.value):
        if (pair := frozenset((arc.tail, arc.head))) not in drawn:
            drawn.add(pair)
            extra.append((arc.tail, arc.head))
    styles |= dict.fromkeys(extra[:_ABSENT_ARCS], absent)
    title = f"Arcs by robustness to {' and '.join(p.symbol for p in result.parameters)}"
    if len(extra) > _ABSENT_ARCS:
        title += f" (the {_ABSENT_ARCS} strongest absent ones shown)"
    links = [*result.dag.arcs, *extra[:_ABSENT_ARCS]]
    edges = (*result.undirected, *(extra if form_directs(result.prior) else ()))
    return draw_dag(
        result.dag.nodes,
        [arc for arc in links if not is_among(arc, edges)],
        [arc for arc in links if is_among(arc, edges)],
        styles,
        legend={text: look for text, look in _STYLES.items() if look in styles.values()},
        title=title,
    )
