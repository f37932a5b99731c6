"""Saving results and loading them back."""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bnppl._version import __version__
from bnppl.core.errors import InputError
from bnppl.core.result import Result
from bnppl.io.encoding import decode, encode
from bnppl.io.folders import (
    MANIFEST,
    Writer,
    checksum,
    locate,
    replace_files,
    require_replaceable,
    require_writable,
)

FORMAT = 2
RESULT, ARRAYS = "result.json", "arrays.npz"


def require_saveable(directory: str | os.PathLike[str]) -> None:
    """Refuse a directory that `save` would refuse, so that a long run need not start."""
    require_replaceable(Path(directory), (RESULT, ARRAYS))


def save(result: Result, directory: str | os.PathLike[str]) -> list[str]:
    """Write a result in place of any earlier one. Returns notes on files that were in the way."""
    require_saveable(directory)
    arrays: dict[str, Any] = {}
    tree = encode(result, arrays)
    about = {"format": FORMAT, "bnppl": __version__, "sha256": _digest(tree), "result": tree}
    text = json.dumps(result.to_dict(), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    fixed: dict[str, Writer] = {
        RESULT: lambda path: path.write_text(text, "utf-8", "backslashreplace")
    }
    if arrays:
        fixed[ARRAYS] = lambda path: np.savez_compressed(path, **arrays)
    return replace_files(Path(directory), fixed, result.attachments(), about)


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether the path looks like a saved result, sound or not."""
    return os.path.exists(path) and os.path.isfile(locate(_directory(Path(path)), MANIFEST))


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the result that a command or `Result.save` wrote in a directory."""
    directory = _directory(Path(path))
    if not is_saved(directory):
        reason = f"it has no {MANIFEST}" if os.path.isdir(directory) else "it is not a directory"
        raise InputError(
            f"There is no saved result in {str(directory)!r}: {reason}. Give the directory that "
            "a command or Result.save wrote. The printed JSON alone cannot be loaded."
        )
    version = __version__
    try:
        manifest = json.loads(locate(directory, MANIFEST).read_bytes())
        version = manifest["bnppl"]
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{str(directory)!r} was saved in format {manifest['format']} by bnppl {version}. "
                f"This is bnppl {__version__}, which reads up to format {FORMAT}. Upgrade bnppl."
            )
        return _rebuild(directory, manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError, zipfile.BadZipFile) as error:
        advice = "" if version == __version__ else f" Or load it with bnppl {version}."
        raise InputError(
            f"The saved result in {str(directory)!r} is damaged or incomplete: {_reason(error)}. "
            f"Restore it from a copy, or run the command again.{advice}"
        ) from error


def _directory(path: Path) -> Path:
    return path.parent if path.name in (RESULT, MANIFEST) and not path.is_dir() else path


def _rebuild(directory: Path, manifest: dict[str, Any]) -> Result:
    files, arrays = manifest["files"], {}
    for name in (RESULT, ARRAYS) if ARRAYS in files else (RESULT,):
        if checksum(locate(directory, name)) != files[name]:
            raise ValueError(f"{name} has changed since it was saved")
    if _digest(manifest["result"]) != manifest["sha256"]:
        raise ValueError(f"{MANIFEST} has changed since it was saved")
    if ARRAYS in files:
        with np.load(locate(directory, ARRAYS), allow_pickle=False) as archive:
            arrays = dict(archive)
    result = decode(manifest["result"], arrays)
    if not isinstance(result, Result):
        raise ValueError("it holds no result")
    return result


def _digest(tree: Any) -> str:
    return hashlib.sha256(json.dumps(tree).encode()).hexdigest()


def _reason(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"cannot read {Path(error.filename or '').name} ({error.strerror})"
    if isinstance(error, json.JSONDecodeError | UnicodeDecodeError):
        return f"{MANIFEST} is not valid JSON"
    return f"the entry {error} is missing" if isinstance(error, KeyError) else str(error)


def require_page_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot take the page. The suffix keeps a data file from being hit."""
    page = Path(path)
    if page.suffix.lower() not in (".html", ".htm") or os.path.isdir(page):
        raise InputError(
            f"The page's file name must end in .html; got {str(page)!r}. "
            "To keep the results in a directory, use `save`."
        )
    require_writable(page.parent, page)
