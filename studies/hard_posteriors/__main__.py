"""Is an evidence that passes its diagnostics right, on multimodal and other hard posteriors?"""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import bnppl
from bnppl.core.jax_cache import JAX_SETTINGS
from bnppl.core.parallel import usable_cores
from bnppl.core.text import columns
from bnppl.samplers.estimate import METHODS
from bnppl.views.figures.style import BLUE, GREEN, GREY, ORANGE, new_figure
from studies.hard_posteriors.problems import FILES, Problem
from studies.hard_posteriors.runs import (
    NARROW,
    ORDINARY_MODELS,
    Seeds,
    Task,
    benchmarks,
    ordinary_problems,
    run,
    size,
)
from studies.harness import Study, run_study

ESTIMATORS = (*METHODS, "nautilus")
BRIDGE_SEEDS, OTHER_SEEDS, ONE_SEED = Seeds(10, 3, 10.0), Seeds(20, 5, 3.0), Seeds(1, 1, 0.0)
MAX_SE, MAX_Z = 0.05, 4
ENVIRONMENT = JAX_SETTINGS | {"OPENBLAS_NUM_THREADS": "1"}
TO_BE_REFUSED = ("point mass", "improper")
NOT_FOR_THE_PEER = (*TO_BE_REFUSED, "padded")
RECORD = Path(__file__).with_name("results.json")

Results = dict[str, dict[str, Any]]  # by problem, then by estimator


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        nargs="+",
        choices=ESTIMATORS,
        default=ESTIMATORS,
        help="run only these estimators, and keep the committed results of the others",
    )


def main(study: Study) -> None:
    chosen = [name for name in ESTIMATORS if name in study.options.only]
    kept = [name for name in ESTIMATORS if name not in chosen]
    if "nautilus" in chosen and not study.peers("nautilus-sampler"):
        chosen.remove("nautilus")
    known, tasks = _plan(study, chosen)
    record = json.loads(RECORD.read_text(encoding="utf-8"))
    recorded: Results = record["results"]["problems"]
    tasks.sort(key=lambda task: _slowness(task, known[task.problem], recorded), reverse=True)
    results: Results = {
        name: {method: own for method, own in recorded.get(name, {}).items() if method in kept}
        for name in known
    }

    def note(task: Task, runs: list[dict[str, Any]]) -> None:
        if task.method in METHODS:
            own = results[task.problem][task.method] = _summary(runs, known[task.problem])
            print(f"{task.problem:<34} {task.method:<9} {_cell(own)}", flush=True)
        elif runs:
            print(f"{task.problem:<34} {task.method:<9} {_peer_seconds(runs[0]):.0f}s", flush=True)

    with ExitStack() as stack:
        if not (study.tiny or study.options.scheduler):
            os.environ.update(ENVIRONMENT)
            pool = ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn"))
            stack.enter_context(bnppl.use_executor(stack.enter_context(pool)))
        outcomes = study.parts(run, tasks, "problems and estimators", note)
    for task, runs in zip(tasks, outcomes, strict=True):
        own = results[task.problem]
        if task.method == "nautilus" and runs and "se" in own["bridge"]:
            own["nautilus"] = _against_peer(runs[0], own["bridge"], known[task.problem])
    totals = {method: _totals(results, method) for method in METHODS}
    print("", _table(results), "", _totals_table(totals), sep="\n")
    origins = {method: _origin(record, method) for method in kept}
    study.save({"totals": totals, "kept": origins, "problems": results}, _figure(results))


def _plan(study: Study, chosen: list[str]) -> tuple[dict[str, Problem], list[Task]]:
    """Every estimator runs on the benchmarks, and only the bridge on the ordinary models."""
    data = trouble = ordinary = None
    if study.tiny:
        known = common = {"shells, 2": benchmarks(None, None)["shells, 2"]}
    else:
        [data] = {study.data(f"evidence/{name}.csv").parent for name in FILES}
        trouble, ordinary = study.data("../trouble/models.py"), study.data(ORDINARY_MODELS)
        common = benchmarks(data, trouble)
        known = common | ordinary_problems(ordinary)
    tasks = []
    for method in chosen:
        seeds = ONE_SEED if study.tiny else BRIDGE_SEEDS if method == "bridge" else OTHER_SEEDS
        tasks += [
            Task(name, method, seeds.count * study.seed, seeds, data, trouble, ordinary)
            for name in (known if method == "bridge" else common)
            if method in METHODS or name not in NOT_FOR_THE_PEER
        ]
    return known, tasks


def _slowness(task: Task, problem: Problem, recorded: Results) -> tuple[bool, float]:
    """The seconds that the task took when it was recorded. New problems rank above, by size."""
    if task.problem not in recorded:
        return True, size(problem.model)
    own = recorded[task.problem].get(task.method, {})
    if task.method == "nautilus":
        return False, _peer_seconds(own)
    seconds = own.get("seconds", 0.0)
    runs = task.seeds.few if seconds > task.seeds.slow_seconds else task.seeds.count
    return False, runs * seconds


def _peer_seconds(peer: dict[str, float]) -> float:
    return peer.get("exploring_seconds", 0.0) + peer.get("sampling_seconds", 0.0)


def _origin(record: dict[str, Any], method: str) -> dict[str, Any]:
    """The run that measured this estimator's recorded entries."""
    own = {name: record[name] for name in ("settings", "hardware", "versions")}
    return record["results"].get("kept", {}).get(method, own)


def _summary(runs: list[dict[str, Any]], problem: Problem) -> dict[str, Any]:
    if "refused" in runs[0]:
        return runs[0]
    passed = [own for own in runs if not own["problems"]]
    truth = np.nan if problem.truth is None else problem.truth
    errors = np.array([own["log_evidence"] for own in passed]) - truth
    z = errors / np.hypot([own["se"] for own in passed], problem.truth_error)
    return {
        "runs": len(runs),
        "precise": sum(own["se"] <= MAX_SE for own in passed),
        "z": z.round(2),
        "largest_error": float(np.abs(errors).max(initial=0)),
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


def _z(own: dict[str, Any]) -> np.ndarray:
    """Of the sound runs. JSON holds None for a number that is not finite."""
    return np.array(own.get("z", []), float)


def _totals(results: Results, method: str) -> dict[str, Any]:
    """Without the narrow mode, which is below every run's resolution, and refused models."""
    entries = {name: own[method] for name, own in results.items() if method in own}
    found = [own for name, own in entries.items() if name != NARROW and "refused" not in own]
    z = np.concatenate([[], *map(_z, found)])
    runs, precise = (sum(own[name] for own in found) for name in ("runs", "precise"))
    return {
        "runs": runs,
        "sound": len(z),
        "precise": precise,
        "precise_share": precise / runs if runs else np.nan,
        "largest_z": float(np.abs(z).max(initial=0)),
        "beyond_four": int((~(np.abs(z) <= MAX_Z)).sum()),
        "mean_z": round(float(z.mean()), 2) if len(z) else np.nan,
        "sd_z": round(float(z.std()), 2) if len(z) else np.nan,
        "wrongly_refused": [
            name for name, own in entries.items() if "refused" in own and name not in TO_BE_REFUSED
        ],
    }


def _totals_table(totals: dict[str, dict[str, Any]]) -> str:
    layouts = {
        "runs": "{runs}",
        "sound": "{sound}",
        f"sound with se ≤ {MAX_SE}, of all runs": "{precise} ({precise_share:.1%})",
        "largest |z| of a sound run": "{largest_z:.2f}",
        f"sound with |z| > {MAX_Z}": "{beyond_four}",
        "mean and sd of z": "{mean_z:+.2f}, {sd_z:.2f}",
    }
    rows = [
        (label, *(layout.format(**own) for own in totals.values()))
        for label, layout in layouts.items()
    ]
    refusals = [
        f"{method} refuses {name}, which it should accept"
        for method, own in totals.items()
        for name in own["wrongly_refused"]
    ]
    return "\n".join([columns([("", *totals), *rows], "<" + ">" * len(totals)), *refusals])


def _cell(own: dict[str, Any] | None) -> str:
    if not own:
        return ""
    if "refused" in own:
        return "refused"
    largest = np.abs(_z(own)).max(initial=0)
    passed, se = f"{len(own['z'])}/{own['runs']}", np.nan if own["se"] is None else own["se"]
    return f"{passed} ±{se:.3f} |z|≤{largest:.1f} {own['seconds']:.1f}s"


def _table(results: Results) -> str:
    def peer(own: dict[str, float] | None) -> str:
        if not own:
            return ""
        error = f"{own['error']:+.3f}" if "se" in own else "stopped"
        return f"{error} {own['first_ratio']:.0f}× {own['ratio']:.0f}×"

    rows = [
        (name, *(_cell(own.get(method)) for method in METHODS), peer(own.get("nautilus")))
        for name, own in results.items()
    ]
    return columns([("problem", *METHODS, "nautilus: error, cost"), *rows], "<<<<<")


def _figure(results: Results) -> Any:
    names = [name for name, own in results.items() if name != NARROW and "z" in own["bridge"]]
    figure = new_figure(9, 1.2 + 0.2 * len(names))
    panels = figure.subplots(1, len(METHODS), sharex=True, sharey=True)
    for axes, method, color in zip(panels, METHODS, (BLUE, ORANGE, GREEN), strict=True):
        for row, name in enumerate(names):
            z = _z(results[name].get(method, {}))
            axes.plot(z, np.full(len(z), row), "o", color=color, markersize=3, alpha=0.6)
        for limit in (-MAX_Z, MAX_Z):
            axes.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
        axes.set_title(method)
    panels[1].set_xlabel("(estimate − truth) / standard error")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names), -1)
    return figure


if __name__ == "__main__":
    run_study(main, add_options)
