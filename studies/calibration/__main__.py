"""Are the error bars true? Cross-check many random and real networks whose answer is known."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bnppl.views.figures.style import BLUE, GREEN, INK, ORANGE, new_figure
from studies.calibration.runs import METHODS, Repeat, Task, repeat, run, summarise, z_scores
from studies.harness import Study, run_study

REAL = ("college_plans", "sachs_obs", "sachs_discrete", "penguins", "abalone")


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, default=2000, help="random problems (default: 2000)")
    parser.add_argument("--seeds", type=int, default=200, help="checks of ALARM (default: 200)")


def figure(runs: Sequence[dict[str, Any]]) -> Figure:
    drawing = new_figure(9, 3.2)
    for axes, method, color in zip(
        drawing.subplots(1, 3), METHODS, (BLUE, ORANGE, GREEN), strict=True
    ):
        z = np.sort(z_scores(runs, method))
        axes.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        axes.plot(stats.norm.ppf((np.arange(len(z)) + 0.5) / len(z)), z, ".", color=color)
        axes.set(
            title=f"{method}, {len(z)} runs",
            xlabel="standard normal quantile",
            ylabel="(estimate − exact) / error",
        )
    return drawing


def main(study: Study) -> None:
    files = [] if study.tiny else [study.data(f"real/{name}.csv") for name in REAL]
    alarm = None if study.tiny else study.data("networks/alarm.bif")
    tables = ("example:marks", "example:coronary", *files)
    count = 4 if study.tiny else study.options.runs
    runs = study.parts(run, [Task(study.seed, n, tables) for n in range(count)], "cross-checks")
    results = summarise(runs)
    if alarm:
        tasks = [Repeat(study.seed, n, alarm, 5000) for n in range(study.options.seeds)]
        results["alarm"] = summarise(study.parts(repeat, tasks, "ALARM"))
    for name, value in results.items():
        print(name, value)
    study.save(results, figure(runs))


if __name__ == "__main__":
    run_study(main, options)
