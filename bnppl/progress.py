"""Progress bars on stderr. The command shows them; the library does on request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shown: ContextVar[bool] = ContextVar("bnppl_progress", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show progress bars for the calls made inside this block."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar by so many steps."""
    if not _shown.get():
        yield lambda steps: None
        return
    from tqdm import tqdm

    # Only the outermost bar is drawn, so that a study does not flicker with its inner runs.
    with tqdm(desc=label, total=total, leave=False, unit="") as bar, show_progress(False):
        yield bar.update
