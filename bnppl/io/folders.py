"""Writing a result's files into a directory that may also hold the user's.

The files are written in a temporary folder and then renamed into place. The directory itself
stays, since it may be the working directory, a link or a mount point. The manifest lists the
result's files, and nothing else is ever removed.
"""

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from bnppl.core.errors import InputError
from bnppl.core.files import temporary_folder, writing
from bnppl.core.interrupt import unless_finished

MANIFEST, RESULT, ARRAYS = "manifest.json", "result.json", "arrays.npz"
RESERVED = (MANIFEST, RESULT, ARRAYS)

Writer = Callable[[Path], object]
Paths = Collection[str]


def checksum(path: Path) -> str:
    """SHA-256. The line endings of text do not count, since version control may change them."""
    if path.suffix in (".json", ".csv"):
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_writable(directory: Path, shown: Path | None = None) -> None:
    """Raise InputError unless files can be made in this directory. Leaves nothing behind."""
    with writing(shown or directory):
        existing = next(p for p in (directory, *directory.parents) if p.exists() or p.is_symlink())
        if not existing.is_dir():
            raise NotADirectoryError(0, f"{str(existing)!r} is not a directory")
        tempfile.TemporaryFile(dir=existing).close()


def require_saveable(directory: Path, inputs: Paths = ()) -> None:
    """Raise InputError unless a result can be saved here without overwriting another file."""
    require_writable(directory)
    with writing(directory):
        saved = _saved_files(directory, _read_manifest(directory))
        for name in RESERVED:
            if _is_among(directory / name, inputs):
                problem = "is an input of this run"
            elif name not in saved and os.path.lexists(directory / name):
                problem = "is not part of a saved result"
            else:
                continue
            raise InputError(
                f"Cannot save in {str(directory)!r}: its {name} {problem}, and would be "
                "overwritten. Move that file, or choose another directory."
            )


def replace_files(
    directory: Path,
    contents: Mapping[str, Writer],
    attachments: Mapping[str, Writer],
    about: dict[str, Any],
    inputs: Paths,
    kind: Callable[[dict[str, Any]], str],
) -> list[str]:
    """Write a result in place of the one in `directory`, and return notes for the user.

    `contents` have reserved names, and one of the `attachments` is renamed if its name is taken.
    `about` goes in the manifest, and `kind` tells the kind of result from a manifest.
    """
    with _held(directory), temporary_folder(directory) as staging:
        require_saveable(directory, inputs)
        old = _read_manifest(directory)
        saved = _saved_files(directory, old)
        outdated = [name for name in saved if not _is_among(directory / name, inputs)]
        taken = set(os.listdir(directory)).difference(outdated)
        attachments, notes = _with_free_names(attachments, taken)
        _write(staging, {**contents, **attachments}, about)
        if old and (kind(old) != kind(about) or _any_edited(directory, old, outdated)):
            copy = _copy_aside(directory, saved, f"earlier-{kind(old)}")
            notes.append(f"The {kind(old)} result that was there is kept in {copy}.")
        move = partial(_move_in, staging, directory, outdated)
        with unless_finished(move):
            move()
    return notes


@contextmanager
def _held(directory: Path) -> Iterator[None]:
    """Make the directory, and keep other writers waiting where the file system has locks."""
    with writing(directory), ExitStack() as stack:
        if not directory.exists():
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(unless_finished(directory.rmdir))
        if sys.platform != "win32":
            import fcntl

            handle = os.open(directory, os.O_RDONLY)
            stack.callback(os.close, handle)
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _is_among(path: Path, others: Paths) -> bool:
    return path.is_file() and any(os.path.isfile(x) and path.samefile(x) for x in others)


def _read_manifest(directory: Path) -> dict[str, Any]:
    """Empty if there is none, or if the file of that name is something else."""
    try:
        content = json.loads((directory / MANIFEST).read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return {}
    match content:
        case {"bnppl": str(), "files": dict()}:
            return content
    return {}


def _saved_files(directory: Path, manifest: dict[str, Any]) -> list[str]:
    """The manifest and the files that it lists, as far as they are in this very directory."""
    if not manifest:
        return []
    listed = {MANIFEST, *manifest["files"]}.intersection(os.listdir(directory))
    return [name for name in listed if (directory / name).is_file()]


def _any_edited(directory: Path, manifest: dict[str, Any], names: Collection[str]) -> bool:
    checksums = manifest["files"]
    return any(checksum(directory / name) != checksums[name] for name in names if name != MANIFEST)


def _copy_aside(directory: Path, names: Collection[str], folder: str) -> Path:
    with temporary_folder(directory) as staging:
        (staging / folder).mkdir()
        for name in names:
            shutil.copy2(directory / name, staging / folder)
        return (staging / folder).rename(directory / _free_name(folder, os.listdir(directory)))


def _with_free_names(
    writers: Mapping[str, Writer], taken: Collection[str]
) -> tuple[dict[str, Writer], list[str]]:
    """The writers under safe names that no other file has, and a note for each that was taken."""
    renamed: dict[str, Writer] = {}
    notes = []
    for wanted, writer in writers.items():
        safe = re.sub(r"[^\w.+-]", "_", wanted)[-60:].lstrip(".+-")  # it may hold a column's name
        name = _free_name(safe, {*RESERVED, *taken, *renamed})
        if safe in taken:
            notes.append(f"{safe} was already there and is untouched; the result's is {name}.")
        renamed[name] = writer
    return renamed, notes


def _free_name(name: str, taken: Collection[str]) -> str:
    path, folded = Path(name), {other.casefold() for other in taken}
    candidates = (f"{path.stem}-{n}{path.suffix}" if n > 1 else name for n in count(1))
    return next(candidate for candidate in candidates if candidate.casefold() not in folded)


def _write(staging: Path, writers: Mapping[str, Writer], about: dict[str, Any]) -> None:
    for name, writer in writers.items():
        writer(staging / name)
    files = {path.name: checksum(path) for path in sorted(staging.iterdir())}
    manifest = json.dumps({**about, "files": files}, indent=1, allow_nan=False)
    (staging / MANIFEST).write_text(manifest + "\n", encoding="utf-8")
    for path in staging.iterdir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _move_in(staging: Path, directory: Path, outdated: Collection[str]) -> None:
    """Swap the files. It is safe to repeat after any step.

    result.json leaves first and arrives last, so that it is only ever part of a whole result.
    The manifest changes in between, so that it lists every file of ours at every step.
    """
    if (staging / MANIFEST).exists():
        for name in (RESULT, *outdated):
            if name != MANIFEST:
                (directory / name).unlink(missing_ok=True)
        (staging / MANIFEST).replace(directory / MANIFEST)
    for path in sorted(staging.iterdir(), key=lambda path: path.name == RESULT):
        path.replace(directory / path.name)
