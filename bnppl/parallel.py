"""Run independent tasks on a standard Executor."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from bnppl.progress import progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_executor: ContextVar[Executor | None] = ContextVar("bnppl_executor", default=None)


@contextmanager
def use_executor(executor: Executor) -> Iterator[None]:
    """Send the tasks of the calls made inside this block to `executor`."""
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


def run_tasks(work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str) -> list[Outcome]:
    """Return `work(task)` for each task, in order.

    A task carries its own seed, so that the outcome does not depend on who runs it.
    """
    with ExitStack() as stack, progress(label, len(tasks)) as advance:
        executor = _executor.get() or stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        futures = [executor.submit(work, task) for task in tasks]
        for _ in as_completed(futures):
            advance(1)
        return [future.result() for future in futures]
