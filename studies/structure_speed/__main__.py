"""Time exact arc probabilities at 25 values of α against sumu, scoring included."""

import time

import numpy as np
from scipy.special import softmax
from threadpoolctl import threadpool_limits

import bnppl
from bnppl.core.text import columns
from bnppl.search.constraints import read_constraints
from bnppl.search.space import build_space
from bnppl.search.sums import DagSum
from bnppl.views.figures.style import BLUE, GREY, new_figure
from studies.harness import Study, run_study

ESS = np.geomspace(0.1, 1000, 25)
EQUAL = 1e-6


def arcs_alone(frame):
    table = bnppl.read_table(frame)
    space = build_space(table, None, read_constraints(table), None)
    scores = space.scores([bnppl.DirichletPrior(ess) for ess in ESS])
    return np.array([DagSum(space.families, row).arcs for row in scores])


def as_matrix(frame, arcs, values):
    matrix, names = np.zeros((frame.shape[1],) * 2), list(frame)
    for arc, value in zip(arcs, values, strict=True):
        matrix[names.index(arc.tail), names.index(arc.head)] = value
    return matrix


def whole_sensitivity(frame):
    found = bnppl.sensitivity(
        frame,
        vary={"ess": (ESS[0], ESS[-1], len(ESS))},
        likelihood="conjugate",
        structure_prior="uniform",
    )
    return np.array([as_matrix(frame, found.arcs, values) for values in found.values])


def structures_in_a_loop(frame):
    table = bnppl.read_table(frame)
    runs = [
        bnppl.structures(table, bnppl.DirichletPrior(ess), structure_prior="uniform") for ess in ESS
    ]
    return np.array([as_matrix(frame, r.arcs, [arc.probability for arc in r.arcs]) for r in runs])


def with_sumu(frame):
    """At its best: each subset is scored once, which is several times faster than each family."""
    import sumu

    size, scorer = frame.shape[1], sumu.scorer.BDeu(-1)
    codes = np.column_stack([frame[name].cat.codes for name in frame])
    scorer.read(np.ascontiguousarray(codes, np.int32))
    flags = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    subsets = [np.flatnonzero(row).astype(np.int32) for row in flags]
    parents = np.array([np.flatnonzero(column == 0) for column in flags.T])
    found = []
    for ess in ESS:
        scorer.clear_cache()
        scorer.set_ess(ess)
        marginals = np.array([0.0, *map(scorer.cliq, subsets[1:])])
        scores = marginals[parents | 1 << np.arange(size)[:, None]] - marginals[parents]
        shares = softmax(np.asarray(sumu.aps(scores)), axis=1)
        found.append(np.einsum("hp,hpt->th", shares, flags[parents]))
    return np.array(found)


def main(study: Study) -> None:
    peers = study.peers("sumu")
    source = "example:coronary" if study.tiny else study.data("real/sachs_discrete.csv")
    frame = bnppl.read_table(source, categorical="all").to_frame()
    runs = {
        "bnppl, arc probabilities alone": arcs_alone,
        "bnppl.sensitivity, with flips and all": whole_sensitivity,
        "bnppl.structures for each α": structures_in_a_loop,
    } | ({"sumu": with_sumu} if peers else {})
    seconds, answers = {name: [] for name in runs}, {}
    with threadpool_limits(1):
        for _ in range(1 if study.tiny else 2):  # rounds alternate, to share any drift
            for name, run in runs.items():
                start = time.process_time()
                answers[name] = run(frame)
                seconds[name].append(time.process_time() - start)
    ours = next(iter(answers.values()))
    results = {
        name: {
            "cpu_seconds": min(times),
            "speed_up_over_sumu": min(seconds["sumu"]) / min(times) if peers else None,
            "largest_gap": float(np.abs(answers[name] - ours).max()),
        }
        for name, times in seconds.items()
    }
    rows = [(n, f"{r['cpu_seconds']:.3f}", f"{r['largest_gap']:.1e}") for n, r in results.items()]
    print(columns([("", "CPU s", "largest gap"), *rows], "<>>"))

    figure = new_figure(height=2.8)
    axes = figure.subplots()
    colours = [GREY if name == "sumu" else BLUE for name in results]
    bars = axes.barh(list(results), [r["cpu_seconds"] for r in results.values()], color=colours)
    axes.bar_label(bars, fmt=" %.2f")
    axes.invert_yaxis()
    axes.set(title="Exact arc probabilities at 25 values of α", xlabel="CPU seconds")
    summary = {
        "rows": len(frame),
        "variables": frame.shape[1],
        "equal_answers": all(found["largest_gap"] < EQUAL for found in results.values()),
        "expected_arcs": dict(zip(map("{:.4g}".format, ESS), ours.sum((1, 2)), strict=True)),
    }
    study.save({**summary, "contenders": results}, figure)


if __name__ == "__main__":
    run_study(main)
