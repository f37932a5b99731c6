"""Keep the arrays of a large file in temporary files, so that memory does not grow with rows."""

import mmap
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from bnppl.core.errors import InputError

# A table goes to disk once its cells, as codes and floats, take more bytes than this.
MEMORY_BYTES = 64 * 2**20


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot keep a large table in the temporary folder: {error.strerror or error}. "
            "Set TMPDIR to a folder with room for 16 bytes a number and 2 bytes a label."
        ) from error


class Spill:
    """Holds arrays: the first in memory and, if allowed, the rest on disk."""

    def __init__(self, allowed: bool) -> None:
        self._room = MEMORY_BYTES if allowed else np.inf
        self._pieces: IO[bytes] | None = None
        self._joined: IO[bytes] | None = None

    def keep(self, values: np.ndarray) -> Callable[[], np.ndarray]:
        """Store an array, and return the function that fetches it."""
        self._room -= values.nbytes
        if self._room >= 0:
            return lambda: values
        with _disk_errors():
            file = self._pieces = self._pieces or tempfile.TemporaryFile()  # noqa: SIM115
            start, size, dtype = file.seek(0, 2), values.nbytes, values.dtype
            file.write(values.tobytes())

        def fetch() -> np.ndarray:
            file.seek(start)
            return np.frombuffer(file.read(size), dtype)

        return fetch

    def join(self, pieces: Iterable[np.ndarray]) -> Callable[[], np.ndarray]:
        """Put pieces of one type end to end. Fetch no result before the last one is joined."""
        if self._pieces is None:
            parts = list(pieces)
            whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
            return lambda: whole
        with _disk_errors():
            file = self._joined = self._joined or tempfile.TemporaryFile()  # noqa: SIM115
            file.write(bytes(-file.tell() % 8))  # keeps floats aligned
            start, count = file.tell(), 0
            for piece in pieces:
                file.write(piece.tobytes())
                count, dtype = count + len(piece), piece.dtype
            file.flush()
        return lambda: np.frombuffer(self._mapping(file), dtype, count, start)

    def _mapping(self, file: IO[bytes]) -> mmap.mmap:
        # One mapping for all columns, since each holds a file descriptor.
        if not hasattr(self, "_map"):
            with _disk_errors():
                self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return self._map

    def close(self) -> None:
        """Delete the files. The joined one lives on until its arrays are gone."""
        for file in (self._pieces, self._joined):
            if file is not None:
                with _disk_errors():
                    file.close()


def mapping_of(values: np.ndarray) -> mmap.mmap | None:
    """The mapped file behind an array that `Spill.join` made."""
    owner: Any = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    is_ours = isinstance(owner, memoryview) and owner.readonly and isinstance(owner.obj, mmap.mmap)
    return owner.obj if is_ours else None


def pieces(values: np.ndarray, size: int = 2**20) -> Iterator[np.ndarray]:
    """An array in runs, of which only one need be in memory at a time."""
    for start in range(0, len(values), size):
        yield values[start : start + size]
        if not values.flags.writeable:
            release([values])


def release(arrays: Iterable[np.ndarray]) -> None:
    """Hand back the pages of mapped arrays. They are read again when next touched."""
    for mapping in {mapping_of(values) for values in arrays}:
        if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
