"""Progress bars on stderr. The command shows them; the library does on request."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

SECONDS_TO_FIRST_LINE = 5.0
SECONDS_BETWEEN_LINES = 30.0

_shown: ContextVar[bool] = ContextVar("bnppl_progress", default=False)


class _Lines:
    """A pipe or a log file cannot redraw a bar, so it gets a plain line now and then."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.stages: list[str] = []  # the outermost first
        self.restart()

    def restart(self) -> None:
        self.due = time.monotonic() + min(SECONDS_TO_FIRST_LINE, SECONDS_BETWEEN_LINES)

    def write_if_due(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + SECONDS_BETWEEN_LINES
            stages = "; ".join(self.stages) or "working"
            sys.stderr.write(f"{stages} after {now - self.started:.0f} s\n")
            sys.stderr.flush()


_command_lines: ContextVar[_Lines | None] = ContextVar("bnppl_lines", default=None)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show progress bars for the calls made inside this block."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def never_silent() -> Iterator[None]:
    """Write the lines from a thread, so that they also come during a long step that has no bar."""
    lines, finished = _Lines(), threading.Event()

    def watch() -> None:
        while not finished.wait(0.5):
            lines.write_if_due()

    threading.Thread(target=watch, name="bnppl-progress", daemon=True).start()
    token = _command_lines.set(lines)
    try:
        yield
    finally:
        finished.set()
        _command_lines.reset(token)


def announce(text: str) -> None:
    """Say how long the work that follows will take, wherever progress is shown."""
    if _shown.get():
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar by so many steps."""
    shown, lines = _shown.get(), _command_lines.get()
    if not shown and lines is None:
        yield lambda steps: None
        return
    lines, done = lines or _Lines(), 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps
        lines.stages[-1] = f"{label}: {done:,}" + ("" if total is None else f" of {total:,}")
        lines.write_if_due()

    # Only the outermost bar is drawn, so that a study does not flicker with its inner runs.
    with show_progress(False), ExitStack() as stack:
        lines.stages.append(label)
        stack.callback(lines.stages.pop)
        if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            from tqdm import tqdm

            lines.due = math.inf
            stack.callback(lines.restart)
            with tqdm(desc=label, total=total, leave=False, unit="", miniters=0) as bar:
                yield bar.update
        else:
            advance(0)
            yield advance
