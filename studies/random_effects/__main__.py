"""Is the evidence of a random-intercept model right at 10,000 groups, and what does it cost?"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import bnppl
from bnppl.core.text import columns
from bnppl.views.figures.style import BLUE, GREEN, GREY, ORANGE, new_figure
from studies.harness import Study, run_module, run_study
from studies.random_effects.problems import FAMILIES, TRUTH_ERROR, simulate, true_log_evidence

GROUPS, MAX_PEER_GROUPS = (50, 200, 1000, 10_000), 1000
TARGET_SECONDS, TARGET_MB, TARGET_RATIO, MAX_Z = {1000: 20, 10_000: 180}, 2000, 20, 4
MAX_SECONDS = 240
# As in a user's own script. Importing `studies` would change both.
JAX_DEFAULTS = {"JAX_ENABLE_COMPILATION_CACHE": "false", "JAX_CPU_ENABLE_ASYNC_DISPATCH": "true"}


class Task(NamedTuple):
    family: str
    groups: int
    seed: int


def main(study: Study) -> None:
    tasks = [Task(family, groups, study.seed) for groups in GROUPS for family in FAMILIES]
    if study.tiny:
        tasks = [Task("logistic", 8, study.seed)]

    def note(task: Task, row: dict[str, Any]) -> None:
        print("  ".join(_cells(row)).rstrip(), flush=True)

    with ThreadPoolExecutor(1) as alone, bnppl.use_executor(alone):
        rows = study.parts(measure, tasks, "models", note)
    header = ("model", "groups", "bnppl", "wall, CPU, memory", "peer", "cost ratio", "missed")
    print("", columns([header, *map(_cells, rows)], "<><<<><"), sep="\n")
    targets = {"seconds": TARGET_SECONDS, "peak_mb": TARGET_MB, "ratio": TARGET_RATIO}
    study.save({"targets": targets, "models": rows}, _figure(rows))


def measure(task: Task) -> dict[str, Any]:
    truth = true_log_evidence(simulate(*task))
    row = {"family": task.family, "groups": task.groups, "truth": truth}
    row["bnppl"] = _run("bnppl", task, truth)
    if task.groups <= MAX_PEER_GROUPS:
        row["peer"] = _run("peer", task, truth)
        if row["bnppl"].get("cost") and "cost" in row["peer"]:
            row["ratio"] = row["peer"]["cost"] / row["bnppl"]["cost"]
    return row | {"missed": _missed(row)}


def _run(estimator: str, task: Task, truth: float) -> dict[str, Any]:
    try:
        found, used = run_module(
            "studies.random_effects.runs",
            estimator,
            *task,
            environment=os.environ | JAX_DEFAULTS,
            max_seconds=MAX_SECONDS,
        )
    except RuntimeError as error:
        return {"failed": str(error).splitlines()[-2:]}
    error = found["log_evidence"] - truth
    z = error / math.hypot(found["se"], TRUTH_ERROR)
    cost = used["seconds"] * found["se"] ** 2
    return found | used | {"error": error, "z": z, "right": abs(z) <= MAX_Z, "cost": cost}


def _missed(row: dict[str, Any]) -> list[str]:
    own = row["bnppl"]
    if "failed" in own:
        return ["finishing"]
    met = {
        "soundness": own["sound"],
        "truth": own["right"],
        "time": own["seconds"] < TARGET_SECONDS.get(row["groups"], math.inf),
        "memory": own["peak_mb"] < TARGET_MB,
        "ratio": row.get("ratio", math.inf) >= TARGET_RATIO,
    }
    return [name for name, passed in met.items() if not passed]


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    def accuracy(own: dict[str, Any]) -> str:
        if "failed" in own:
            return own["failed"][-1]
        return f"{own['error']:+.4f} ±{own['se']:.4f} z={own['z']:+.1f}"

    own, used, peer = row["bnppl"], "", ""
    if "failed" not in own:
        used = f"{own['seconds']:.1f}s {own['cpu_seconds']:.1f}s {own['peak_mb']:.0f}MB"
    if other := row.get("peer"):
        peer = accuracy(other)
        if "failed" not in other:
            peer += f" {other['seconds']:.1f}s {'right' if other['right'] else 'wrong'}"
    ratio = f"{row['ratio']:,.1f}×" if "ratio" in row else ""
    missed = ", ".join(row["missed"])
    return row["family"], f"{row['groups']:,}", accuracy(own), used, peer, ratio, missed


def _figure(rows: list[dict[str, Any]]) -> Any:
    figure = new_figure(10, 3.4)
    panels = figure.subplots(1, 3, sharex=True)
    labels = {"seconds": "wall seconds", "se": "standard error", "cost": "seconds × error²"}
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        for family, color in zip(FAMILIES, (BLUE, ORANGE, GREEN), strict=True):
            for estimator, line in (("bnppl", "o-"), ("peer", "s--")):
                points = {
                    row["groups"]: row[estimator][name]
                    for row in rows
                    if row["family"] == family and name in row.get(estimator, {})
                }
                style = {"color": color, "markersize": 4, "label": f"{family}, {estimator}"}
                axes.plot(list(points), list(points.values()), line, **style)
        axes.set(xscale="log", yscale="log", xlabel="groups", ylabel=label)
    targets = list(TARGET_SECONDS), list(TARGET_SECONDS.values())
    panels[0].plot(*targets, "_", color=GREY, markersize=16, label="target")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    return figure


if __name__ == "__main__":
    run_study(main)
