"""Writing files so that none is ever left half done."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bnppl.core.errors import InputError
from bnppl.core.interrupt import unless_finished


def why_unwritable(error: OSError) -> str:
    reason = error.strerror or str(error)
    return f"the disk is full ({reason})" if error.errno == errno.ENOSPC else reason


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word any failure to write inside this block."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {why_unwritable(error)}. Choose another path."
        ) from error


@contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`, and so on its file system, which even Ctrl-C removes."""
    folder = tempfile.TemporaryDirectory(prefix=".bnppl-", dir=parent)
    with folder, unless_finished(folder.cleanup):
        yield Path(folder.name)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same name, and move it onto `path` on success."""
    final = Path(path)
    with writing(final):
        final.parent.mkdir(parents=True, exist_ok=True)
        with temporary_folder(final.parent) as folder:
            yield folder / final.name
            (folder / final.name).replace(final)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
