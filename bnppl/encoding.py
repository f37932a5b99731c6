"""A result's fields as JSON and arrays, and back. Nothing is pickled.

JSON's own values stand for themselves, and its arrays for tuples. Every JSON object names the
type that it stands for.
"""

import dataclasses
import importlib
import math
import pkgutil
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from bnppl.graph.dag import DAG

_PACKAGE = "bnppl"


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The JSON for a value. Its arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, DAG):
        return {"dag": dict(value.families)}
    if _is_record(kind := type(value)):
        fields = {name: encode(getattr(value, name), arrays) for name in _field_names(kind)}
        return {"record": kind.__name__, "module": kind.__module__, "fields": fields}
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
        case {"record": str(name), "module": str(module), "fields": dict(fields)}:
            kind = _find_record(name, module, fields)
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


def _is_library(module: str) -> bool:
    package, *parts = module.split(".")
    return package == _PACKAGE and not {"cli", "__main__"} & set(parts)


def _is_record(kind: Any) -> bool:
    """Only the library's own dataclasses and named tuples are ever rebuilt from a file."""
    return (
        isinstance(kind, type)
        and _is_library(kind.__module__)
        and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))
    )


def _field_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.init]
    return list(kind._fields)


def _find_record(name: str, last_home: str, fields: Collection[str]) -> type:
    """The class with this name and these fields. It may have moved, or gained fields."""
    for module in _homes(last_home):
        try:
            kind = getattr(importlib.import_module(module), name, None)
        except ImportError:
            continue
        if kind and _is_record(kind) and set(fields) <= set(_field_names(kind)):
            return kind
    raise ValueError(f"this version has no record {name!r} with the fields {sorted(fields)}")


def _homes(last_home: str) -> Iterator[str]:
    if _is_library(last_home):
        yield last_home
    modules = pkgutil.walk_packages(importlib.import_module(_PACKAGE).__path__, f"{_PACKAGE}.")
    yield from (module.name for module in modules if _is_library(module.name))
