"""Do the NumPyro models sample the posterior of their own prior? Simulation-based calibration."""

from typing import Any

from matplotlib.figure import Figure
from scipy import stats

from bnppl.samplers.arviz_compat import arviz, inference_data, is_legacy
from bnppl.views.figures.style import new_figure
from studies.harness import Study, run_study
from studies.simulation_calibration import ranks

FITS = {
    "stock NUTS on the whole network": (ranks.by_stock_nuts, 1.0),
    "the check's chains on blocks": (ranks.by_blocks, 1.0),
    "planted fault: T_0 doubled": (ranks.by_blocks, 2.0),
}


def rank_plots(found: dict[str, dict[str, Any]]) -> Figure:
    """ArviZ's ECDF-difference plots, with a row for each fit."""
    if not is_legacy():
        named = {f"{fit}\n{q}": own[None] for fit in found for q, own in found[fit].items()}
        data = inference_data({"posterior": named})
        plots = arviz().plot_ecdf_pit(data, group="posterior", col_wrap=len(ranks.QUANTITIES))
        return plots.viz["figure"].item()
    figure = new_figure(12, 1.9 * len(found))
    rows = figure.subfigures(len(found), squeeze=False)[:, 0]
    for row, (fit, by_quantity) in zip(rows, found.items(), strict=True):
        row.suptitle(fit, fontweight="bold")
        panels = row.subplots(1, len(by_quantity), sharey=True)
        for axes, (quantity, own) in zip(panels, by_quantity.items(), strict=True):
            arviz().plot_ecdf(
                own,
                cdf=stats.uniform.cdf,
                eval_points=stats.uniform.ppf([k / 50 for k in range(1, 50)]),
                difference=True,
                confidence_bands="optimized",
                ci_prob=0.99,
                ax=axes,
                show=False,
            )
            axes.set_title(quantity, fontsize=9, fontweight="normal")
    return figure


def main(study: Study) -> None:
    simulations = ranks.simulate(12 if study.tiny else 300, study.seed)
    tables, found = [table for _, table in simulations], {}
    for name, (fit, scale_factor) in list(FITS.items())[study.tiny :]:
        fits = fit(tables, ranks.prior(scale_factor), study.seed)
        found[name] = ranks.fractional_ranks(simulations, fits)
    p_values = {name: ranks.uniformity(own) for name, own in found.items()}
    print(len(tables), "simulations; adjusted p-values:", p_values)
    study.save({"simulations": len(tables), "adjusted_p": p_values}, rank_plots(found))


if __name__ == "__main__":
    run_study(main)
