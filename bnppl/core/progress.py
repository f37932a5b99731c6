"""Progress on stderr. The command shows it; the library does on request."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SECONDS_TO_FIRST_LINE = 5.0
SECONDS_BETWEEN_LINES = 30.0

Advance = Callable[[int], object]


class _Log:
    """A pipe or a log file cannot redraw a bar, so it gets a plain line now and then."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.due = self.started + SECONDS_TO_FIRST_LINE
        self.stages: list[str] = []  # the outermost first

    @contextmanager
    def stage(self, label: str, total: int | None) -> Iterator[Advance]:
        done, depth = 0, len(self.stages)

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            self.stages[depth:] = [f"{label}: {done:,}" + (f" of {total:,}" if total else "")]
            now = time.monotonic()
            if now >= self.due:
                self.due = now + SECONDS_BETWEEN_LINES
                announce(f"{'; '.join(self.stages)} after {now - self.started:.0f} s")

        advance(0)
        try:
            yield advance
        finally:
            del self.stages[depth:]


_log: ContextVar[_Log | None] = ContextVar("bnppl_progress", default=None)  # None while hidden


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show progress bars for the calls made inside this block."""
    token = _log.set(_Log() if shown else None)
    try:
        yield
    finally:
        _log.reset(token)


def announce(text: str) -> None:
    """Print a line wherever progress is shown."""
    if _log.get() is not None:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Advance]:
    """Yield a function that advances a bar by so many steps."""
    log = _log.get()
    if log is None:
        yield lambda steps: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from tqdm import tqdm

        bar = tqdm(desc=label, total=total, leave=False, unit="", miniters=0)
        with bar, show_progress(False):  # the bars of inner steps would only flicker
            yield bar.update
    else:
        with log.stage(label, total) as advance:
            yield advance
