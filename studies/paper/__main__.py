"""Run the paper's examples, measure its five errors, and calibrate the independence tests."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bnppl.core.result import plain
from bnppl.core.text import columns
from bnppl.views.equivalence import TITLES
from bnppl.views.figures import style
from studies.harness import Study, run_study
from studies.paper import calibration, errors, examples

COLUMNS = (*TITLES, "integral")
ROUNDING = 1e-16


def main(study: Study) -> None:
    seed = study.seed
    names = [n for n in examples.CONTROLS if not (study.tiny and n.startswith("sigmoid"))]
    results = {
        "errors": {
            "1 ratio of Jacobians": errors.jacobian_ratio(seed)._asdict(),
            "2 reversed intercept": errors.reversed_intercept(seed)._asdict(),
            "4 Dirichlet exponents": errors.dirichlet_exponents(seed)._asdict(),
            "5 normal exponent": errors.normal_exponent(seed)._asdict(),
        },
        "sigmoid_divergence": {
            f"{n} variables": np.quantile(errors.sigmoid_divergences(n, seed, 50), [0, 0.5, 1])
            for n in (3, 4)
        },
        "two_binary_variables": examples.two_binary_variables(seed),
        "inconsistent_prior": examples.inconsistent_prior(seed),
        "extra_factor": examples.extra_factor(seed),
        "controls": {n: examples.control_verdicts(n, seed, not study.tiny) for n in names},
        "false_alarms": calibration.false_alarms(study),
        "power": calibration.power(study),
    }
    print(_text(plain(results)))
    study.save(results, _figure(results))


def _text(results: dict[str, Any]) -> str:
    controls = [
        (name, *(verdict or "-" for verdict in found["verdicts"].values()))
        for name, found in results["controls"].items()
    ]
    parts = [columns([("", *COLUMNS), *controls], "<" * (len(COLUMNS) + 1))]
    for title, part in results.items():
        if title != "controls":
            parts.append("\n".join([title, *(f"  {key}: {value}" for key, value in part.items())]))
    return "\n\n".join(parts)


def _figure(results: dict[str, Any]) -> Figure:
    figure = style.new_figure(9, 7)
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.2, 1])
    left, right = bottom.subplots(1, 2)
    _draw_controls(top.subplots(), results["controls"])
    for key, color in (("printed", style.RED), ("corrected", style.GREEN)):
        sizes = [max(error[key], ROUNDING) for error in results["errors"].values()]
        left.semilogx(sizes, list(results["errors"]), "o", color=color, label=key)
    left.invert_yaxis()
    left.set(title="Errors in formulas", xlabel="largest gap between the two sides")
    left.legend(frameon=False, loc="center", fontsize=9)
    for fault, found in results["power"].items():
        right.semilogx(found["sizes"], found["caught"], "o-", label=fault, markersize=4)
    right.set_xticks([0.05, 0.2, 0.5, 1, 2, 3], ["0.05", "0.2", "0.5", "1", "2", "3"])
    right.xaxis.set_minor_formatter(NullFormatter())
    right.set(
        title="Power of the sampling tests", xlabel="size of the fault", ylabel="share caught"
    )
    right.legend(frameon=False, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.22))
    return figure


def _draw_controls(axes: Axes, controls: dict[str, Any]) -> None:
    for row, found in enumerate(controls.values()):
        for column, verdict in enumerate(found["verdicts"].values()):
            color = style.VERDICT_COLORS[verdict] if verdict else style.PALE
            axes.barh(row, 0.94, 0.86, column - 0.47, color=color)
            axes.text(column, row, verdict or "", color="white", ha="center", va="center", size=9)
    titles = [title.replace(" ", "\n") for title in TITLES.values()]
    axes.set_xticks(range(len(COLUMNS)), [*titles, "closed form\n= integral"])
    axes.set_yticks(range(len(controls)), list(controls))
    axes.set(title="Where each control is caught (grey: does not apply)")
    axes.set(xlim=(-0.5, len(COLUMNS) - 0.5), ylim=(len(controls) - 0.5, -0.5))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


if __name__ == "__main__":
    run_study(main)
