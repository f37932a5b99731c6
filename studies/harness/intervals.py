"""Intervals for measured rates."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

from bnppl.views.figures import style


def wilson(hits: int, trials: int, level: float = 0.95) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    if trials == 0:
        return 0.0, 1.0
    interval = binomtest(int(hits), int(trials)).proportion_ci(level, method="wilson")
    return float(interval.low), float(interval.high)


def rate(hits: list[bool]) -> dict[str, Any]:
    count, runs = sum(hits), len(hits)
    return {"count": count, "runs": runs, "rate": count / runs, "interval": wilson(count, runs)}


def rates_figure(alarms: dict[str, Any], power: dict[str, Any]) -> Figure:
    figure = style.new_figure(9.5, max(4.0, 0.25 * len(alarms)))
    titles = ("Data sets with any false alarm (%)", "Faults found at the right node (%)")
    for axes, rates, title, target in zip(
        figure.subplots(1, 2), (alarms, power), titles, (5, 90), strict=True
    ):
        for place, own in enumerate(rates.values()):
            axes.plot(100 * np.array(own["interval"]), [place, place], color=style.SKY)
            axes.plot(100 * own["rate"], place, "o", color=style.BLUE)
        axes.axvline(target, color=style.RED, linestyle="--")
        axes.set_yticks(range(len(rates)), list(rates))
        axes.set_xlabel("95% intervals; the dashed line is the target")
        axes.set_title(title, fontsize=10)
        axes.invert_yaxis()
    return figure
