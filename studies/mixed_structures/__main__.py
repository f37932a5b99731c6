"""Structure posteriors on three hard tables: shuffled genes, Pima, and 25 survey items."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bnppl
from bnppl.views.figures.style import BLUE, GREY, ORANGE, new_figure
from studies.harness import Study, run_command, run_study

SURE = 0.95


def shuffled_genes(task: tuple[Path, int, int]) -> dict[str, Any]:
    """Each gene is shuffled within each tissue, so no two are dependent given the tissue."""
    frame, rng = pd.read_csv(task[0]), np.random.default_rng(task[1:])
    genes = frame.groupby("tissue").transform(lambda own: rng.permutation(own.to_numpy()))
    table, found = genes.assign(tissue=frame["tissue"]), {}
    for name, likelihood in (("default", "conjugate"), ("regression", "regression")):
        result = bnppl.structures(
            table, likelihood=likelihood, roots="tissue", effects=False, structure_prior="uniform"
        )
        pairs = [own for own in result.adjacencies if "tissue" not in (own.tail, own.head)]
        found[name] = {"pairs": [p.probability for p in pairs], "warned": bool(result.warnings)}
    return found


def survey(path: Path, seed: int, tiny: bool) -> tuple[list[float], dict[str, Any]]:
    few = ["--columns", "A1,A2,A3,C1,C2", "--method", "mcmc", "--draws", 50] * tiny
    model = ["--continuous", "all", "--likelihood", "conjugate", "--structure-prior", "uniform"]
    found, cost = run_command("structures", path, *model, "--missing", "drop", "--seed", seed, *few)
    pairs = sorted(found["adjacencies"], key=lambda own: (own["from"], own["to"]))
    return [own["probability"] for own in pairs], {**cost, **found["diagnostics"]}


def draw(genes: dict[str, list[float]], seeds: list[list[float]]) -> Figure:
    figure = new_figure(9.5, 3.8)
    left, right = figure.subplots(1, 2)
    for (name, pairs), colour in zip(genes.items(), (ORANGE, BLUE), strict=True):
        left.plot(
            np.arange(1, len(pairs) + 1), sorted(pairs, reverse=True), color=colour, label=name
        )
    left.axhline(SURE, color=GREY, linestyle="--")
    left.set(xscale="log", xlabel="pairs of independent genes, by rank", ylabel="adjacency")
    left.legend(frameon=False)
    right.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    right.plot(*seeds, ".", color=BLUE)
    right.set(xlabel="bfi: adjacency with one seed", ylabel="with another seed")
    return figure


def main(study: Study) -> None:
    paths = [study.data(f"{name}.csv") for name in ("made/genes_shuffled", "real/pima", "real/bfi")]
    tasks = [(paths[0], study.seed, number) for number in range(1 if study.tiny else 10)]
    shuffles = study.parts(shuffled_genes, tasks, "shuffles")
    genes = {name: [p for own in shuffles for p in own[name]["pairs"]] for name in shuffles[0]}
    pima = bnppl.structures(
        paths[1], likelihood="regression", leaves="type", structure_prior="uniform", missing="drop"
    )
    runs = [survey(paths[2], study.seed + number, study.tiny) for number in range(2)]
    results = {
        "genes": {
            name: {
                "pairs": len(pairs),
                "sure": sum(own > SURE for own in pairs),
                "warned": sum(own[name]["warned"] for own in shuffles),
            }
            for name, pairs in genes.items()
        },
        "pima": {arc.tail: arc.probability for arc in pima.arcs if arc.head == "type"},
        "bfi": {
            "largest_gap": np.abs(np.subtract(runs[0][0], runs[1][0])).max(),
            "runs": [facts for _, facts in runs],
        },
    }
    print(*(f"{name}: {value}" for name, value in results.items()), sep="\n")
    study.save(results, draw(genes, [pairs for pairs, _ in runs]))


if __name__ == "__main__":
    run_study(main)
