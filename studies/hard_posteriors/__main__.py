"""Is an evidence that passes its diagnostics right, on multimodal and other hard posteriors?"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

import bnppl
from bnppl.core.jax_cache import JAX_SETTINGS
from bnppl.core.parallel import usable_cores
from bnppl.core.text import columns
from bnppl.samplers.estimate import METHODS
from bnppl.views.figures.style import BLUE, GREEN, GREY, ORANGE, new_figure
from studies.hard_posteriors.problems import FILES, Problem
from studies.hard_posteriors.runs import NARROW, Task, every_problem, run
from studies.harness import Study, run_study

SEEDS, FEW_SEEDS, MAX_SE = 20, 5, 0.05
ENVIRONMENT = JAX_SETTINGS | {"OPENBLAS_NUM_THREADS": "1"}
NOT_FOR_THE_PEER = ("point mass", "padded", "improper")


def main(study: Study) -> None:
    peer = "nautilus-sampler" in study.peers("nautilus-sampler")
    data = trouble = None
    if not study.tiny:
        [data] = {study.data(f"evidence/{name}.csv").parent for name in FILES}
        trouble = study.data("../trouble/models.py")
    known = every_problem(data, trouble)
    if study.tiny:
        known = {"shells, 2": known["shells, 2"]}
    count, few = (1, 1) if study.tiny else (SEEDS, FEW_SEEDS)
    seeds = range(SEEDS * study.seed, SEEDS * study.seed + count)
    tasks = [
        Task(name, method, seeds, few, data, trouble)
        for method in (*METHODS, *["nautilus"] * peer)
        for name in known
        if method in METHODS or name not in NOT_FOR_THE_PEER
    ]
    with ExitStack() as stack:
        if not (study.tiny or study.options.scheduler):
            os.environ.update(ENVIRONMENT)
            pool = ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn"))
            stack.enter_context(bnppl.use_executor(stack.enter_context(pool)))
        outcomes = study.parts(run, tasks, "problems and estimators")
    results: dict[str, dict[str, Any]] = {name: {} for name in known}
    for task, runs in zip(tasks, outcomes, strict=True):
        if runs and task.method in METHODS:
            results[task.problem][task.method] = _summary(runs, known[task.problem])
        elif runs:
            own = results[task.problem]
            own["nautilus"] = _against_peer(runs[0], own["bridge"], known[task.problem])
    totals = {method: _totals(results, method) for method in METHODS}
    print(_table(results), "", *(f"{method}: {own}" for method, own in totals.items()), sep="\n")
    study.save({"totals": totals, "problems": results}, _figure(results))


def _summary(runs: list[dict[str, Any]], problem: Problem) -> dict[str, Any]:
    if "refused" in runs[0]:
        return runs[0]
    passed = [own for own in runs if not own["problems"]]
    errors = np.array([own["log_evidence"] for own in passed]) - problem.truth
    z = errors / np.hypot([own["se"] for own in passed], problem.truth_error)
    return {
        "runs": len(runs),
        "precise": sum(own["se"] <= MAX_SE for own in passed),
        "z": z.round(2),
        "se": float(np.median([own["se"] for own in runs])),
        "first_seconds": runs[0]["seconds"],
        "seconds": float(np.median([own["seconds"] for own in runs[1:] or runs])),
        "resolution": max(own["resolution"] or 1 for own in runs),
        "problems": [own["problems"] for own in runs if own["problems"]],
    }


def _against_peer(
    peer: dict[str, float], bridge: dict[str, Any], problem: Problem
) -> dict[str, float]:
    """The peer's cost at the bridge's error, over the bridge's with and without compiling.

    If it was stopped while exploring, it has no estimate, and the ratios are lower bounds.
    """
    cost, error = peer["exploring_seconds"], peer.get("log_evidence", np.nan) - problem.truth
    if "se" in peer:
        cost += peer["sampling_seconds"] * (peer["se"] / bridge["se"]) ** 2
    ratios = {"first_ratio": cost / bridge["first_seconds"], "ratio": cost / bridge["seconds"]}
    return peer | {"error": error} | ratios


def _totals(results: dict[str, dict[str, Any]], method: str) -> dict[str, float]:
    """Without the narrow mode, which is below every run's resolution."""
    found = [own[method] for name, own in results.items() if name != NARROW and "z" in own[method]]
    z = np.concatenate([own["z"] for own in found])
    return {
        "runs": sum(own["runs"] for own in found),
        "passed": len(z),
        "precise": sum(own["precise"] for own in found),
        "beyond_four": int((np.abs(z) > 4).sum()),
        "largest_z": float(np.abs(z).max(initial=0)),
        "mean_z": round(float(z.mean()), 2),
        "sd_z": round(float(z.std()), 2),
    }


def _table(results: dict[str, dict[str, Any]]) -> str:
    def cell(own: dict[str, Any]) -> str:
        if "refused" in own:
            return "refused"
        largest = np.abs(own["z"]).max(initial=0)
        passed = f"{len(own['z'])}/{own['runs']}"
        return f"{passed} ±{own['se']:.3f} |z|≤{largest:.1f} {own['seconds']:.1f}s"

    def peer(own: dict[str, float] | None) -> str:
        if not own:
            return ""
        error = f"{own['error']:+.3f}" if "se" in own else "stopped"
        return f"{error} {own['first_ratio']:.0f}× {own['ratio']:.0f}×"

    rows = [
        (name, *(cell(own[method]) for method in METHODS), peer(own.get("nautilus")))
        for name, own in results.items()
    ]
    return columns([("problem", *METHODS, "nautilus: error, cost"), *rows], "<<<<<")


def _figure(results: dict[str, dict[str, Any]]) -> Any:
    names = [name for name, own in results.items() if name != NARROW and "z" in own["bridge"]]
    figure = new_figure(8, 1.2 + 0.22 * len(names))
    panels = figure.subplots(1, len(METHODS), sharex=True, sharey=True)
    for axes, method, color in zip(panels, METHODS, (BLUE, ORANGE, GREEN), strict=True):
        for row, name in enumerate(names):
            z = results[name][method]["z"]
            axes.plot(z, np.full(len(z), row), "o", color=color, markersize=3, alpha=0.6)
        for limit in (-4, 4):
            axes.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
        axes.set_title(method)
    panels[1].set_xlabel("(estimate − truth) / standard error")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    return figure


if __name__ == "__main__":
    run_study(main)
