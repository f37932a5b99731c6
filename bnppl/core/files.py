"""Writing files so that none is ever left half done."""

import errno
import os
import platform
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bnppl.core.errors import InputError
from bnppl.core.interrupt import unless_finished

# Machines may share a directory, and each knows only its own processes.
_PREFIX = f".bnppl-{zlib.crc32(platform.node().encode()):08x}-"
_SCRATCH = re.compile(re.escape(_PREFIX) + r"(\d{1,7})-[0-9a-f]{8}(?:\.[^.]*)?")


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
def scratch_in(directory: Path, suffix: str = "") -> Iterator[Path]:
    """A hidden path for a file or a folder, which is removed unless the block finishes.

    What a killed process left under such a name is removed first.
    """
    with suppress(PermissionError):
        for name in os.listdir(directory):
            if (left := _SCRATCH.fullmatch(name)) and _has_ended(int(left[1])):
                _remove(directory / name)
    scratch = directory / f"{_PREFIX}{os.getpid()}-{secrets.token_hex(4)}{suffix}"
    with unless_finished(lambda: _remove(scratch)):
        yield scratch


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":  # on Windows, this would end it
            os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` on success."""
    final = Path(path)
    with writing(final):
        final.parent.mkdir(parents=True, exist_ok=True)
        with scratch_in(final.parent, final.suffix) as scratch:
            yield scratch
            scratch.replace(final)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
