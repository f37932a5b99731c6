"""The cost, seconds × error², of bridge and nested sampling against other tools; and scaling."""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bnppl.views.figures.style import BLUE, GREEN, GREY, ORANGE, new_figure
from studies.harness import Study, run_study
from studies.sampling_speed.problems import FILES
from studies.sampling_speed.timed import Job, measure

BARS = {
    "bridge": {"bnppl bridge": BLUE, "NUTS and a Gaussian bridge": GREY},
    "nested": {"bnppl nested": BLUE, "dynesty, by block": ORANGE, "BlackJAX, joint": GREEN},
}
SIDES = dict(
    zip(
        (label for bars in BARS.values() for label in bars),
        ("bridge", "nuts", "nested", "dynesty", "blackjax"),
        strict=True,
    )
)


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--blackjax-seconds", type=float, default=25, help="give up after this (default: 25)"
    )


def timed(job: Job, cache: Path | None) -> dict[str, Any]:
    found = measure(job, cache)
    print(job.network, job.side, job.copies, job.rows, job.cores, found, file=sys.stderr)
    return found


def compare(base: Job, peers: set[str]) -> dict[str, Any]:
    """Each side's first run, with nothing compiled, and then its second run in that process."""
    found = {}
    for side in SIDES.values():
        if side in ("dynesty", "blackjax"):
            if side in peers:
                found[side] = timed(base._replace(side=side), None)
        else:
            with tempfile.TemporaryDirectory() as empty:
                cache = None if side == "nuts" else Path(empty)
                found[side] = timed(base._replace(side=side, repeats=2), cache)

    def ratio(theirs: str, ours: str, run: int) -> float | None:
        cost = found[theirs]["runs"][run]["cost"] if theirs in found else None
        return cost and cost / found[ours]["runs"][run]["cost"]

    ratios = {
        "bridge, first run": ratio("nuts", "bridge", 0),
        "bridge, compiled": ratio("nuts", "bridge", -1),
        **{f"nested, first run, {peer}": ratio(peer, "nested", 0) for peer in sorted(peers)},
        **{f"nested, compiled, {peer}": ratio(peer, "nested", -1) for peer in sorted(peers)},
    }
    print(base.network, ratios)
    return {"ratios": ratios, "sides": found}


def scaling(base: Job, warm: Path) -> list[dict[str, Any]]:
    timed(base._replace(side="bridge"), warm)  # fills the cache
    changes: list[dict[str, Any]] = [
        {"side": "both"},
        {"side": "both", "rows": 500_000},
        {"side": "both", "copies": 14},
    ]
    if hasattr(os, "sched_setaffinity"):
        changes += [
            {"side": "blocks", "copies": copies, "cores": cores, "repeats": 3}
            for copies in (1, 4)
            for cores in (1, 2)
        ]
    return [{**change, **timed(base._replace(**change), warm)} for change in changes]


def figure(networks: dict[str, Any]) -> Figure:
    drawing = new_figure(8, 3.8)
    for axes, (method, bars) in zip(drawing.subplots(1, 2), BARS.items(), strict=True):
        for place, (label, color) in enumerate(bars.items()):
            sides = [found["sides"].get(SIDES[label]) for found in networks.values()]
            costs = [(side and side["runs"][0]["cost"]) or float("nan") for side in sides]
            axes.plot(
                costs, [n - 0.1 * place for n in range(len(costs))], "o", color=color, label=label
            )
        axes.set(xscale="log", xlabel="seconds × error², first run", title=method)
        axes.set_yticks(range(len(networks)), list(networks))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2))
    return drawing


def main(study: Study) -> None:
    peers = set() if study.tiny else study.peers("dynesty", "blackjax")
    for name in () if study.tiny else FILES:
        study.data(name)
    seconds = study.options.blackjax_seconds
    base = Job("", "alarm", str(study.options.data), study.seed, study.tiny, seconds=seconds)
    with tempfile.TemporaryDirectory() as warm:
        names = ("coronary",) if study.tiny else ("marks", "college")
        networks = {name: compare(base._replace(network=name), peers) for name in names}
        growth = [] if study.tiny else scaling(base, Path(warm))
    study.save({"networks": networks, "scaling": growth}, figure(networks))


if __name__ == "__main__":
    run_study(main, options)
