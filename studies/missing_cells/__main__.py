"""With missing cells or hidden nodes: are the standard errors right, and what does a check cost?"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

import bnppl
from bnppl.views.figures.style import PALETTE, new_figure
from studies.harness import Study, run_command, run_study
from studies.missing_cells.problems import KINDS, bridge_z, completion_z, random_problem

COLLEGE = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
COLLEGE_HIDDEN = "[SEX][H][SES|H][PE|SEX:SES][IQ|H:PE][CP|SES:IQ:PE]"
ROUTES = {"completion": completion_z, "bridge": bridge_z}


def one_problem(task: tuple[int, int, tuple[str, ...]]) -> dict:
    number, seed, routes = task
    problem, exact = random_problem(number, seed)
    return {route: ROUTES[route](problem, exact, 1000 * seed + number) for route in routes}


def summarised(runs: list[dict]) -> dict:
    z = np.array([run["z"] for run in runs if run["passed"]])
    return {"passed": len(z), "mean": z.mean(), "sd": z.std(), "largest": np.abs(z).max()}


def checks(study: Study, folder: Path) -> dict[str, list]:
    """The arguments of each timed check."""

    def with_cells_removed(frame: pd.DataFrame, name: str) -> Path:
        removed = np.random.default_rng(study.seed).random(frame.shape) < 0.05
        frame.mask(removed).to_csv(folder / name, index=False)
        return folder / name

    alarm, college, bfi = map(
        study.data, ("networks/alarm.bif", "real/college_plans.csv", "real/bfi.csv")
    )
    large = with_cells_removed(
        bnppl.read_network(alarm).sample(50_000, study.seed).to_frame(), "alarm.csv"
    )
    items = list(pd.read_csv(bfi, nrows=0))
    # Each item's parents are the earlier items of its scale, and the first of the scale before.
    scales = {
        n: items[k - k % 5 : k] + items[max(k - 5 - k % 5, 0) : k - k % 5][:1]
        for k, n in enumerate(items)
    }
    keep = "--missing", "marginalize"
    return {
        "ALARM, 5,000 rows": [
            study.data("made/alarm_5000_holes.csv"),
            "--dag",
            alarm,
            "--ess",
            10,
            *keep,
        ],
        "ALARM, 50,000 rows": [large, "--dag", alarm, "--ess", 10, *keep],
        "bfi": [bfi, "--dag", bnppl.DAG(scales), "--continuous", "all", *keep],
        "college plans, 5% missing": [
            with_cells_removed(pd.read_csv(college), "college.csv"),
            "--dag",
            COLLEGE,
            "--ess",
            5,
            *keep,
        ],
        "college plans, hidden node": [
            college,
            "--dag",
            COLLEGE_HIDDEN,
            "--ess",
            5,
            "--hidden",
            "H=2",
        ],
    }


def timed(name: str, arguments: list) -> dict:
    printed, cost = run_command("check", *arguments)
    estimates = {
        method: [own["log_evidence"], own["se"]] for method, own in printed["estimates"].items()
    }
    found = {
        "verdict": printed["verdict"],
        "estimates": estimates,
        "left_out": printed["left_out"],
        **cost,
    }
    print(name, found, flush=True)
    return found


def draw(by_route: dict[str, list[dict]]) -> Figure:
    figure = new_figure(5.5, 4.2)
    axes = figure.subplots()
    for (route, runs), colour in zip(by_route.items(), PALETTE, strict=False):
        z = np.sort([run["z"] for run in runs if run["passed"]])
        axes.plot(ndtri((np.arange(len(z)) + 0.5) / len(z)), z, ".", color=colour, label=route)
    axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
    axes.set(xlabel="standard normal quantile", ylabel="z against the exact value")
    axes.legend(frameon=False)
    return figure


def main(study: Study) -> None:
    timings = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in {} if study.tiny else checks(study, Path(folder)).items():
            timings[name] = timed(name, arguments)
    count, bridged = (4, 0) if study.tiny else (200, study.options.bridged)
    tasks = [(k, study.seed, tuple(ROUTES)[: 1 + (k < bridged)]) for k in range(count)]
    found = study.parts(one_problem, tasks, "random problems")
    by_route = {route: [own[route] for own in found if route in own] for route in found[0]}
    calibration = {
        route: summarised(runs)
        | {kind: summarised(runs[k :: len(KINDS)]) for k, kind in enumerate(KINDS)}
        for route, runs in by_route.items()
    }
    print(calibration)
    study.save({"calibration": calibration, "checks": timings}, draw(by_route))


if __name__ == "__main__":
    text = "how many of the 200 problems also get the bridge, at about 12 s each (default: 200)"
    run_study(
        main, lambda parser: parser.add_argument("--bridged", type=int, default=200, help=text)
    )
