"""A result's fields as JSON and arrays, and back. Nothing is pickled.

JSON's own values stand for themselves, and its arrays for tuples. Every JSON object names the
type that it stands for.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bnppl.core.records import record_class, record_name
from bnppl.graph.dag import DAG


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
        case {"record": str(name), "fields": dict(fields)}:
            kind = record_class(f"{tree['module']}.{name}" if "module" in tree else name)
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
