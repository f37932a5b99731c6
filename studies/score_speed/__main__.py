"""Time the closed form against other libraries, in one run and with equal answers."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

from bnppl.core.text import columns
from bnppl.views.figures.style import BLUE, GREY, PALE, new_figure
from studies.harness import Study, run_study
from studies.score_speed import contenders
from studies.score_speed.scaling import scaling
from studies.score_speed.workloads import workloads

_EQUAL = 1e-6  # nats


def measure(runs, rounds):
    """The least CPU seconds of each, and its answers. Rounds alternate, to share any drift."""
    seconds, answers = {name: [] for name in runs}, {}
    for _ in range(rounds):
        for name, run in runs.items():
            spent = 0.0
            # The quick ones run several times a round. Any that is very slow runs only once.
            while spent < 0.1 and min(seconds[name], default=0) < 3:
                start = time.process_time()
                answers[name] = run()
                seconds[name].append(time.process_time() - start)
                spent += max(seconds[name][-1], 1e-3)
    return {name: min(times) for name, times in seconds.items()}, answers


def compare(work, peers, rounds):
    runs = {"floor": contenders.floor(work), "bnppl": contenders.ours(work)}
    runs["bnppl, table already read"] = contenders.ours_from_a_table(work)
    if len(work.ess or ()) > 1:
        runs["bnppl, a Scorer for each α"] = contenders.ours_one_prior_at_a_time(work)
    runs |= {name: run for name in peers if (run := contenders.PEERS[name](work))}
    seconds, answers = measure(runs, rounds)
    del answers["floor"]
    gaps = {
        name: float(np.abs(np.ravel(values) - np.ravel(answers["bnppl"])).max())
        for name, values in answers.items()
    }
    # A peer with other answers still counts for speed: leaving it out could only flatter bnppl.
    fastest = min((name for name in peers if name in runs), key=seconds.get, default=None)
    return {
        "description": work.description,
        "rows": len(work.frame),
        "families": len(work.families),
        "cpu_seconds": seconds,
        "largest_gap": gaps,
        "equal_answers": [name for name in peers if gaps.get(name, np.inf) <= _EQUAL],
        "fastest_peer": fastest,
        "speed_up": fastest and seconds[fastest] / seconds["bnppl"],
        "target": work.target,
        "times_the_floor": seconds["bnppl"] / max(seconds["floor"], 1e-6),
    }


def start_up(runs):
    """Median seconds of the whole command. The wall clock also counts waiting for a core."""
    command, seconds = [sys.executable, "-m", "bnppl", "score", "example:marks"], []

    def clocks():
        return np.array(
            [time.perf_counter(), os.times().children_user + os.times().children_system]
        )

    with tempfile.TemporaryDirectory() as bytecode:
        # An installed package has its bytecode, so an untimed first run compiles it.
        settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        for _ in range(runs + 1):
            start = clocks()
            subprocess.run(command, check=True, capture_output=True, env=settings)
            seconds.append(clocks() - start)
    return dict(zip(("wall", "cpu"), np.median(seconds[1:], axis=0).tolist(), strict=True))


def report(name, result):
    ours = result["cpu_seconds"]["bnppl"]
    rows = [
        (tool, f"{seconds:.4f}", f"{seconds / ours:.3g}", "" if gap is None else f"{gap:.1g}")
        for tool, seconds in result["cpu_seconds"].items()
        for gap in [result["largest_gap"].get(tool)]
    ]
    print(f"{name}: {result['description']}; {result['families']:,} families")
    print(columns([("tool", "CPU seconds", "× bnppl", "largest gap"), *rows], "<>>>"))
    if speed_up := result["speed_up"]:
        outcome = "met" if speed_up >= result["target"] else "MISSED"
        print(f"{speed_up:.1f}× {result['fastest_peer']}; target {result['target']}×: {outcome}")
    print(f"{result['times_the_floor']:.0f}× the floor\n")


def draw(results):
    figure = new_figure(8, 8.5)
    panels = figure.subplots(len(results), sharex=True)
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        times = {tool: 1000 * seconds for tool, seconds in result["cpu_seconds"].items()}
        colors = [PALE if t == "floor" else BLUE if "bnppl" in t else GREY for t in times]
        bars = axes.barh(list(times), list(times.values()), color=colors, log=True)
        axes.bar_label(bars, fmt=lambda ms: f"{ms:,.0f}" if ms >= 10 else f"{ms:.2g}", padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.1)
        axes.set_title(f"{name}: {result['description']}", loc="left")
    panels[-1].set_xlabel("CPU milliseconds, from a pandas frame to the scores")
    return figure


def add_options(parser):
    parser.add_argument("--slow-peers", action="store_true", help="time pgmpy too (2 minutes)")


def main(study: Study) -> None:
    wanted = [name for name in contenders.PEERS if name != "pgmpy" or study.options.slow_peers]
    have = study.peers(*wanted)
    peers, results = [name for name in wanted if name in have], {}
    with threadpool_limits(1):
        for work in workloads(study):
            results[work.name] = compare(work, peers, rounds=1 if study.tiny else 3)
            report(work.name, results[work.name])
        growth = scaling(study)
    seconds = start_up(1 if study.tiny else 5)
    print(
        f"bnppl score example:marks takes {seconds['wall']:.2f} s ({seconds['cpu']:.2f} s of CPU)"
    )
    study.save(
        {"workloads": results, "scaling": growth, "start_up_seconds": seconds}, draw(results)
    )


if __name__ == "__main__":
    run_study(main, add_options)
