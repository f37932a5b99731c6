"""How far are Cheeseman-Stutz and BIC from the integral, and which conclusions change?"""

import itertools

from matplotlib.figure import Figure

import bnppl
from bnppl.views.figures.style import PALETTE, new_figure
from bnppl.views.hidden import APPROXIMATIONS
from studies.harness import Study, run_study

_OTHERS = "[SEX][CP|SES:IQ:PE]"
COLLEGE = {
    "no hidden node": ("[SES][PE|SEX:SES][IQ|SES:PE]", [1]),
    "H→SES, IQ": ("[H][SES|H][PE|SEX:SES][IQ|H:PE]", [2, 3, 4]),
    "H→SES, IQ, with SES→IQ": ("[H][SES|H][PE|SEX:SES][IQ|H:SES:PE]", [2]),
    "H→PE, IQ": ("[H][SES][PE|SEX:SES:H][IQ|SES:H]", [2, 3]),
    "H→SES, PE, IQ": ("[H][SES|H][PE|SEX:SES:H][IQ|H]", [2, 3]),
}
RATINGS = "[H]" + "".join(f"[{name}|H]" for name in "ABCDEFG")


def scored(task: tuple) -> dict:
    name, path, dag, prior, states, effort, seed = task
    # A hidden node with one state changes nothing, and so gives BIC for the observed DAG too.
    found = bnppl.score(
        path,
        dag if "[H]" in dag else f"{dag}[H]",
        prior,
        hidden={"H": states},
        effort=effort,
        seed=seed,
    )
    return {
        "model": name if "[H]" not in dag else f"{name}; K = {states}",
        "integral": found.log_marginal_likelihood,
        "se": found.se,
        "passed": not any("diagnostics" in text for text in found.warnings),
        **found.approximations,
    }


def conclusions(models: list[dict]) -> dict:
    """Each method's winner, and the pairs that it orders against a clear lead in the integral."""
    clear = [
        (a, b)
        for a, b in itertools.permutations(models, 2)
        if a["integral"] - b["integral"] > 3 * (a["se"] + b["se"])
    ]
    found: dict = {"pairs": len(clear)}
    for method in ("integral", *APPROXIMATIONS):
        found[method] = {
            "best": max(models, key=lambda model: model[method])["model"],
            "reversed": [[a["model"], b["model"]] for a, b in clear if a[method] < b[method]],
        }
    return found


def draw(tables: dict[str, list[dict]]) -> Figure:
    figure = new_figure(7.5, 5.4)
    panels = figure.subplots(
        len(tables), squeeze=False, height_ratios=[len(m) + 1 for m in tables.values()]
    )
    for (axes,), (title, models) in zip(panels, tables.items(), strict=True):
        for (method, label), colour, marker in zip(
            APPROXIMATIONS.items(), PALETTE, "os", strict=False
        ):
            gaps = [model[method] - model["integral"] for model in models]
            axes.plot(gaps, [model["model"] for model in models], marker, color=colour, label=label)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(
            title=title, xlabel="approximation − integral (nats)", ylim=(len(models) - 0.5, -0.5)
        )
    panels[0, 0].legend(frameon=False)
    return figure


def main(study: Study) -> None:
    effort, tasks = 0.001 if study.tiny else 1.0, {}
    if not study.tiny:
        path, prior = study.data("real/college_plans.csv"), bnppl.DirichletPrior(5)
        tasks["College plans"] = [
            (name, path, dag + _OTHERS, prior, states, effort, study.seed)
            for name, (dag, choices) in COLLEGE.items()
            for states in choices
        ]
    path, prior = study.data("real/carcinoma.csv"), bnppl.DirichletPrior(local="k2")
    tasks["Carcinoma"] = [
        ("latent classes", path, RATINGS, prior, states, effort, study.seed)
        for states in range(1, 3 if study.tiny else 5)
    ]
    tables = {title: study.parts(scored, own, title) for title, own in tasks.items()}
    for model in itertools.chain(*tables.values()):
        gaps = "  ".join(f"{model[name] - model['integral']:+8.1f}" for name in APPROXIMATIONS)
        print(f"{model['model']:32} {model['integral']:10.2f} ± {model['se']:.2f}  {gaps}")
    results = {title: {"models": own, **conclusions(own)} for title, own in tables.items()}
    study.save(results, draw(tables))


if __name__ == "__main__":
    run_study(main)
