"""How far are BIC, Laplace and the harmonic mean from the exact value as rows grow?"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import bnppl
from bnppl.core.text import columns
from bnppl.problem import prepare
from bnppl.views.figures.style import GREY, new_figure
from studies.approximations.estimates import approximate
from studies.harness import Study, run_study

METHODS = {"bic": "BIC", "laplace": "Laplace", "harmonic_mean": "harmonic mean"}
COLLEGE_DAG = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"


class Case(NamedTuple):
    """Rows are drawn from a table without replacement, or simulated from a network."""

    name: str
    source: bnppl.Table | bnppl.DiscreteNetwork | bnppl.GaussianNetwork
    dag: Any
    sizes: tuple[int, ...]


def cases(study: Study) -> list[Case]:
    if study.tiny:
        return [
            Case("coronary", bnppl.read_table("example:coronary"), None, (30, 300, 1000)),
            Case("marks", bnppl.read_table("example:marks"), None, (20, 80)),
        ]
    college = bnppl.read_table(study.data("real/college_plans.csv"), categorical="all")
    alarm = bnppl.read_network(study.data("networks/alarm.bif"))
    ecoli = bnppl.read_network(study.data("networks/ecoli70.json"))
    sizes = (30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
    return [
        Case("college plans", college, COLLEGE_DAG, sizes[:6]),
        Case("ALARM", alarm, alarm.dag, sizes),
        Case("ecoli70", ecoli, ecoli.dag, sizes),
    ]


def errors_of(task: tuple[Case, int, int, list[int]]) -> dict[str, float]:
    case, rows, draws, seed = task
    rng = np.random.default_rng(seed)
    if isinstance(case.source, bnppl.Table):
        table = case.source.take(rng.choice(case.source.rows, rows, replace=False))
    else:
        table = case.source.sample(rows, int(rng.integers(2**32)))
    exact = bnppl.score(table, case.dag).log_marginal_likelihood
    found = approximate(prepare(table, case.dag), draws, rng)
    return {"parameters": found["parameters"], **{m: found[m] - exact for m in METHODS}}


def measure(study: Study, number: int, case: Case) -> dict[str, Any]:
    replicates, draws = (2, 500) if study.tiny else (5, 10_000)
    tasks = [
        (case, rows, draws, [study.seed, number, rows, replicate])
        for rows in case.sizes
        for replicate in range(replicates)
    ]
    outcomes = study.parts(errors_of, tasks, case.name)
    errors = {m: np.reshape([o[m] for o in outcomes], (-1, replicates)) for m in METHODS}
    return {
        "parameters": outcomes[0]["parameters"],
        "rows": case.sizes,
        "errors": {
            method: {
                "mean": values.mean(1).round(4),
                "least": values.min(1).round(4),
                "most": values.max(1).round(4),
            }
            for method, values in errors.items()
        },
    }


def draw(results: dict[str, Any]) -> Figure:
    figure = new_figure(9.5, 3.6)
    panels = figure.subplots(1, len(results), sharey=True)
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        for method, error in result["errors"].items():
            axes.plot(
                result["rows"], error["mean"], marker="o", markersize=3, label=METHODS[method]
            )
            axes.fill_between(result["rows"], error["least"], error["most"], alpha=0.2)
        axes.set_yscale("symlog", linthresh=1)
        axes.set(xscale="log", xlabel="rows", title=f"{name}, {result['parameters']} parameters")
    panels[0].set_ylabel("approximation − exact (nats)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def main(study: Study) -> None:
    results = {case.name: measure(study, n, case) for n, case in enumerate(cases(study))}
    lines = [
        (
            name,
            f"{rows:,}",
            *(f"{error['mean'][place]:+.2f}" for error in result["errors"].values()),
        )
        for name, result in results.items()
        for place, rows in enumerate(result["rows"])
    ]
    print("Mean of approximation − exact, in nats")
    print(columns([("data", "rows", *METHODS.values()), *lines], "<>>>>"))
    study.save(results, draw(results))


if __name__ == "__main__":
    run_study(main)
