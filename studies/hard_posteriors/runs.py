"""One problem under one estimator, over many seeds, in a process that does nothing else."""

import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jax.experimental.compilation_cache import compilation_cache

import bnppl
from bnppl.samplers.target import Block
from studies.hard_posteriors import problems
from studies.hard_posteriors.peer import run_nautilus
from studies.hard_posteriors.problems import Problem

NARROW = "narrow mode, 5"
TROUBLE = (
    *("mirror", "two_components", "unequal_modes", "spike_and_slab", "point_mass"),
    *("moving_support", "padded", "improper", "tiny_dirichlet", "circular"),
)
MAX_PEER_DIMENSION = 10
SLOW_SECONDS = 3.0


class Task(NamedTuple):
    problem: str
    method: str
    seeds: range
    few_seeds: int  # for a problem whose runs are slow
    data: Path | None
    trouble: Path | None


def every_problem(data: Path | None, trouble: Path | None) -> dict[str, Problem]:
    found = problems.without_data() | (problems.with_data(data) if data else {})
    if trouble:
        models = runpy.run_path(str(trouble))
        found |= {name.replace("_", " "): Problem(*models[name]()) for name in TROUBLE}
        found[NARROW] = Problem(*models["unequal_modes"](5, (2, 0.2), 5, 0.2))
    return found


def run(task: Task) -> list[dict[str, Any]]:
    """The first run includes compiling. A refused model has one entry, with the reason."""
    model = every_problem(task.data, task.trouble)[task.problem].model
    if task.method == "nautilus":
        small = Block(model, {}).dimension <= MAX_PEER_DIMENSION
        return [run_nautilus(model, task.seeds[0], task.few_seeds == 1)] if small else []
    with tempfile.TemporaryDirectory() as empty:
        compilation_cache.reset_cache()
        compilation_cache.set_cache_dir(empty)
        try:
            return _seeds(model, task)
        finally:
            compilation_cache.reset_cache()
            compilation_cache.set_cache_dir("")


def _seeds(model: Callable[[], Any], task: Task) -> list[dict[str, Any]]:
    runs = []
    for seed in task.seeds:
        start = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                found = bnppl.evidence(model, method=task.method, seed=seed)  # type: ignore[arg-type]
        except bnppl.InputError as error:
            return [{"refused": str(error)}]
        fields = ("log_evidence", "se", "problems", "resolution")
        runs.append({name: getattr(found, name) for name in fields})
        runs[-1]["seconds"] = time.process_time() - start
        if len(runs) == task.few_seeds and _slow(runs):
            break
    return runs


def _slow(runs: list[dict[str, Any]]) -> bool:
    return min(own["seconds"] for own in runs) > SLOW_SECONDS
