"""Which of the 17 Sachs arcs survive a change of likelihood, and a change of prior?"""

from collections import Counter, defaultdict
from typing import Any

from matplotlib.figure import Figure

import bnppl
from bnppl.criticism.catalogue import RELAXATIONS
from bnppl.criticism.findings import Assumptions
from bnppl.views.figures import style
from studies.harness import Study, run_study

LIKELIHOODS = ("log", "student-t", "varying-variance", "nonlinear")
ALPHAS = (0.1, 1, 10, 100, 1000)
PRIOR_RANGES = ("alpha_mu=0.01:100", "alpha_w=12.1:1000")


def _violations(result: Assumptions) -> Counter[str]:
    return Counter(found.assumption for found in result.violations)


def _likelihoods(raw: Assumptions) -> dict[str, Any]:
    arcs: dict[str, dict[str, float]] = defaultdict(dict)
    for weight in raw.arcs:
        if weight.relaxation in LIKELIHOODS:
            label = f"{weight.tail}→{weight.head}"
            arcs[label] |= {"standard": weight.standard, weight.relaxation: weight.relaxed}
    fits = [fit for fit in raw.relaxed if fit.relaxation in LIKELIHOODS]
    return {
        "violations": _violations(raw),
        "gains": {
            name: sum(fit.log_bayes_factor or 0 for fit in fits if fit.relaxation == name)
            for name in dict.fromkeys(fit.relaxation for fit in fits)
        },
        "unsound_fits": sum(bool(fit.problems) for fit in raw.relaxed),
        "arcs": arcs,
        "changes_side": list(dict.fromkeys(w for f in raw.violations for w in f.matters or ())),
        "directions": {
            "→".join(found.nodes): f"{found.status}: {found.detail}"
            for found in raw.findings
            if found.assumption == "likelihood_equivalence"
        },
    }


def _priors(table: bnppl.Table, dag: bnppl.DAG) -> dict[str, dict[str, Any]]:
    """Each arc's log Bayes factor under BGe, and its range as α_μ or α_W varies."""
    sweeps = [
        bnppl.sensitivity(table, dag, vary=vary, likelihood="conjugate").arcs
        for vary in PRIOR_RANGES
    ]
    ranges = {}
    for both in zip(*sweeps, strict=True):
        if both[0].present:
            low, high = min(arc.low for arc in both), max(arc.high for arc in both)
            ranges[both[0].label] = {"value": both[0].value, "low": low, "high": high}
    return ranges


def _figure(results: dict[str, Any]) -> Figure:
    figure = style.new_figure(11, 5.2)
    left, middle, right = figure.subplots(1, 3, width_ratios=(5, 4, 3))
    arcs, ranges = results["raw"]["arcs"], results["logged"]["prior_ranges"]
    labels = sorted(ranges, key=lambda label: ranges[label]["value"])
    models = zip(("standard", *LIKELIHOODS), (style.INK, *style.PALETTE), "osD^v", strict=False)
    for name, colour, marker in models:
        points = [(arcs[a][name], y) for y, a in enumerate(labels) if name in arcs.get(a, {})]
        if points:
            words = RELAXATIONS.get(name, "the Gaussian score")
            left.plot(*zip(*points, strict=True), marker, color=colour, markersize=5, label=words)
    for place, label in enumerate(labels):
        middle.plot([ranges[label]["low"], ranges[label]["high"]], [place] * 2, color=style.SKY)
        middle.plot(ranges[label]["value"], place, "s", color=style.BLUE, markersize=5)
    for axes, title in (
        (left, "Raw data, by likelihood"),
        (middle, "Logged data, over α_μ and α_W"),
    ):
        axes.axvline(0, color=style.GREY)
        axes.set_xscale("symlog", linthresh=10)
        axes.set_yticks(range(len(labels)), labels)
        axes.grid(axis="y", color=style.PALE)
        axes.set(xlabel="log Bayes factor for the arc", title=title)
    figure.legend(loc="outside lower left", ncols=5, frameon=False, fontsize=9)
    expected = results["discrete"]["expected_arcs"]
    right.semilogx(list(expected), list(expected.values()), "o-")
    right.set(xlabel="α", ylabel="expected number of arcs", title="Discrete data, all DAGs")
    return figure


def main(study: Study) -> None:
    raw, logged, pooled, discrete = (
        bnppl.read_table(study.data(f"real/sachs_{name}.csv"))
        for name in ("obs", "obs_log", "all_conditions", "discrete")
    )
    dag = bnppl.read_dag(study.data("real/sachs_dag17.csv"))
    conditions = bnppl.assumptions(
        pooled, dag, group="condition", quick=True, likelihood="conjugate"
    )
    results = {
        "raw": _likelihoods(
            bnppl.assumptions(raw, dag, quick=study.tiny, seed=study.seed, likelihood="conjugate")
        ),
        "logged": {
            "violations": _violations(
                bnppl.assumptions(logged, dag, quick=True, likelihood="conjugate")
            ),
            "prior_ranges": _priors(logged, dag),
        },
        "conditions": {
            found.nodes[0]: {"share": found.effect, "matters": found.matters}
            for found in conditions.violations
            if found.assumption == "groups"
        },
        "discrete": {
            "expected_arcs": {
                alpha: bnppl.structures(
                    discrete, bnppl.DirichletPrior(alpha), structure_prior="uniform"
                ).expected_arcs
                for alpha in (ALPHAS[::4] if study.tiny else ALPHAS)
            }
        },
    }
    for name, gain in results["raw"]["gains"].items():
        print(f"{RELAXATIONS[name]:20}{gain:+10,.1f} nats")
    study.save(results, _figure(results))


if __name__ == "__main__":
    run_study(main)
