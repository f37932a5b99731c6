"""Whole commands, with an empty compilation cache and with one that another table filled."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import bnppl
from studies.harness import Study
from studies.sampling_speed.problems import COLLEGE
from studies.sampling_speed.timed import environment_with


def _seconds(arguments: Sequence[str | Path], cache: Path) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "bnppl", *arguments]
    subprocess.run(command, env=environment_with(cache), capture_output=True, check=True)
    return time.perf_counter() - start


def _cold_and_warm(command: str, source: str | Path, *options: str | Path) -> dict[str, float]:
    """The other table has the same columns and a random half of the rows."""
    with tempfile.TemporaryDirectory() as scratch:
        empty, filled, half = (Path(scratch, name) for name in ("empty", "filled", "half.csv"))
        frame = bnppl.read_table(source).to_frame()
        frame.sample(frac=0.5, random_state=0).to_csv(half, index=False)
        _seconds([command, half, *options], filled)
        return {
            "empty_cache": _seconds([command, source, *options], empty),
            "after_another_table": _seconds([command, source, *options], filled),
        }


def time_commands(study: Study) -> dict[str, dict[str, float]]:
    coronary, marks = (
        (name, "--dag", str(bnppl.score(name).dag))
        for name in ("example:coronary", "example:marks")
    )
    runs: dict[str, tuple[str | Path, ...]] = {"check coronary": coronary}
    if not study.tiny:
        college, sachs, arcs = (
            study.data(f"real/{name}.csv") for name in ("college_plans", "sachs_obs", "sachs_dag17")
        )
        runs |= {
            "check marks": marks,
            "check college": (college, "--dag", COLLEGE, "--ess", "5"),
            "assumptions marks": marks,
            "assumptions sachs": (sachs, "--dag", arcs),
        }
    return {label: _cold_and_warm(label.split()[0], *rest) for label, rest in runs.items()}
