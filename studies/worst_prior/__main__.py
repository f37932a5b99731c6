"""How much of the prior must be replaced to overturn each arc of college plans and Sachs?"""

from typing import Any

from matplotlib.figure import Figure

from bnppl.views.figures import style
from studies.harness import Study, run_command, run_study
from studies.worst_prior.small_tables import compared

COLLEGE = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
_KEPT = ("label", "log_bayes_factor", "safe_epsilon", "log_structure_factor")


def _problems(study: Study) -> dict[str, list[Any]]:
    college = [study.data("real/college_plans.csv"), "--ess", 5, "--dag", COLLEGE]
    if study.tiny:
        return {"college plans": [*college[:-1], "[SEX][PE|SEX]"]}
    return {
        "college plans": college,
        "Sachs": [
            study.data("real/sachs_discrete.csv"),
            "--dag",
            study.data("real/sachs_dag17.csv"),
        ],
        "Sachs, logged": [
            study.data("real/sachs_obs_log.csv"),
            *("--dag", study.data("real/sachs_dag17.csv")),
        ],
        "ALARM": [study.data("made/alarm_5000.csv"), "--dag", study.data("networks/alarm.bif")],
    }


def _breakdown(name: str, arguments: list[Any], seed: int) -> dict[str, Any]:
    kind = [] if "logged" in name else ["--categorical", "all"]
    model = [*kind, "--likelihood", "conjugate"]
    printed, cost = run_command("sensitivity", *arguments, *model, "--worst-case", "--seed", seed)
    every = printed["worst_case"]["conclusions"]
    arcs = [
        {key: own[key] for key in _KEPT}
        | {end: own["ess_by_node"][end] for end in ("low", "high")}
        | {"epsilon": own["contamination"] and own["contamination"]["epsilon"]}
        for own in every
        if own["present"]
    ]
    return {**cost, "conclusions": len(every), "warnings": printed["warnings"], "arcs": arcs}


def _figure(networks: dict[str, Any]) -> Figure:
    shown = {name: own["arcs"] for name, own in networks.items() if name != "ALARM"}
    figure = style.new_figure(11, 4.6)
    for axes, (name, arcs) in zip(
        figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True
    ):
        arcs = sorted(arcs, key=lambda arc: -arc["log_bayes_factor"])
        labels = [f"{arc['label']} ({arc['log_bayes_factor']:+.0f})" for arc in arcs]
        axes.barh(
            labels, [arc["safe_epsilon"] for arc in arcs], color=style.SKY, label="proved safe"
        )
        found = [(arc["epsilon"], y) for y, arc in enumerate(arcs) if arc["epsilon"]]
        axes.plot(
            [x for x, _ in found],
            [y for _, y in found],
            "x",
            color=style.RED,
            label="found to flip",
        )
        axes.set(title=name, xlabel="share ε of another prior", xlim=(0, 1.03))
    figure.axes[0].set_ylabel("arc (log Bayes factor)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
    )
    return figure


def main(study: Study) -> None:
    networks = {name: _breakdown(name, own, study.seed) for name, own in _problems(study).items()}
    seeds = [(study.seed, number) for number in range(1 if study.tiny else 180)]
    tables = study.parts(compared, seeds, "small tables")
    accuracy = {}
    for kind in dict.fromkeys(own["kind"] for own in tables):
        same = [own for own in tables if own["kind"] == kind]
        accuracy[kind] = {"tables": len(same)} | {
            key: sum(bool(own[key]) for own in same) for key in ("epsilon", "matched", "beaten")
        }
    print(accuracy)
    missed = [
        {"seed": seed, **own} for seed, own in zip(seeds, tables, strict=True) if own["beaten"]
    ]
    study.save({"networks": networks, "accuracy": accuracy, "beaten": missed}, _figure(networks))


if __name__ == "__main__":
    run_study(main)
