"""Small summaries of many rows, kept with a finding so that it can be drawn later."""

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.findings import Panel

MAX_POINTS = 400


def evenly(count: int, most: int) -> Ints:
    """At most `most` evenly spaced places, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def with_extremes(values: Floats, most: int = MAX_POINTS) -> Ints:
    """About `most` places, which include the smallest and largest values."""
    order = np.argsort(values)
    return np.unique([*evenly(len(values), most), *order[:10], *order[-10:]])


def scatter(x_label: str, y_label: str, x: Floats, y: Floats) -> Panel:
    """A sample of the points, with the means of all of them in bins of equal count."""
    bins = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 12, 1, 12)))
    trend = np.array([[x[rows].mean(), y[rows].mean()] for rows in bins]).T
    shown = with_extremes(y)
    return Panel(x_label, y_label, x[shown].astype(float), y[shown], trend=trend)
