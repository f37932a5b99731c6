"""Run independent tasks on a standard Executor."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

from bnppl.core.errors import InputError, require_extra
from bnppl.core.progress import progress, show_progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_executor: ContextVar[Executor | None] = ContextVar("bnppl_executor", default=None)
# Set inside a task. The event says that nobody is waiting for the task any more.
_abandoned: ContextVar[threading.Event | None] = ContextVar("bnppl_abandoned", default=None)


def usable_cores() -> int:
    """The cores that this process may use, given its CPU affinity and its container's quota."""
    from joblib import cpu_count

    return cpu_count()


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
    require_extra("distributed", "dask", "`scheduler` uses Dask, which")
    from bnppl.core.cluster import cluster_executor

    with cluster_executor(address) as executor, use_executor(executor):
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
        futures = []
        for task in tasks:
            futures.append(executor.submit(partial(_run, work, task, abandoned)))
            stack.callback(futures[-1].cancel)
        waiting = {future: index for index, future in enumerate(futures)}
        while waiting:
            wait(waiting, 0.2, FIRST_EXCEPTION)  # wake up often, to keep the progress clock going
            finished = [future for future in waiting if future.done()]
            succeeded = [f for f in finished if not f.cancelled() and f.exception() is None]
            for future in succeeded:
                report(waiting.pop(future), future.result())
            advance(len(succeeded))
            if succeeded != finished:
                break
        # In order, so that the error is the earliest task's, whichever worker failed first.
        return [future.result() for future in futures]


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
