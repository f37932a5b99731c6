"""With no options, how many of the adjacencies above 0.95 are true, and what does choosing cost?"""

import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import bnppl
from bnppl.scoring.defaults.settle import settle
from bnppl.views.figures.style import BLUE, ORANGE, RED, new_figure
from studies.default_choices.tables import KINDS, draw_table
from studies.harness import Study, run_command, run_study, wilson

SURE, TARGET = 0.95, 0.95
TABLES_OF_A_KIND = 60
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "conjugate": {"likelihood": "conjugate", "structure_prior": "uniform"},
}
REAL = (
    *("abalone", "airquality", "carcinoma", "college_plans", "college_plans_counts", "colon"),
    *("coronary", "marks", "nhefs", "pbc", "penguins", "pima", "sachs_all_conditions"),
    *("sachs_discrete", "sachs_obs", "sachs_obs_log", "sai", "silander_ecoli", "silander_iris"),
    *("silander_liver", "values"),
)


def search(task: tuple[int, str, int, bool]) -> dict[str, Any]:
    """The true and the false sure adjacencies of one simulated table, under each setting."""
    seed, kind, number, tiny = task
    rng = np.random.default_rng([seed, KINDS.index(kind), number])
    frame, true, form = draw_table(kind, rng, (4, 100) if tiny else (16, 5000))
    record = {"kind": kind, "form": form, "shape": frame.shape, "adjacencies": len(true)}
    for name, options in SETTINGS.items():
        result = bnppl.structures(frame, effects=False, top=1, **options)
        allowed = (pair for pair in result.adjacencies if pair.allowed)
        sure = {frozenset((a.tail, a.head)) for a in allowed if a.probability > SURE}
        record[name] = [len(sure & true), len(sure - true)]
    return record


def totals(records: list[dict[str, Any]]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "tables": len(records),
        "independent_tables": sum(not record["adjacencies"] for record in records),
        "adjacencies": sum(record["adjacencies"] for record in records),
    }
    for name in SETTINGS:
        true, false = np.sum([record[name] for record in records], axis=0).tolist()
        share = true / (true + false) if true + false else None
        interval = wilson(true, true + false)
        summary[name] = {"true": true, "false": false, "share_true": share, "interval": interval}
    return summary


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    outcome = work()
    return time.process_time() - start, outcome


def cost(path: Path) -> dict[str, Any]:
    """Of choosing, and of the analyses under the chosen model. None reuses another's counts."""
    table = bnppl.read_table(path)
    choosing, settled = cpu_seconds(lambda: settle(table, None, missing="drop"))

    def analyse(command: Callable[..., Any], **options: Any) -> tuple[float, Any]:
        fresh = settled.table.select(settled.table.names)
        return cpu_seconds(lambda: command(fresh, prior=settled.prior, missing="drop", **options))

    searching, found = analyse(bnppl.structures)
    dags = [found.best.dag, bnppl.DAG.from_arcs((), found.best.dag.nodes)]
    comparing, _ = analyse(bnppl.compare, dag=dags)
    command = "compare", path, "--dag", dags[0], "--dag", dags[1], "--missing", "drop"
    printed, unsaid = run_command(*command)
    _, stated = run_command(*command, *shlex.split(printed["chosen"]))
    return {
        "model": found.prior["summary"],
        "choosing": choosing,
        "structures": searching,
        "compare": comparing,
        "compare_command": {"unsaid": unsaid["cpu_seconds"], "stated": stated["cpu_seconds"]},
    }


def draw(by_kind: dict[str, Any]) -> Figure:
    figure = new_figure(9.5, 3.8)
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(by_kind))
    labels = {"default": "no options", "conjugate": "BDeu and BGe, uniform over DAGs"}
    for name, colour, shift in zip(SETTINGS, (BLUE, ORANGE), (-0.15, 0.15), strict=True):
        for place, summary in zip(places + shift, by_kind.values(), strict=True):
            left.plot(100 * np.array(summary[name]["interval"]), [place] * 2, color=colour)
            left.plot(100 * (summary[name]["share_true"] or np.nan), place, "o", color=colour)
        found = [100 * s[name]["true"] / max(s["adjacencies"], 1) for s in by_kind.values()]
        right.barh(places + shift, found, 0.3, color=colour, label=labels[name])
    left.axvline(100 * TARGET, color=RED, linestyle="--")
    left.set(yticks=places, yticklabels=list(by_kind), xlabel="adjacencies above 0.95: true (%)")
    left.invert_yaxis()
    right.set(xlim=(0, 100), xlabel="true adjacencies: above 0.95 (%)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def main(study: Study) -> None:
    paths = {name: study.data(f"real/{name}.csv") for name in (["marks"] if study.tiny else REAL)}
    count = 1 if study.tiny else TABLES_OF_A_KIND
    tasks = [(study.seed, kind, number, study.tiny) for number in range(count) for kind in KINDS]
    records = study.parts(search, tasks, "tables")
    by_kind = {kind: totals([r for r in records if r["kind"] == kind]) for kind in KINDS}
    results = {
        "by_kind": by_kind,
        "all": totals(records),
        "without_dependence": totals([r for r in records if not r["adjacencies"]] or records),
        "with_false_adjacencies": [record for record in records if record["default"][1]],
        "cpu_seconds": {name: cost(path) for name, path in paths.items()},
    }
    for kind, summary in {**by_kind, "all": results["all"]}.items():
        counts = (f"{summary[n]['true']} true, {summary[n]['false']} false ({n})" for n in SETTINGS)
        print(f"{kind}, {summary['adjacencies']} adjacencies: {'; '.join(counts)}")
    study.save(results, draw(by_kind))


if __name__ == "__main__":
    run_study(main)
