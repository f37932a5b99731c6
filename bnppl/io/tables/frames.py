"""Tables that are already in memory: DataFrames, dicts, arrays and lists of rows."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.errors import InputError
from bnppl.io.tables.raw import RawColumn, Source, as_text, numbered

_NAME = "the table"


def frame_source(data: Any, names: Sequence[str] | None) -> Source:
    source = _source(data, names is not None)
    if names is not None:
        if len(names) != len(source.header):
            raise InputError(
                f"`names` has {len(names)} names, but {_NAME} has {len(source.header)} columns."
            )
        source.header = names
    return source


def _source(data: Any, is_named: bool) -> Source:
    # An object cannot come from pandas unless pandas is loaded, so it is never imported here.
    pandas = sys.modules.get("pandas")
    if hasattr(type(data), "to_frame") and type(data).__name__ == "Series":  # or Polars' own
        data = data.to_frame()
    if pandas and isinstance(data, pandas.DataFrame):
        if data.columns.nlevels > 1:
            raise InputError("The DataFrame's columns have several levels. Flatten them to one.")
        source = _of_frame(data)
        source.notes += [
            f"The index {name!r} is no column. reset_index() makes it one."
            for name in data.index.names
            if name is not None
        ]
        return source
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__"):
        from bnppl.io.tables.arrow import arrow_source

        return arrow_source(data, _NAME)
    if isinstance(data, Mapping):
        return _of_columns(list(data.items()))
    if isinstance(data, list | tuple):
        return _of_rows(data, is_named)
    if hasattr(data, "__array__"):
        return _of_array(np.asanyarray(data), is_named)
    raise InputError(
        "The data must be a path, a pandas, Polars or Arrow table, a dict of columns, or an array "
        f"with names; got {type(data).__name__}."
    )


def _of_frame(frame: Any) -> Source:
    # A Series for each column costs more than reading it, but the way around that is not public.
    if hasattr(type(frame), "_iter_column_arrays"):
        arrays = frame._iter_column_arrays()
    else:
        arrays = (column.array for _, column in frame.items())
    header = list(map(str, _index_items(frame.columns)))
    columns = [_pandas_column(array) for array in arrays]
    return Source(_NAME, header, numbered([columns]), whole=columns)


def _of_array(array: np.ndarray, is_named: bool) -> Source:
    if array.dtype.names and array.ndim == 1:
        return _of_columns([(name, array[name]) for name in array.dtype.names])
    if array.ndim != 2:
        raise InputError(f"An array must have rows and columns; got the shape {array.shape}.")
    _require_names(is_named)
    return _of_columns(list(enumerate(array.T)))


def _of_rows(rows: Sequence[Any], is_named: bool) -> Source:
    if all(isinstance(row, Mapping) for row in rows):
        keys = dict.fromkeys(key for row in rows for key in row)
        return _of_columns([(key, [row.get(key) for row in rows]) for key in keys])
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(rows[0]):
            raise InputError(f"Every row must be a list of the same length; row {number} is not.")
    fields = getattr(rows[0], "_fields", None)
    _require_names(is_named or fields is not None)
    return _of_columns(list(zip(fields or range(len(rows[0])), zip(*rows), strict=False)))  # noqa: B905


def _require_names(is_named: bool) -> None:
    if not is_named:
        raise InputError("The columns have no names. Use bnppl.read_table(data, names=[...]).")


def _of_columns(items: Sequence[tuple[Any, Any]]) -> Source:
    header = [str(name) for name, _ in items]
    _require_one_index(items)
    columns = [_column(name, cells) for name, (_, cells) in zip(header, items, strict=True)]
    for name, column in zip(header, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(
                f"Columns must be equally long, but {header[0]!r} has {len(columns[0]):,} cells "
                f"and {name!r} has {len(column):,}."
            )
    return Source(_NAME, header, numbered([columns]), whole=columns)


def _require_one_index(items: Sequence[tuple[Any, Any]]) -> None:
    """pandas would line Series up by their index, and position would pair other cells."""
    indexed = [(name, cells.index) for name, cells in items if hasattr(cells, "iloc")]
    for name, index in indexed:
        if not index.equals(indexed[0][1]):
            raise InputError(
                f"The Series {indexed[0][0]!r} and {name!r} have different indexes. "
                "Put them in a DataFrame, which lines them up."
            )


def _column(name: str, cells: Any) -> RawColumn:
    if isinstance(cells, list | tuple | range):
        return RawColumn.of_objects(cells)
    package = type(cells).__module__.partition(".")[0]
    if package == "pandas" and cells.ndim == 1:
        return _pandas_column(getattr(cells, "array", cells))
    if package in ("pyarrow", "polars"):
        from bnppl.io.tables.arrow import arrow_source

        alone = cells.to_frame() if package == "polars" else {name: cells}
        source = arrow_source(alone, _NAME)
        for fault in source.faults.values():
            raise InputError(f"Column {name!r} {fault}")
        return next(source.batches).columns[0]
    if not hasattr(cells, "__array__") or np.ndim(cells) != 1:
        raise InputError(
            f"Column {name!r} must be a list or a one-dimensional array; "
            f"got {type(cells).__name__}{getattr(cells, 'shape', '')}."
        )
    return _array_column(np.asanyarray(cells))


def _array_column(array: np.ndarray) -> RawColumn:
    if np.ma.is_masked(array):
        return RawColumn.of_objects(array.tolist())  # masked cells become None
    array = np.asarray(array)
    if array.dtype.kind in "iuf":
        return RawColumn(numbers=array)
    if array.dtype.kind == "b":
        return RawColumn(array.astype(np.int8), ["False", "True"])
    if array.dtype.kind == "M":
        return RawColumn.of_text(np.where(np.isnat(array), "", array.astype(str)).tolist())
    return RawColumn.of_objects(array.tolist())


def _pandas_column(array: Any) -> RawColumn:
    pd, dtype = sys.modules["pandas"], array.dtype
    if isinstance(array, np.ndarray):
        return _object_column(array) if dtype.kind == "O" else _array_column(array)
    if isinstance(dtype, pd.CategoricalDtype):
        labels = list(map(as_text, _index_items(dtype.categories)))
        return RawColumn(array.codes, labels, declared=True, ordered=bool(dtype.ordered))
    if isinstance(dtype, pd.ArrowDtype) or getattr(dtype, "storage", "").startswith("pyarrow"):
        from bnppl.io.tables.arrow import arrow_column

        return arrow_column(array.__arrow_array__())
    if dtype.kind == "f":
        return RawColumn(numbers=np.asarray(array.to_numpy(dtype.type, na_value=np.nan)))
    if dtype.kind in "iub" and not array.isna().any():
        return _array_column(array.to_numpy(dtype.type))
    if dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype):
        codes, moments = pd.factorize(array)
        return RawColumn(codes, [f"year {x}" if x.isdigit() else x for x in map(str, moments)])
    return _object_column(np.asarray(array.astype(object, copy=False)))


def _index_items(index: Any) -> list[Any]:
    array = index.array
    if getattr(array.dtype, "storage", "") == "pyarrow" and array.dtype.type is str:
        return array.__arrow_array__().to_pylist()  # a fifth of the time of `tolist`
    return index.tolist()


def _object_column(objects: np.ndarray) -> RawColumn:
    import pandas as pd

    # Equal labels are often one and the same object, and addresses are the quickest to hash.
    addresses = np.frombuffer(objects.tobytes(), np.intp)
    if len(set(addresses[:200].tolist())) > 100 and pd.api.types.infer_dtype(objects) == "string":
        codes, labels = pd.factorize(objects)
        return RawColumn(codes, labels.tolist())
    codes, distinct = pd.factorize(addresses)
    examples = np.empty(len(distinct), np.intp)
    examples[codes] = np.arange(len(codes))
    return RawColumn.of_objects(objects[examples].tolist()).take(codes)
