"""A figure for each assumption, with a panel for each node."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnppl.criticism.findings import Assumptions, Finding, Panel
from bnppl.views.assumptions import status, subject
from bnppl.views.figures import style

COLUMNS, MAX_PANELS, MAX_TICKS = 3, 12, 12
LEGENDS = {
    "normality": "grey: 95% band of normal residuals",
    "outliers": "grey: the range in 95% of data sets with normal noise",
    "constant_variance": "line: mean size; grey: two standard errors",
    "linearity": "line: mean residual; grey: two standard errors",
    "additivity": "line: mean residual; grey: two standard errors",
    "calibration": "rows in bins; grey: two standard errors",
    "overdispersion": "rows in bins; line: the Poisson variance",
    "excess_zeros": "grey: what the model expects, within two standard errors",
    "proportional_odds": "the points are level if the odds are proportional",
    "independence": "each node against its strongest non-descendant",
    "drift": "grey: two standard errors",
    "groups": "grey: two standard errors",
    "prior_conflict": "grey, or the orange line: what the prior expects",
    "common_ess": "blue: this node; orange: the other nodes together",
}


class _Titled(NamedTuple):
    title: str
    colour: str
    panel: Panel


def _draw(axes: Axes, panel: Panel) -> None:
    if panel.band is not None and panel.ticks and len(panel.band[0]) == len(panel.ticks):
        x, low, high = panel.band
        axes.bar(x, high - low, 0.95, low, color=style.PALE)
    elif panel.band is not None:
        axes.fill_between(*panel.band, color=style.PALE, linewidth=0)
    if panel.style == "bars":
        axes.bar(panel.x, panel.y, 0.55, color=style.BLUE)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
    elif panel.style == "line":
        axes.plot(panel.x, panel.y, color=style.BLUE)
    else:
        size = 3 if len(panel.x) > 30 else 7
        axes.plot(panel.x, panel.y, ".", color=style.BLUE, markersize=size, alpha=0.6)
    if (withheld := np.isnan(panel.y)).any():  # so that a missing bar is not read as zero
        axes.plot(panel.x[withheld], np.zeros(withheld.sum()), "x", color=style.GREY)
    if panel.trend is not None:
        axes.plot(*panel.trend, color=style.ORANGE)
    if panel.log_x:
        axes.set_xscale("log")
        style.log_ticks(axes.xaxis, *axes.get_xlim())
        style.plain_numbers(axes.xaxis)
    if panel.ticks:
        indices = range(0, len(panel.ticks), math.ceil(len(panel.ticks) / MAX_TICKS))
        labels = [style.literal(panel.ticks[index], 16) for index in indices]
        crowded: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(indices, labels, **(crowded if len("".join(labels)) > 28 else {}))
        axes.set_xlim(-0.6, len(panel.ticks) - 0.4)
    else:
        axes.locator_params(axis="y" if panel.log_x else "both", nbins=5)
    axes.tick_params(labelsize=7)
    axes.set_xlabel(style.literal(panel.x_label, 32), fontsize=8)
    axes.set_ylabel(style.literal(panel.y_label, 28), fontsize=8)


def _grid(title: str, legend: str, panels: Sequence[_Titled]) -> Figure:
    if len(panels) > MAX_PANELS:
        title += f": the {MAX_PANELS} worst of {len(panels)}"
    shown = panels[:MAX_PANELS]
    across = 2 if len(shown) == 4 else min(COLUMNS, len(shown))
    down = math.ceil(len(shown) / across)
    figure = style.new_figure(7.8 if across > 1 else 4.8, 0.6 + 2.1 * down)
    for index, (name, colour, panel) in enumerate(shown):
        axes = figure.add_subplot(down, across, index + 1)
        _draw(axes, panel)
        axes.set_title(name, color=colour, fontsize=9, loc="left")
    if any(np.isnan(titled.panel.y).any() for titled in shown):
        legend += "; ×: too few rows to show"
    figure.suptitle(f"{title}\n({legend})" if legend else title, fontsize=10)
    return figure


def assumption_figure(findings: Sequence[Finding]) -> Figure:
    def worst_first(found: Finding) -> tuple[bool, float, float]:
        return found.status != "violated", found.p_value or 0, -abs(found.effect or 0)

    shown = sorted((found for found in findings if found.panel is not None), key=worst_first)
    titles = {found: f"{style.literal(subject(found), 24)}: {status(found)}" for found in shown}
    colours = {found: style.VERDICT_COLORS.get(status(found), style.INK) for found in shown}
    panels = [_Titled(titles[f], colours[f], f.panel) for f in shown if f.panel]
    return _grid(findings[0].title, LEGENDS.get(findings[0].assumption, ""), panels)


def figures(result: Assumptions) -> dict[str, Figure]:
    """A figure for each tested assumption, by its name, and one named `loo_pit`."""
    drawn = {
        name: assumption_figure([f for f in result.findings if f.assumption == name])
        for name in dict.fromkeys(f.assumption for f in result.findings if f.panel is not None)
    }
    by_distance = sorted(result.loo.items(), key=lambda item: -(item[1].pit_distance or 0))
    pits = [_Titled(style.literal(n, 30), style.INK, v.panel) for n, v in by_distance if v.panel]
    if pits:
        legend = "grey: 95% band of a calibrated node"
        drawn["loo_pit"] = _grid("Leave-one-out calibration", legend, pits)
    return drawn
