"""Tables that have columns already: DataFrames, dicts, arrays, lists of rows, and Arrow's files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.io.files import Opened, reading
from bnppl.io.tables.labels import as_text
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.source import (
    Facts,
    Source,
    SourceColumn,
    collected,
    column_of,
    column_of_states,
    require_width,
)

_NAME = "the table"
_BATCH_CELLS = 4_000_000
_TEXT = (pa.string(), pa.large_string())


def frame_source(data: Any, names: Sequence[str] | None) -> Source:
    if type(data).__name__ == "Series":  # of pandas or of Polars
        data = data.to_frame()
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__") and not _is_pandas(data) and not _is_polars(data):
        with reading(f"this {type(data).__name__}", "a table"):
            table = pa.table(data)
        require_width(table.num_columns, _NAME)
        table = table.rename_columns(_header(table.column_names, names))
        return Source(_NAME, table, _saved_facts(table.schema))
    items, notes = _named_columns(data, is_named=names is not None), []
    header = _header([name for name, _ in items], names)
    columns = [(name, _column(cells)) for name, (_, cells) in zip(header, items, strict=True)]
    for name in filter(None, data.index.names) if _is_pandas(data) else ():
        notes.append(f"The index {name!r} is no column. reset_index() makes it one.")
    return replace(Source.of_columns(_NAME, columns), notes=notes)


def _header(titles: Sequence[Any], names: Sequence[str] | None) -> list[str]:
    """The names that the user gave, or else the table's own titles."""
    if names is not None and len(names) != len(titles):
        raise InputError(f"`names` has {len(names)} names, but {_NAME} has {len(titles)} columns.")
    return list(map(str, titles if names is None else names))


def with_row_names(data: Any) -> Any:
    """pandas keeps the names of a matrix's rows in its index."""
    if _is_pandas(data) and data.index.dtype.kind == "O":
        return data.rename_axis("").reset_index()
    return data


def _is_pandas(data: Any) -> bool:
    # By name, since pandas is slow to load, and another thread may be loading it just now.
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(data).__mro__
    )


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def _named_columns(data: Any, is_named: bool) -> list[tuple[Any, Any]]:
    if _is_polars(data):
        return list(data.to_dict().items())
    frame = data if _is_pandas(data) else _as_pandas(data, is_named)
    if frame.columns.nlevels > 1:
        raise InputError("The DataFrame's columns have several levels. Flatten them to one.")
    return list(frame.items())


def _as_pandas(data: Any, is_named: bool) -> Any:
    """A dict of columns, an array, or a list of rows."""
    import pandas as pd

    if not isinstance(data, Mapping | list | tuple) and not hasattr(data, "__array__"):
        raise InputError(
            "The data must be a path, a pandas, Polars or Arrow table, a dict of columns, or an "
            f"array with names; got {type(data).__name__}."
        )
    if isinstance(data, list | tuple):  # pandas would fill up a short row
        widths = [len(row) for row in data if isinstance(row, list | tuple | np.ndarray)]
        for number in (k for k, width in enumerate(widths, 1) if width != widths[0]):
            raise InputError(f"Every row must be a list of the same length; row {number} is not.")
    if isinstance(data, np.ndarray) and data.dtype.names:  # which may be masked
        data = {name: data[name] for name in data.dtype.names}
    try:
        if isinstance(data, Mapping):  # pandas would not see the states of another library's column
            data = {name: _for_pandas(cells) for name, cells in data.items()}
        frame = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot make a table of this {type(data).__name__}: {error}. Give columns that are "
            "flat and equally long."
        ) from error
    has_names = is_named or isinstance(data, Mapping) or not frame.size
    if not has_names and isinstance(frame.columns, pd.RangeIndex):
        raise InputError("The columns have no names. Use bnppl.read_table(data, names=[...]).")
    return frame


def _for_pandas(cells: Any) -> Any:
    is_foreign = _is_polars(cells) or isinstance(cells, pa.Array | pa.ChunkedArray)
    return _column(cells)[0].to_pandas() if is_foreign else cells


def _column(cells: Any) -> SourceColumn:
    """A column of pandas, Polars or Arrow."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells, _facts(cells.type)
    if _is_polars(cells):
        # The categories of a Categorical are shared with other columns. Only an Enum declares.
        kind = str(cells.dtype)
        if kind.startswith(("Categorical", "Int128", "UInt128")):
            cells = cells.cast(str)
        return column_of(cells.to_list()) if kind == "Object" else _column(cells.to_arrow())
    values = cells.values if isinstance(cells.dtype, np.dtype) else cells.array
    if hasattr(values, "categories"):  # of anything, such as the intervals of pd.cut
        states = list(map(as_text, values.categories))
        return column_of_states(values.codes, states, ordered=bool(values.ordered))
    array, facts = column_of(values)
    return array, facts if facts.values else _facts(array.type)


def _facts(kind: pa.DataType) -> Facts:
    if pa.types.is_dictionary(kind):
        return Facts(declared=True, ordered=kind.ordered)
    if isinstance(kind, pa.ExtensionType) or pa.types.is_interval(kind):
        return Facts(fault="holds periods or intervals, which cannot be read. Make it text.")
    return Facts()


def file_source(file: Opened, options: ReadOptions) -> Source:
    """A Parquet or Feather file."""
    with reading(file.name, file.kind):
        if file.kind == "Feather":
            reader = pa.ipc.open_file(file.stream)
            schema, rows = reader.schema, None
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            import pyarrow.parquet as pq

            schema = pq.read_schema(file.stream)
            text = [field.name for field in schema if field.type in _TEXT]
            parquet = pq.ParquetFile(
                file.stream, read_dictionary=text, buffer_size=2**18, pre_buffer=False
            )
            rows = parquet.metadata.num_rows
            batches = parquet.iter_batches(_BATCH_CELLS // max(1, len(schema)), use_threads=False)
        require_width(len(schema), file.name)
        table, mapping = collected(_validated(batches, rows, file))
        if not table.num_columns:  # there was no batch
            table = schema.empty_table()
        return Source(file.name, table, _saved_facts(schema), mapping=mapping)


def _validated(batches: Any, rows: int | None, file: Opened) -> Iterator[pa.Table]:
    with reading(file.name, file.kind), progress("reading rows", rows) as advance:
        for batch in batches:
            batch.validate(full=True)
            yield pa.Table.from_batches([batch])
            advance(len(batch))


def _saved_facts(schema: pa.Schema) -> dict[str, Facts]:
    facts = {}
    for field in schema:
        marks = field.metadata or {}
        is_shared = any(key.startswith(b"_PL_CATEGORICAL") for key in marks)  # as in Polars
        is_period = marks.get(b"ARROW:extension:name", b"").startswith(b"pandas.")
        kind = pa.month_day_nano_interval() if is_period else field.type
        facts[field.name] = Facts() if is_shared else _facts(kind)
    # Parquet keeps a categorical type only for text, but pandas records what it had.
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        name, described = column.get("field_name"), column.get("metadata") or {}
        if column.get("pandas_type") == "categorical" and name in facts:
            facts[name] = facts[name]._replace(
                declared=True,
                ordered=bool(described.get("ordered")),
                state_count=described.get("num_categories", 0),
            )
    return facts
