"""Progress bars on stderr. The command shows them; the library does on request."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SECONDS_BETWEEN_LINES = 30.0

_shown: ContextVar[bool] = ContextVar("bnppl_progress", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show progress bars for the calls made inside this block."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def announce(text: str) -> None:
    """Say how long the work that follows will take, wherever progress is shown."""
    if _shown.get():
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar by so many steps."""
    if not _shown.get():
        yield lambda steps: None
        return
    # Only the outermost bar is drawn, so that a study does not flicker with its inner runs.
    with show_progress(False):
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            from tqdm import tqdm

            with tqdm(desc=label, total=total, leave=False, unit="", miniters=0) as bar:
                yield bar.update
        else:
            yield _log_lines(label, total)


def _log_lines(label: str, total: int | None) -> Callable[[int], None]:
    """A pipe or a log file cannot redraw a bar, so it gets a plain line now and then."""
    started = written = time.monotonic()
    done = 0

    def advance(steps: int) -> None:
        nonlocal done, written
        done += steps
        if (now := time.monotonic()) - written >= SECONDS_BETWEEN_LINES:
            written = now
            share = f"{done:,}" if total is None else f"{done:,} of {total:,}"
            print(f"{label}: {share} after {now - started:.0f} s", file=sys.stderr, flush=True)

    return advance
