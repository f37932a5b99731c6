"""Run independent tasks on a standard Executor."""

import math
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from bnppl.core.errors import InputError
from bnppl.core.progress import progress, show_progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_executor: ContextVar[Executor | None] = ContextVar("bnppl_executor", default=None)
# Set inside a task. The event says that nobody is waiting for the task any more.
_abandoned: ContextVar[threading.Event | None] = ContextVar("bnppl_abandoned", default=None)


def usable_cores() -> int:
    """The cores that this process may use, given its CPU affinity and its container's quota."""
    pinned = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no control group, or "max" for no quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


@contextmanager
def use_executor(executor: Executor) -> Iterator[None]:
    """Send the tasks of the calls made inside this block to `executor`, which stays open."""
    if not isinstance(executor, Executor):
        raise InputError(
            f"use_executor needs a concurrent.futures.Executor; got {executor!r}. "
            "For a Dask client, pass client.get_executor()."
        )
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Send tasks to the Dask scheduler at `address`. None changes nothing."""
    if address is None:
        yield
        return
    from bnppl.core.cluster import ClusterExecutor

    with ClusterExecutor(address) as executor, use_executor(executor):
        yield


def run_tasks(
    work: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    label: str,
    *,
    on_done: Callable[[int, Outcome], object] | None = None,
) -> list[Outcome]:
    """Return `work(task)` for each task, in order, or raise the error of the first that fails.

    A task carries its own seed, so that the outcome does not depend on who runs it. The caller's
    thread calls `on_done(index, outcome)` as each finishes. Tasks that a task starts run one
    after another in its own thread, so nesting neither deadlocks nor adds threads.
    """
    report = on_done or (lambda index, outcome: None)
    if (abandoned := _abandoned.get()) is not None:
        outcomes = []
        for index, task in enumerate(tasks):
            if abandoned.is_set():
                raise CancelledError
            outcomes.append(work(task))
            report(index, outcomes[-1])
        return outcomes
    if not len(tasks):
        return []
    with ExitStack() as stack:
        advance = stack.enter_context(progress(label, len(tasks)))
        executor, abandoned = _executor.get(), None
        if executor is None:
            executor, abandoned = stack.enter_context(_local_threads())
        futures: list[Future[Outcome]] = []
        stack.callback(lambda: [future.cancel() for future in futures])
        futures.extend(executor.submit(partial(_run, work, task, abandoned)) for task in tasks)
        for index in _as_finished(futures, tick=partial(advance, 0)):
            report(index, futures[index].result())
            advance(1)
        return [future.result() for future in futures]


def exit_at_once(code: int) -> NoReturn:
    """End the process after Ctrl-C. A normal exit would wait for compiled code in other threads."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


@contextmanager
def _local_threads() -> Iterator[tuple[Executor, threading.Event]]:
    from threadpoolctl import threadpool_limits

    pool, abandoned = ThreadPoolExecutor(usable_cores(), "bnppl"), threading.Event()
    try:
        with threadpool_limits(1, "blas"):  # the tasks already fill the cores
            yield pool, abandoned
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _run(work: Callable[[Task], Outcome], task: Task, abandoned: threading.Event | None) -> Outcome:
    def alone() -> Outcome:
        _abandoned.set(abandoned or threading.Event())
        with show_progress(False):
            return work(task)

    return copy_context().run(alone)


def _as_finished(futures: Sequence[Future[Any]], tick: Callable[[], object]) -> Iterator[int]:
    """The index of each future as it succeeds. `tick` keeps the progress clock going meanwhile.

    After a failure, only earlier tasks are waited for. The error raised is then the earliest
    task's, whichever worker got there first.
    """
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    for index, future in enumerate(futures):
        future.add_done_callback(partial(lambda index, _: finished.put(index), index))
    waiting, failed = set(range(len(futures))), None
    while waiting:
        try:
            index = finished.get(timeout=0.2)  # an endless wait can miss Ctrl-C
        except queue.Empty:
            tick()
            continue
        if index not in waiting:
            continue
        waiting.remove(index)
        if futures[index].cancelled() or futures[index].exception() is not None:
            failed, waiting = index, {earlier for earlier in waiting if earlier < index}
            for later in futures[index + 1 :]:
                later.cancel()
        else:
            yield index
    if failed is not None:
        futures[failed].result()
