"""One problem under one estimator, over many seeds, in a process that does nothing else."""

import functools
import math
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental.compilation_cache import compilation_cache
from numpyro import handlers
from numpyro.infer import init_to_uniform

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
ORDINARY_MODELS = "../trouble/ordinary_models.py"
SHARED_IMPROPER = {"jzs_effect": ("variance",), "jzs_null": ("variance",)}
MAX_PEER_DIMENSION = 10


class Seeds(NamedTuple):
    """`count` seeds, or only the first `few` if each of those takes over `slow_seconds`."""

    count: int
    few: int
    slow_seconds: float


class Task(NamedTuple):
    problem: str
    method: str
    first_seed: int
    seeds: Seeds
    data: Path | None
    trouble: Path | None
    ordinary: Path | None


@functools.cache
def benchmarks(data: Path | None, trouble: Path | None) -> dict[str, Problem]:
    found = problems.without_data() | (problems.with_data(data) if data else {})
    if trouble:
        models = runpy.run_path(str(trouble))
        found |= {name.replace("_", " "): Problem(*models[name]()) for name in TROUBLE}
        found[NARROW] = Problem(*models["unequal_modes"](5, (2, 0.2), 5, 0.2))
    return found


@functools.cache  # reading the file computes every truth
def ordinary_problems(path: Path) -> dict[str, Problem]:
    return {
        name: Problem(model, float(truth), shared_improper=SHARED_IMPROPER.get(name, ()))
        for name, (model, truth, _) in runpy.run_path(str(path))["CASES"].items()
    }


def size(model: Callable[[], Any]) -> int:
    """The number of latent and observed values."""

    def values() -> list[Any]:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
        sites = handlers.trace(started).get_trace().values()
        return [site["value"] for site in sites if site["type"] == "sample"]

    with warnings.catch_warnings(action="ignore"):
        return sum(value.size for value in jax.eval_shape(values))


def run(task: Task) -> list[dict[str, Any]]:
    """The first run includes compiling. A refused model has one entry, with the reason."""
    known = benchmarks(task.data, task.trouble)
    if task.ordinary and task.problem not in known:
        known = ordinary_problems(task.ordinary)
    problem = known[task.problem]
    if task.method == "nautilus":
        small = Block(problem.model, {}).dimension <= MAX_PEER_DIMENSION
        tiny = task.seeds.count == 1
        return [run_nautilus(problem.model, task.first_seed, tiny)] if small else []
    with tempfile.TemporaryDirectory() as empty:
        compilation_cache.reset_cache()
        compilation_cache.set_cache_dir(empty)
        try:
            return _seeds(problem, task)
        except bnppl.InputError as error:
            return [{"refused": str(error)}]
        finally:
            compilation_cache.reset_cache()
            compilation_cache.set_cache_dir("")


def _seeds(problem: Problem, task: Task) -> list[dict[str, Any]]:
    runs = []
    for seed in range(task.first_seed, task.first_seed + task.seeds.count):
        start = time.process_time()
        runs.append(estimate(problem, task.method, seed))
        runs[-1]["seconds"] = time.process_time() - start
        slow = min(own["seconds"] for own in runs) > task.seeds.slow_seconds
        if slow and len(runs) == task.seeds.few:
            break
    return runs


def estimate(problem: Problem, method: str, seed: int) -> dict[str, Any]:
    """An error other than a refusal makes the run unsound, and does not end the study."""
    options: dict[str, Any] = {"method": method, "seed": seed}
    if problem.shared_improper:
        options["shared_improper"] = list(problem.shared_improper)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = bnppl.evidence(problem.model, **options)
    except bnppl.InputError:
        raise
    except Exception as error:
        raised = (f"raised {error!r}",)
        return {"log_evidence": math.nan, "se": math.nan, "problems": raised, "resolution": None}
    return {name: getattr(found, name) for name in ("log_evidence", "se", "problems", "resolution")}
