"""Does every run end, on models whose density factorises a matrix?"""

import argparse
import multiprocessing
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import bnppl
from bnppl.core.errors import require_whole
from bnppl.core.text import columns
from studies.hard_posteriors.runs import ORDINARY_MODELS, benchmarks, ordinary_problems
from studies.harness import Study, run_study

CASES = ("lkj", "gaussian_process")
THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.prog += ".repeats"
    parser.add_argument("--runs", type=int, default=200, help="of each model (default: 200)")
    parser.add_argument(
        "--patience",
        type=float,
        default=120.0,
        help="the seconds after which a run counts as hung (default: 120)",
    )


def main(study: Study) -> None:
    path = None if study.tiny else study.data(ORDINARY_MODELS)
    count = 2 if study.tiny else require_whole("--runs", study.options.runs)
    seeds = range(count * study.seed, count * (study.seed + 1))
    for name in THREAD_SETTINGS:  # fewer threads could hide a deadlock
        os.environ.pop(name, None)
    os.environ["JAX_CPU_ENABLE_ASYNC_DISPATCH"] = "true"  # the default, which studies turn off
    results = {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        for name in ("shells, 2",) if study.tiny else CASES:
            ends: Counter[str] = Counter()
            while waiting := seeds[ends.total() :]:
                for place, end in enumerate(_watch(path, name, waiting, study.options.patience)):
                    ends[end] += 1
                    print(f"{name}, seed {waiting[place]}: {end}", flush=True)
            results[name] = {"runs": count, "finished": ends["sound"] + ends["unsound"]}
            results[name] |= {end: ends[end] for end in ("sound", "hung", "crashed")}
    header = ("problem", *next(iter(results.values())))
    rows = [(name, *map(str, own.values())) for name, own in results.items()]
    print("", columns([header, *rows], "<>>>>>"), sep="\n")
    study.save(results, name="repeats.json")


def _watch(path: Path | None, name: str, seeds: range, patience: float) -> Iterator[str]:
    """How each run of one child ends, up to the first that hangs or crashes."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_repeat, args=(path, name, seeds, sender))
    child.start()
    sender.close()
    try:
        receiver.recv()  # reading the models is not on the clock
        for _ in seeds:
            try:
                end = receiver.recv() if receiver.poll(patience) else "hung"
            except EOFError:
                end = "crashed"
            yield end
            if end in ("hung", "crashed"):
                return
    finally:
        child.kill()
        child.join()
        receiver.close()


def _repeat(path: Path | None, name: str, seeds: range, sender: Connection) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    model = (ordinary_problems(path) if path else benchmarks(None, None))[name].model
    sender.send("ready")
    for seed in seeds:
        sender.send("sound" if bnppl.evidence(model, seed=seed).sound else "unsound")


if __name__ == "__main__":
    run_study(main, add_options)
