"""The log evidence across an equivalence class."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bnppl.checks.equivalence.results import Equivalence
from bnppl.views.figures import style


def figures(result: Equivalence) -> dict[str, Figure]:
    if result.members == 1 or all(m.closed_form is m.sampled is None for m in result.compared):
        return {}
    figure = style.new_figure(7, 3.4)
    axes = figure.subplots()
    numbered = list(enumerate(result.compared, 1))
    exact = [(n, m.closed_form) for n, m in numbered if m.closed_form is not None]
    sampled = [(n, m.sampled, 2 * (m.se or 0)) for n, m in numbered if m.sampled is not None]
    axes.axhline(0, color=style.PALE, zorder=0)
    if exact:
        axes.plot(*zip(*exact, strict=True), ".", color=style.INK, label="closed form", zorder=3)
    if sampled:
        indices, gaps, errors = np.array(sampled).T
        axes.errorbar(indices, gaps, errors, fmt="o", label="sampled, ± 2 standard errors")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -0.01), max(high, 0.01))  # so that rounding does not look like a gap
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(
        title="Log evidence across the equivalence class",
        xlabel="member (1 is the given DAG)",
        ylabel="difference from member 1, nats",
    )
    axes.legend(frameon=False)
    return {"members": figure}
