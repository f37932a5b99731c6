"""How long does `bnppl check` take, from start to exit, beside an earlier commit?"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bnppl.views.figures.style import BLUE, GREY, new_figure
from studies.harness import Study, run_study
from studies.harness.study import ROOT
from studies.sampling_speed.problems import COLLEGE
from studies.score_speed.workloads import categorical_network

RELEASE = "8aeb50f"
PRECISE = ("--target-se", "0.0002")

Arguments = Sequence[str | Path]


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baseline", default=RELEASE, help=f"a commit (default: {RELEASE})")
    parser.add_argument("--repeats", type=int, default=3, help="with a filled cache (default: 3)")


def export(study: Study, folder: Path) -> None:
    command = ["git", "archive", study.options.baseline, "bnppl"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        study.skip(f"git cannot find the commit {study.options.baseline} in this checkout.")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def networks(study: Study, scratch: Path) -> dict[str, Arguments]:
    if study.tiny:
        return {"coronary": ["example:coronary", "--dag", "[Smoking][Pressure|Smoking]"]}
    frame, dag = categorical_network(27, 5000, study.seed)
    frame.to_csv(scratch / "random.csv", index=False)
    return {
        "marks": ["example:marks"],
        "coronary": ["example:coronary"],
        "college plans": [study.data("real/college_plans.csv"), "--dag", COLLEGE, "--ess", "5"],
        "ALARM": [study.data("made/alarm_5000.csv"), "--dag", study.data("networks/alarm.bif")],
        "27 categorical": [scratch / "random.csv", "--dag", str(dag)],
        "ECOLI70": [
            study.data("made/ecoli70_200.csv"),
            "--dag",
            study.data("networks/ecoli70.json"),
        ],
    }


def check(source: Path, arguments: Arguments, cache: Path) -> dict[str, Any]:
    """Python may keep its bytecode, as it would after an install."""
    environment = {n: v for n, v in os.environ.items() if n != "PYTHONDONTWRITEBYTECODE"}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    given = [own.resolve() if isinstance(own, Path) else own for own in arguments]
    command, start = [sys.executable, "-m", "bnppl", "check", *given, "--json"], time.perf_counter()
    done = subprocess.run(command, cwd=source, env=environment, capture_output=True)
    seconds = time.perf_counter() - start
    if not done.stdout:
        raise RuntimeError(done.stderr.decode())
    found = json.loads(done.stdout)
    return {
        "seconds": seconds,
        "verdict": found["verdict"],
        "se": {method: estimate["se"] for method, estimate in found["estimates"].items()},
        "smallest_error_caught": found["smallest_error_caught"],
    }


def compare(sources: dict[str, Path], arguments: Arguments, caches: Path, repeats: int) -> Any:
    """The two sides take turns. The first run of each fills its cache."""
    runs: dict[str, list[dict[str, Any]]] = {side: [] for side in sources}
    for _ in range(1 + repeats):
        for side, source in sources.items():
            runs[side].append(check(source, arguments, caches / side))
        if len(runs["baseline"]) > 1 and runs["baseline"][-1]["seconds"] > 15:
            break  # a long run varies little
    sides = {
        side: {
            "empty_cache": first.pop("seconds"),
            "filled_cache": statistics.median(run["seconds"] for run in later),
            **first,
        }
        for side, (first, *later) in runs.items()
    }
    ratios = {c: sides["baseline"][c] / sides["now"][c] for c in ("empty_cache", "filled_cache")}
    return {"ratios": ratios, **sides}


def figure(found: dict[str, Any]) -> Figure:
    drawing = new_figure(7, 3.2)
    axes = drawing.subplots()
    for side, label, color in (("baseline", "first release", GREY), ("now", "now", BLUE)):
        seconds = [own[side]["filled_cache"] for own in found.values()]
        axes.plot(seconds, list(found), "o", color=color, label=label)
    axes.set(xlabel="seconds, with a filled cache", xlim=(0, None))
    axes.invert_yaxis()
    axes.legend()
    return drawing


def main(study: Study) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch, found = Path(folder), {}
        sources = {"baseline": scratch / "baseline", "now": ROOT}
        export(study, sources["baseline"])
        warm_up = ["example:coronary", "--dag", "[Family]", "--method", "bridge"]
        for source in () if study.tiny else sources.values():
            check(source, warm_up, scratch / "unused")
        repeats = 1 if study.tiny else max(study.options.repeats, 1)
        for name, arguments in networks(study, scratch).items():
            found[name] = compare(sources, arguments, scratch / name, repeats)
            print(name, found[name], flush=True)
        precise = {
            name: check(ROOT, [f"example:{name}", *PRECISE], scratch / name / "now")
            for name in (() if study.tiny else ("marks", "coronary"))
        }
    print(precise)
    study.save({"networks": found, "precise": precise}, figure(found))


if __name__ == "__main__":
    run_study(main, options)
