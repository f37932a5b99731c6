"""Replacing one set of files by another, all or nothing, in a directory that may hold others.

The new set is written to a hidden directory, which one rename makes the current one. Its files
then move into place, after the old ones have gone. If that is cut short, readers still find the
whole new set, and the next writer finishes the move. A manifest lists the set with checksums.
"""

import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from bnppl.core.errors import InputError
from bnppl.core.files import scratch_in, write_text, writing
from bnppl.core.interrupt import unless_finished

MANIFEST = "manifest.json"
_ARRIVING = ".bnppl-arriving"
_MANIFEST_START = b'{"format":,"bnppl":'  # without spaces and digits

Writer = Callable[[Path], object]
Paths = Collection[str]


def locate(directory: Path, name: str) -> Path:
    """Where a file of the current set is."""
    waiting = directory / _ARRIVING / name
    return waiting if os.path.exists(waiting) else directory / name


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
        with scratch_in(existing) as probe:
            missing = (part for part in directory.relative_to(existing).parts if part != "..")
            Path(probe, *missing).mkdir(parents=True, exist_ok=True)
            shutil.rmtree(probe)


def require_replaceable(directory: Path, names: Collection[str], inputs: Paths = ()) -> None:
    """Raise InputError unless these files can be written without losing someone else's."""
    require_writable(directory)
    if not directory.exists():
        return
    # Under the lock, since a set that another writer is moving in has no manifest beside it yet.
    with writing(directory), _locked(directory):
        ours = {*_listed(locate(directory, MANIFEST)), *_listed(directory / MANIFEST)}
        for name in (*names, MANIFEST):
            if _is_among(directory / name, inputs):
                problem = "is an input of this run"
            elif name not in ours and os.path.lexists(directory / name) and not _is_cut(directory):
                problem = "is not part of a saved result"
            else:
                continue
            raise InputError(
                f"Cannot save in {str(directory)!r}: its {name} {problem}, and would be "
                "overwritten. Move that file, or choose another directory."
            )


def replace_files(
    directory: Path,
    fixed: Mapping[str, Writer | None],
    others: Mapping[str, Writer],
    about: dict[str, Any],
    inputs: Paths = (),
    kind: Callable[[dict[str, Any]], str] = lambda about: "",
) -> list[str]:
    """Write a new set of files, with `about` in its manifest. Returns notes for the user.

    The `fixed` names are reserved, even those with no writer.
    One of `others` gets another name if its own is unsafe, or is that of an unrelated file.
    The `inputs` stay where they are. An old set is kept in a folder if it is of another `kind`.
    """
    require_replaceable(directory, fixed, inputs)
    own = {name: writer for name, writer in fixed.items() if writer}
    is_new = not directory.exists()
    with writing(directory), unless_finished(directory.rmdir if is_new else lambda: None):
        directory.mkdir(parents=True, exist_ok=True)
        with _locked(directory):
            notes = _move_in(directory)
            if _is_cut(directory):
                notes += _set_aside_damaged(directory, [*fixed, *others], inputs)
            old = _manifest(directory / MANIFEST)
            if old and kind(old) != kind(about):
                kept = _copy_aside(directory, _listed(directory / MANIFEST), f"earlier-{kind(old)}")
                notes.append(f"The {kind(old)} result that was there is kept in {kept}.")
            _release(directory, inputs)
            with scratch_in(directory) as staging:
                staging.mkdir()
                _write(staging, {**own, **_renamed(directory, others, fixed, notes)}, about)
                staging.rename(directory / _ARRIVING)
            with unless_finished(lambda: _move_in(directory)):
                return notes + _move_in(directory)


def _is_among(path: Path, others: Paths) -> bool:
    return path.is_file() and any(os.path.isfile(x) and path.samefile(x) for x in others)


def _copy_aside(directory: Path, names: Collection[str], folder: str) -> Path:
    with scratch_in(directory) as staging:
        staging.mkdir()
        for name in (name for name in names if (directory / name).is_file()):
            shutil.copy2(directory / name, staging)
        return staging.rename(directory / _unused(folder, os.listdir(directory)))


def _release(directory: Path, inputs: Paths) -> None:
    """Take the inputs off the old set's list, so that they count as the user's own files."""
    old = _manifest(directory / MANIFEST)
    if used := [
        name for name in _listed(directory / MANIFEST) if _is_among(directory / name, inputs)
    ]:
        files = {name: digest for name, digest in old["files"].items() if name not in used}
        write_text(directory / MANIFEST, json.dumps({**old, "files": files}, indent=1) + "\n")


def _is_cut(directory: Path) -> bool:
    """Whether the manifest is the start of one of ours, as a crash or a full disk can leave it."""
    manifest = directory / MANIFEST
    if not manifest.is_file() or _manifest(manifest):
        return False
    with manifest.open("rb") as file:
        start = re.sub(rb"[\s\d\0]", b"", file.read(64))[: len(_MANIFEST_START)]
    return _MANIFEST_START.startswith(start)


def _set_aside_damaged(directory: Path, wanted: Collection[str], inputs: Paths) -> list[str]:
    """Its list of files is lost, so whatever is in the new set's way goes with it."""
    names = [n for n in dict.fromkeys([*wanted, MANIFEST]) if not _is_among(directory / n, inputs)]
    kept = _copy_aside(directory, names, "damaged")
    for name in sorted(os.listdir(kept), key=MANIFEST.__eq__):
        (directory / name).unlink()
    return [f"The result that was there had a damaged {MANIFEST}, and is kept in {kept}."]


def _renamed(
    directory: Path, writers: Mapping[str, Writer], fixed: Collection[str], notes: list[str]
) -> dict[str, Writer]:
    unrelated = set(os.listdir(directory)) - set(_listed(directory / MANIFEST))
    renamed: dict[str, Writer] = {}
    for wanted, writer in writers.items():
        safe = re.sub(r"[^\w.+-]", "_", wanted)[-60:].lstrip(".+-")
        name = _unused(safe, {MANIFEST, *fixed, *unrelated, *renamed})
        if safe in unrelated:
            notes.append(f"{safe} was already there and is untouched; the result's is {name}.")
        renamed[name] = writer
    return renamed


def _unused(name: str, taken: Collection[str]) -> str:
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


def _move_in(directory: Path) -> list[str]:
    """Put an arriving set in place of the old one. It is safe to repeat after any step."""
    arriving, notes = directory / _ARRIVING, []
    if (arriving / MANIFEST).exists():
        for name, expected in _listed(directory / MANIFEST).items():
            old = directory / name
            if name == MANIFEST or (old.is_file() and checksum(old) == expected):
                old.unlink()
            elif os.path.lexists(old):
                kept = _unused(f"{old.stem}.edited{old.suffix}", os.listdir(directory))
                old.rename(directory / kept)
                notes.append(f"{name} was changed after it was saved, and is kept as {kept}.")
        for path in sorted(arriving.iterdir(), key=lambda path: path.name == MANIFEST):
            path.replace(directory / path.name)
    if arriving.exists():
        arriving.rmdir()
    return notes


def _manifest(path: Path) -> dict[str, Any]:
    """Empty if the file is no manifest."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return {}
    match content:
        case {"bnppl": str(), "files": dict()}:
            return content
    return {}


def _listed(manifest: Path) -> dict[str, str]:
    """The set's files with their checksums, and the manifest last. Empty if it is no manifest."""
    if not (content := _manifest(manifest)):
        return {}
    local = {n: digest for n, digest in content["files"].items() if re.fullmatch(r"\w[\w.+-]*", n)}
    return {**local, MANIFEST: ""}


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Make writers take turns, where the file system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(directory, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
