"""Keep the columns of a large file in a temporary file, so that they need not fit in memory."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from bnppl.core.errors import InputError

# A table goes to disk once its cells take more bytes than this.
MEMORY_BYTES = 64 * 2**20


@contextmanager
def scratch_file() -> Iterator[IO[bytes]]:
    """A temporary file, which lives on after this block for as long as it is `mapped`."""
    try:
        with tempfile.TemporaryFile() as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot keep a large table in the temporary folder: {error.strerror or error}. "
            "Set TMPDIR to a folder with room for three times the table's size as CSV."
        ) from error


def mapped(file: IO[bytes]) -> mmap.mmap:
    file.flush()
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def stored(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The same arrays. Those that come after the first `MEMORY_BYTES` lie on disk."""
    in_memory: list[np.ndarray] = []
    arrays, size = iter(arrays), 0
    for array in arrays:
        size += array.nbytes
        if size > MEMORY_BYTES:
            return in_memory + _on_disk(array, arrays)
        in_memory.append(array)
    return in_memory


def _on_disk(array: np.ndarray | None, others: Iterator[np.ndarray]) -> list[np.ndarray]:
    places = []
    with scratch_file() as file:
        while array is not None:
            places.append((array.dtype, len(array), file.tell()))
            file.write(np.ascontiguousarray(array).data)
            file.write(bytes(-file.tell() % 8))  # keeps floats aligned
            array = next(others, None)
        mapping = mapped(file)
    return [np.frombuffer(mapping, *place) for place in places]


def mapping_of(values: np.ndarray) -> mmap.mmap | None:
    """The mapped file behind an array that was `stored` on disk."""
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
        release_pages(mapping)


def release_pages(mapping: mmap.mmap | None) -> None:
    if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)
