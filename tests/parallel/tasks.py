"""Tasks that other processes import. As a program, a study made of them."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks


def draw(seed):
    return np.random.default_rng(seed).normal()


def nested(seed):
    return run_tasks(draw, [(seed, inner) for inner in range(3)], "inner")


def refuse(task):
    raise InputError(f"bad task {task}")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.02)


@contextmanager
def interruptible(command):
    with subprocess.Popen(
        command,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def draw_or_die(task):
    """The first worker to try task 5 dies, once two workers have each run something."""
    seed, folder = task
    (folder / f"{os.getpid()}.worker").touch()
    wait_until(lambda: len(list(folder.glob("*.worker"))) >= 2)
    if seed == 5 and not (folder / "died").exists():
        (folder / "died").write_text(str(os.getpid()))
        os._exit(1)
    return draw(seed)


def logged_draw(task):
    """Logs each run. Tasks from 3 on hang while the file `hold` exists."""
    seed, place, folder = task
    with (folder / "log").open("a") as log:
        log.write(f"{place}\n")
    wait_until(lambda: place < 3 or not (folder / "hold").exists(), seconds=600)
    return draw((seed, place))


def main(study):
    tasks = [(study.seed, place, Path(study.out)) for place in range(6)]
    study.save({"draws": study.parts(logged_draw, tasks, "draws")})


if __name__ == "__main__":
    from studies.harness import run_study

    # A shell's background jobs inherit an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run_study(main)
