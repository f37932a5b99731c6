"""Does quitting smoking add weight? NHEFS, from the file to a conclusion."""

from typing import Any

from matplotlib.figure import Figure

import bnppl
from bnppl.views.figures.style import BLUE, GREY, new_figure
from studies.harness import Study, run_command, run_study

TIERS = (
    "sex,race,age; education,ht; smokeintensity,smokeyrs,exercise,active,wt71; qsmk; "
    "wt82_71,sbp; death"
)
CONFOUNDERS = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise"]
CONFOUNDERS += ["active", "wt71"]
ARCS = [("age", "death"), ("qsmk", "wt82_71")]


def adjusted(*more: str) -> bnppl.DAG:
    """The other families are the same with and without the arc, so they cancel."""
    arcs = [(name, "wt82_71") for name in (*CONFOUNDERS, *more)]
    return bnppl.DAG.from_arcs(arcs, [*CONFOUNDERS, "qsmk", "wt82_71"])


def effect_of_quitting(table: bnppl.Table, likelihood: list[str]) -> dict[str, Any]:
    dags = [adjusted("qsmk"), adjusted()]
    result = bnppl.compare(table, dags, likelihood=likelihood, effects=True, missing="drop")
    (effect,), (first, second) = result.models[0].effects, result.models
    return {
        "likelihood": likelihood,
        "log_bayes_factor": first.log_bayes_factor - second.log_bayes_factor,
        "log_evidence": first.log_marginal_likelihood,
        "kg": (effect.estimate, effect.low, effect.high),
        "warnings": result.warnings,
    }


def draw(effects: dict[str, dict[str, Any]], grid: Any) -> Figure:
    figure = new_figure(9.5, 3.2)
    left, right = figure.subplots(1, 2)
    for place, own in enumerate(effects.values()):
        left.plot(own["kg"][1:], [place, place], color=BLUE)
        left.plot(own["kg"][0], place, "o", color=BLUE)
    left.axvline(0, color=GREY)
    left.set_yticks(range(len(effects)), list(effects))
    left.set(xlabel="kg gained by quitting, with 95% interval", ylim=(len(effects) - 0.5, -0.5))
    right.plot(grid.effect_scale, grid.log_bayes_factor, ".-", color=BLUE)
    right.axhline(0, color=GREY)
    right.set(xscale="log", xlabel="effect scale", ylabel="log Bayes factor, under linear")
    return figure


def main(study: Study) -> None:
    path = study.data("real/nhefs.csv")
    table, few = bnppl.read_table(path), ["--columns", "age,qsmk,wt82_71,death"] * study.tiny
    search = ["structures", path, "--tiers", TIERS, "--structure-prior", "uniform", *few]
    search += ["--missing", "drop"]
    conjugate, _ = run_command(*search, "--likelihood", "conjugate")
    found, cost = run_command(*search, "--likelihood", "regression")
    chances = {(arc["from"], arc["to"]): arc["probability"] for arc in found["arcs"]}
    network = bnppl.assumptions(
        table, found["best"]["dag"], likelihood="regression", quick=True, missing="drop"
    )

    outcome = bnppl.assumptions(
        table, adjusted("qsmk"), likelihood="regression", quick=True, missing="drop"
    )
    advised = [term for term in outcome.advised_likelihood if term.startswith("wt82_71=")]
    models = {
        "default": ["conjugate"],
        "linear": ["regression"],
        "as advised": ["regression", *advised],
    }
    effects = {name: effect_of_quitting(table, kinds) for name, kinds in models.items()}
    sweep = bnppl.sensitivity(
        table,
        adjusted("qsmk"),
        versus=adjusted(),
        likelihood="regression",
        vary="effect_scale",
        missing="drop",
    )
    results = {
        "default_warnings": conjugate["warnings"],
        "search": {**cost, "best": found["best"]["dag"], "approximation": found["approximation"]},
        "arcs": {"→".join(arc): chances[arc] for arc in ARCS},
        "violations": {f"{f.assumption} at {f.nodes[0]}": f.detail for f in network.violations},
        "effects": effects,
        "sensitivity": sweep.headline,
    }
    if not study.tiny:
        # At the default effort, tempered sampling of the outcome does not always mix.
        checked = bnppl.check(
            table,
            adjusted("qsmk"),
            likelihood=models["as advised"],
            sampled_members=0,
            effort=4,
            missing="drop",
        )
        results["check"] = checked.headline
    print(*(f"{name}: {value}" for name, value in results.items()), sep="\n")
    study.save(results, draw(effects, sweep.frames()["grid"]))


if __name__ == "__main__":
    run_study(main)
