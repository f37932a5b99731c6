"""ArviZ's trace and rank plots, drawn on our own axes under either of its APIs."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.arviz_compat import arviz, inference_data, is_legacy
from bnppl.views.figures.style import PALETTE, new_figure


def draw_chains(trace: Axes, rank: Axes, draws: Floats, diverging: Flags | None = None) -> None:
    """Plot one parameter's (chain, draw) values. Divergences are ticks under the trace."""
    groups: dict[str, Any] = {"posterior": {"value": np.asarray(draws, float)}}
    if diverging is not None:
        groups["sample_stats"] = {"diverging": diverging}
    colors = [PALETTE[chain % len(PALETTE)] for chain in range(len(draws))]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stuck chains, which the plot itself shows
        (_draw_legacy if is_legacy() else _draw)(trace, rank, inference_data(groups), colors)
    for line in trace.lines:
        line.set_rasterized(True)  # thousands of points would swell a vector file
    for line in rank.lines:
        line.set_linewidth(0.9)
    for text in rank.texts:
        text.set_fontsize(8)
    for axes in (trace, rank):
        axes.set_title("")
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set_fontsize(8)
        axes.yaxis.label.set_fontsize(8)
    trace.set_xlabel("draw", size=8)


def _draw_legacy(trace: Axes, rank: Axes, data: Any, colors: list[str]) -> None:
    unwanted_density = new_figure().subplots()
    arviz().plot_trace(
        data,
        axes=np.array([[unwanted_density, trace]]),
        compact=False,
        chain_prop={"color": colors},
        trace_kwargs={"linewidth": 0.5, "alpha": 0.6},
        backend="matplotlib",
        show=False,
    )
    arviz().plot_rank(data, ax=rank, colors=colors, bins=20, backend="matplotlib", show=False)
    rank.set(xlabel="rank among all chains (flat if they mixed)", ylabel="chain")


def _draw(trace: Axes, rank: Axes, data: Any, colors: list[str]) -> None:
    import xarray as xr

    def on(axes: Axes) -> Any:
        figure, plot = np.empty((), object), np.empty((), object)
        figure[()], plot[()] = axes.figure, axes
        targets = {"/": xr.Dataset({"figure": figure}), "plot": xr.Dataset({"value": plot})}
        return arviz().PlotCollection(
            data.posterior.dataset,
            xr.DataTree.from_dict(targets),
            aes={"color": ["chain"], "overlay": ["chain"]},
            color=colors,
            backend="matplotlib",
        )

    thin_lines = {"trace": {"width": 0.5, "alpha": 0.6}}
    arviz().plot_trace(data, plot_collection=on(trace), visuals=thin_lines)
    arviz().plot_rank(data, plot_collection=on(rank), visuals={"remove_axis": False})
    for marks in rank.collections:
        marks.set(sizes=[2], rasterized=True)
    rank.set(xlabel="rank among all chains (near 0 if they mixed)", ylabel="Δ ECDF")
