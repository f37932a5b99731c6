"""Saving results and loading them back."""

import dataclasses
import hashlib
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnppl._version import __version__
from bnppl.core.errors import InputError
from bnppl.core.records import record_class, record_name
from bnppl.core.result import Result, json_text
from bnppl.core.withholding import Withheld
from bnppl.graph import DAG
from bnppl.io import folders, migration
from bnppl.io.folders import ARRAYS, RESULT

FORMAT = 3


def save(
    result: Result,
    directory: str | os.PathLike[str],
    inputs: folders.Paths = (),
    *,
    keep_rows: bool = False,
) -> list[str]:
    """Write a result in place of an earlier one of its kind, and leave its `inputs` alone.

    Returns notes on files that were in the way.
    """
    result = result.for_writing(keep_rows)
    arrays: dict[str, Any] = {}
    tree = encode(result, arrays)
    about = {"format": FORMAT, "bnppl": __version__, "sha256": _digest(tree), "result": tree}
    text = json_text(result, ensure_ascii=False) + "\n"
    files: dict[str, folders.Writer] = {
        RESULT: lambda path: path.write_text(text, "utf-8", "backslashreplace")
    }
    if arrays:
        files[ARRAYS] = lambda path: np.savez_compressed(path, **arrays)
    return folders.replace_files(Path(directory), files, result.attachments(), about, inputs, _kind)


def _kind(manifest: dict[str, Any]) -> str:
    try:
        return _record_class(manifest["result"]).kind
    except (ValueError, KeyError, TypeError, AttributeError):
        return "unknown"


def _record_class(tree: dict[str, Any]) -> Any:
    return record_class(migration.stable_name(tree))


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether the path looks like a saved result, intact or not."""
    return os.path.exists(path) and os.path.isfile(_directory(Path(path)) / folders.MANIFEST)


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the result that a command or `Result.save` wrote in a directory."""
    directory = _directory(Path(path))
    if not is_saved(directory):
        reason = "it has no manifest.json" if os.path.isdir(directory) else "it is not a directory"
        raise InputError(
            f"There is no saved result in {str(directory)!r}: {reason}. Give the directory that "
            "a command or Result.save wrote. The printed JSON alone cannot be loaded."
        )
    version = __version__
    try:
        manifest = json.loads((directory / folders.MANIFEST).read_bytes())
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
    return path.parent if path.name in (RESULT, folders.MANIFEST) and not path.is_dir() else path


def _rebuild(directory: Path, manifest: dict[str, Any]) -> Result:
    files, arrays = manifest["files"], {}
    for name in (RESULT, ARRAYS) if ARRAYS in files else (RESULT,):
        if folders.checksum(directory / name) != files[name]:
            raise ValueError(f"{name} has changed since it was saved")
    if _digest(manifest["result"]) != manifest["sha256"]:
        raise ValueError(f"{folders.MANIFEST} has changed since it was saved")
    if ARRAYS in files:
        with np.load(directory / ARRAYS, allow_pickle=False) as archive:
            arrays = dict(archive)
    tree = manifest["result"]
    result = decode(
        migration.migrate(tree, arrays) if manifest["format"] < FORMAT else tree, arrays
    )
    if not isinstance(result, Result):
        raise ValueError("it holds no result")
    return result


def _digest(tree: Any) -> str:
    return hashlib.sha256(json.dumps(tree).encode()).hexdigest()


def _reason(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"cannot read {Path(error.filename or '').name} ({error.strerror})"
    if isinstance(error, json.JSONDecodeError | UnicodeDecodeError):
        return f"{folders.MANIFEST} is not valid JSON"
    return f"the entry {error} is missing" if isinstance(error, KeyError) else str(error)


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The JSON for a value, whose arrays are added to `arrays`. Nothing is pickled.

    JSON's arrays stand for tuples, and each of its objects names the type that it stands for.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, DAG):
        return {"dag": dict(value.families)}
    if isinstance(value, Withheld):
        return {"withheld": value.what}
    if record := record_name(kind := type(value)):
        names = (field.name for field in dataclasses.fields(value))
        return {"record": record, "fields": {n: encode(getattr(value, n), arrays) for n in names}}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {"dict": {key: encode(item, arrays) for key, item in value.items()}}
        return {"pairs": encode(tuple(value.items()), arrays)}
    if isinstance(value, tuple):
        return [encode(item, arrays) for item in value]
    if isinstance(value, list):
        return {"list": encode(tuple(value), arrays)}
    if isinstance(value, frozenset):
        return {"set": encode(tuple(sorted(value, key=repr)), arrays)}
    if hasattr(value, "__array_namespace__") and not np.asarray(value).dtype.hasobject:
        arrays[name := f"a{len(arrays)}"] = np.asarray(value)
        return {"array": name}
    raise TypeError(f"a result cannot hold a {kind.__name__}")


def decode(tree: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`. Raises ValueError, KeyError or TypeError on anything else."""
    match tree:
        case None | str() | int() | float():
            return tree
        case list():
            return tuple(decode(item, arrays) for item in tree)
        case {"float": str(text)}:
            return float(text)
        case {"dag": dict(parents)}:
            return DAG(parents)
        case {"withheld": str(what)}:
            return Withheld(what)
        case {"record": str(name), "fields": dict(fields)}:
            kind = record_class(name)
            return kind(**{key: decode(item, arrays) for key, item in fields.items()})
        case {"dict": dict(items)}:
            return {key: decode(item, arrays) for key, item in items.items()}
        case {"pairs": list(items)}:
            return dict(decode(items, arrays))
        case {"list": list(items)}:
            return list(decode(items, arrays))
        case {"set": list(items)}:
            return frozenset(decode(items, arrays))
        case {"array": str(name)}:
            return arrays[name]
    raise ValueError(f"it holds an unknown value, {str(tree)[:60]}")
