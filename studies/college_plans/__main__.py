"""Reproduce Heckerman's analysis of college plans, and ask whether it survives another α."""

import bnppl
from bnppl.core.result import plain
from bnppl.views.figures.style import RED, new_figure
from studies.harness import Study, run_study

PRIOR = bnppl.DirichletPrior(ess=5)
KNOWLEDGE = {"roots": ("SEX", "SES"), "leaves": ("CP",), "structure_prior": "uniform"}


def main(study: Study) -> None:
    table = bnppl.read_table(study.data("real/college_plans.csv"), categorical="all")
    vary = {"ess": (0.1, 1000, 5 if study.tiny else 25)}
    ranked = bnppl.structures(table, PRIOR, top=2, **KNOWLEDGE)
    sweep = bnppl.sensitivity(table, prior=PRIOR, vary=vary, **KNOWLEDGE)
    print(ranked.summary(), sweep.summary(), sep="\n\n")

    rivals = {
        "the runner-up at α = 5": ranked.classes[1].dag,
        "the winner at α = 0.1": sweep.grid[0]["best"],
    }
    figure = new_figure()
    axes = figure.subplots()
    for label, rival in rivals.items():
        grid = bnppl.sensitivity(table, ranked.best.dag, PRIOR, versus=rival, vary=vary).frames()[
            "grid"
        ]
        axes.plot(grid.ess, grid.log_bayes_factor, marker=".", label=f"over {label}")
    axes.axhline(0, color="black", linewidth=0.8)
    for flip in sweep.flips:
        axes.plot(flip.at, 0, "o", color=RED, label=f"α = {flip.at:.3g}: {flip.change}")
    axes.set(title="College plans: the best structure's lead", xscale="log", xlabel="α")
    axes.set_ylabel("log Bayes factor")
    axes.legend(frameon=False)
    results = {
        "structures": ranked.structures_allowed,
        "top_two": [{"dag": c.dag, "score": c.log_marginal_likelihood} for c in ranked.classes],
        "headline": sweep.headline,
        "flips": sweep.flips,
        "alpha": sweep.parameters[0],
    }
    study.save(plain(results), figure)


if __name__ == "__main__":
    run_study(main)
