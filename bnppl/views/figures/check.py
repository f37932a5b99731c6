"""The figures of a cross-check."""

import math
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bnppl.checks.results import COMPLETION, Check
from bnppl.checks.verdicts import Comparison
from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import temporary_warning_filters
from bnppl.core.text import counted
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.arviz_compat import arviz, inference_data, is_legacy
from bnppl.views import part_label
from bnppl.views.check import compared_methods, gap_error, samplers, worst_first
from bnppl.views.figures import style

MAX_FAMILIES, _LONGEST_LABEL = 40, 38
_MARKERS = {"agree": "o", "disagree": "X", "inconclusive": "D"}


def figures(check: Check) -> dict[str, Figure]:
    """`families`, `chains` and `nested`, as far as the run has something to show."""
    drawn = {}
    if any(math.isfinite(estimate.gap) for estimate in check.estimates.values()):
        drawn["families"] = _families(check)
    if check.worst_blocks:
        drawn["chains"] = _chains(check)
    if check.nested_paths:
        drawn["nested"] = _nested(check)
    return drawn


def _short_label(check: Check, name: str) -> str:
    label = part_label(check.dag, name)
    if len(label) > _LONGEST_LABEL and name in check.dag.nodes and check.dag.parents(name):
        label = f"{name} | {counted(len(check.dag.parents(name)), 'parent')}"
    return style.literal(label, _LONGEST_LABEL)


def _gaps(check: Check, method: str, names: list[str]) -> list[Comparison]:
    """The total, then each family. Without a closed form, both estimators' errors count."""
    own, exact = check.estimates[method], check.log_marginal_likelihood is not None
    noisy = [method] if exact or check.claim is not None else compared_methods(check, method)
    errors = [check.estimates[name].se for name in noisy]
    errors += [check.se or 0] * (check.claim is None)
    rows: list[Any] = [(own, math.hypot(*errors), 1)]
    rows += [(own.families[n], gap_error(check, method, n), len(own.families)) for n in names]
    return [
        Comparison(row.gap, se, allowed_gap(se, row.log_evidence, tests), (), row.verdict)
        for row, se, tests in rows
    ]


def _families(check: Check) -> Figure:
    methods, exact = list(check.estimates), check.log_marginal_likelihood is not None
    every = check.estimates[methods[0]].families
    kept = set(worst_first(check)[:MAX_FAMILIES])
    names = [name for name in every if name in kept and (exact or len(methods) > 1)]
    shown = samplers(check) if exact or COMPLETION in methods else [methods[0], *methods[2:]]
    figure = style.new_figure(7.5, 1.55 + (0.24 if len(names) < 15 else 0.19) * (len(names) + 1))
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    verdicts: set[str] = set()
    for axes, method in zip(panels, shown, strict=True):
        gaps = _gaps(check, method, names)
        _draw_gaps(axes, gaps)
        verdicts.update(gap.verdict for gap in gaps)
        axes.set_title(f"{method.capitalize()} sampling", size=10)
        reference = (
            ("score" if check.se else "closed form")
            if exact
            else [*compared_methods(check, method), "claim"][1]
        )
        label = f"{method} − {reference} (nats)"
        axes.set_xlabel(label.replace(" − ", "\n− ") if len(shown) > 2 else label, size=9)
    total = "total" if check.claim is None else "total − claim"
    if len(kept) < len(every):
        total += f" (the worst {len(kept)} of {len(every)} follow)"
    labels = [total, *(_short_label(check, name) for name in names)]
    panels[0].set_yticks(range(len(labels)), labels, size=8 if len(names) > 14 else 9)
    panels[0].get_yticklabels()[0].set_weight("bold")
    panels[0].set_ylim(len(names) + 0.6, -0.6)
    key = [
        Line2D([], [], color=style.VERDICT_COLORS[verdict], marker=marker, ls="", label=verdict)
        for verdict, marker in _MARKERS.items()
        if verdict in verdicts
    ]
    key.append(Line2D([], [], color=style.GREY, lw=3, label="± 1 standard error"))
    key.append(Line2D([], [], color=style.GREY, lw=1, label="must reach 0 to agree"))
    figure.legend(
        handles=key, loc="outside lower center", ncols=len(key), frameon=False, fontsize=8
    )
    return figure


def _draw_gaps(axes: Axes, gaps: list[Comparison]) -> None:
    axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.axhspan(-0.5, 0.5, color=style.PALE, alpha=0.6, linewidth=0, zorder=0)
    for row, (gap, se, allowed, _, verdict) in enumerate(gaps):
        color = style.VERDICT_COLORS[verdict]
        if not math.isfinite(gap + se):
            axes.text(0, row, " no estimate", size=7, va="center", color=color)
            continue
        axes.plot([gap - allowed, gap + allowed], [row, row], color=color, linewidth=0.9)
        axes.plot([gap - se, gap + se], [row, row], color=color, lw=3, solid_capstyle="butt")
        axes.plot(gap, row, _MARKERS[verdict], color=color, markersize=6, mec="white", mew=0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)


def _rows(titles: list[str], columns: int, height: float) -> tuple[Figure, np.ndarray]:
    """A row of panels for each block, under a title that may run across the whole row."""
    figure = style.new_figure(7.5, height * len(titles))
    grid = figure.add_gridspec(2 * len(titles), columns, height_ratios=[0.01, 1] * len(titles))
    for row, title in enumerate(titles):
        heading = figure.add_subplot(grid[2 * row, :])
        heading.set_axis_off()
        heading.text(0, 0, title, size=9, va="center", weight="bold")
    panels = [
        [figure.add_subplot(grid[2 * row + 1, column]) for column in range(columns)]
        for row in range(len(titles))
    ]
    return figure, np.array(panels)


def _chains(check: Check) -> Figure:
    titles = [
        f"{style.literal(block.label, 78)}{' (failed diagnostics)' if block.problems else ''}"
        for block in check.worst_blocks
    ]
    figure, panels = _rows(titles, 2, 2.2)
    for (trace, rank), block in zip(panels, check.worst_blocks, strict=True):
        name, draws = next(iter(block.draws.items()))
        draw_chains(trace, rank, draws, block.diverging)
        trace.set_title(style.literal(name, 50), size=8, loc="left")
        rank.set_title(f"R-hat {block.max_rhat:.3f}, ESS {block.min_ess:,.0f}", size=8, loc="left")
    return figure


def _small_labels(*panels: Axes) -> None:
    for axes in panels:
        axes.set_title("")
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set_fontsize(8)
        axes.yaxis.label.set_fontsize(8)


def _nested(check: Check) -> Figure:
    figure, panels = _rows([style.literal(label, 84) for label in check.nested_paths], 3, 1.85)
    for (levels, weight, ranks), path in zip(panels, check.nested_paths.values(), strict=True):
        depth = -path.log_volume
        levels.plot(depth, path.log_likelihood, ".-", color=style.BLUE)
        finite = path.log_likelihood[np.isfinite(path.log_likelihood)]
        # The first levels can lie millions of nats down, which would flatten the rest.
        if len(finite) and np.ptp(finite) > 1e4:
            span = max(finite.max() - np.median(finite), 1)
            levels.set_ylim(finite.max() - 4 * span, finite.max() + span / 4)
        levels.set(xlabel="−log prior volume", ylabel="log likelihood")
        edges = np.append(depth, depth[-1] + math.log(2))
        weight.stairs(path.weight, edges, color=style.BLUE, fill=True)
        weight.set(xlabel="−log prior volume", ylabel="share of evidence")
        counts = path.insertion_ranks
        expected, spread = counts.mean(), 2 * math.sqrt(counts.mean() * (1 - 1 / len(counts)))
        ranks.axhspan(max(expected - spread, 0), expected + spread, color=style.PALE, zorder=0)
        ranks.bar((np.arange(len(counts)) + 0.5) / len(counts), counts, 0.7 / len(counts))
        ranks.set(xlabel="insertion rank (should be flat)", ylabel="new points")
        _small_labels(levels, weight, ranks)
    return figure


def draw_chains(trace: Axes, rank: Axes, draws: Floats, diverging: Flags | None = None) -> None:
    """Plot one parameter's (chain, draw) values. Divergences are ticks under the trace."""
    groups: dict[str, Any] = {"posterior": {"value": np.asarray(draws, float)}}
    if diverging is not None:
        groups["sample_stats"] = {"diverging": diverging}
    colors = [style.PALETTE[chain % len(style.PALETTE)] for chain in range(len(draws))]
    with np.errstate(all="ignore"), temporary_warning_filters():
        warnings.simplefilter("ignore")  # about stuck chains, which the plot itself shows
        (_draw_legacy if is_legacy() else _draw)(trace, rank, inference_data(groups), colors)
    for line in trace.lines:
        line.set_rasterized(True)  # thousands of points would swell a vector file
    for line in rank.lines:
        line.set_linewidth(0.9)
    for text in rank.texts:
        text.set_fontsize(8)
    _small_labels(trace, rank)
    trace.set_xlabel("draw", size=8)


def _draw_legacy(trace: Axes, rank: Axes, data: Any, colors: list[str]) -> None:
    unwanted_density = style.new_figure().subplots()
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
