"""Ctrl-C for the command. It imports little, so that it is in place from the first moment."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130

_cleanups: list[Callable[[], object]] = []


def exit_on_interrupt() -> None:
    """End the process at Ctrl-C, after the pending cleanups, without raising KeyboardInterrupt.

    Compiled libraries swallow that exception, turn it into others, or crash on it.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not in a background job
        signal.signal(signal.SIGINT, _stop)


def _stop(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for cleanup in reversed(_cleanups):
        with suppress(Exception):
            cleanup()
    with suppress(OSError):
        os.write(2, b"\n" * os.isatty(2) + b"interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def unless_finished(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup` if an error or Ctrl-C cuts this block short."""
    _cleanups.append(cleanup)
    try:
        yield
    except BaseException:
        with suppress(OSError):  # the first error is the one to report
            cleanup()
        raise
    finally:
        _cleanups.remove(cleanup)
