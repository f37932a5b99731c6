"""Arrow tables, and what converts to them: Polars frames, Parquet and Feather files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.io.files import Opened, reading
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import RawColumn, Source, as_text, numbered

_BATCH_CELLS = 4_000_000


def dictionary_column(array: Any, *, declared: bool = False) -> RawColumn:
    indices = array.indices
    if indices.null_count:
        indices = indices.cast(pa.int64()).fill_null(-1)
    codes = indices.to_numpy()
    return RawColumn(
        codes if codes.dtype.kind == "i" else codes.astype(np.int64),
        [as_text(label) for label in array.dictionary.to_pylist()],
        declared=declared,
        ordered=declared and array.type.ordered,
    )


def arrow_column(array: Any, *, declared: bool | None = None) -> RawColumn:
    """`declared` says whether the column has a categorical type, if its Arrow type does not."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    kind = array.type
    if pa.types.is_dictionary(kind):
        return dictionary_column(array, declared=declared is not False)
    if declared:
        return dictionary_column(_sorted_dictionary(array), declared=True)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        floats = array if pa.types.is_floating(kind) else array.cast(pa.string()).cast(pa.float64())
        return RawColumn(numbers=floats.to_numpy(zero_copy_only=False))
    if pa.types.is_integer(kind):
        numbers = array.to_numpy(zero_copy_only=False)
        # With nulls they come as floats, which would round long codes.
        if not array.null_count or not (np.abs(numbers) >= 2**53).any():
            return RawColumn(numbers=numbers)
    if pa.types.is_temporal(kind) and not pa.types.is_duration(kind):
        array = array.cast(pa.string())
    try:
        return dictionary_column(array.dictionary_encode())
    except pa.ArrowNotImplementedError:
        return RawColumn.of_objects(array.to_pylist())


def _sorted_dictionary(array: Any) -> Any:
    import pyarrow.compute as pc

    states = array.unique().drop_null().sort()
    return pa.DictionaryArray.from_arrays(pc.index_in(array, states), states)


def _source(name: str, schema: Any, batches: Any) -> Source:
    described = (schema.pandas_metadata or {}).get("columns", ())
    # Parquet keeps a dictionary type only for text, but pandas records what it had.
    state_counts = {
        column.get("field_name"): (column.get("metadata") or {}).get("num_categories", 0)
        for column in described
        if column.get("pandas_type") == "categorical"
    }
    ordered = {c.get("field_name") for c in described if (c.get("metadata") or {}).get("ordered")}
    faults = {
        field.name: "holds periods or intervals of time, which cannot be read. Save it as text."
        for field in schema
        if re.search(r"pandas\.period|month_day_nano", f"{field.type} {field.metadata}")
    }

    def column(array: Any, field: Any) -> RawColumn:
        if field.name in faults:
            return RawColumn(np.full(len(array), -1))
        # The categories of a Polars Categorical are shared with other columns. Only Enum declares.
        is_shared = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
        raw = arrow_column(
            array, declared=False if is_shared else field.name in state_counts or None
        )
        return replace(raw, ordered=True) if field.name in ordered else raw

    columns = (list(map(column, batch.columns, schema)) for batch in batches)
    return Source(name, schema.names, numbered(columns), faults=faults, state_counts=state_counts)


def arrow_source(data: Any, name: str) -> Source:
    """Any object with Arrow's stream interface, such as a Polars frame or a DuckDB relation."""
    objects = []
    try:
        if type(data).__module__.startswith("polars"):
            import polars as pl

            objects = data.select(pl.col(pl.Object)).columns
            wide = [n for n, kind in data.schema.items() if "Int128" in str(kind)]
            labels = pl.col(pl.Categorical).cast(pl.String)
            data = data.with_columns(labels).cast(dict.fromkeys(wide, pl.String)).to_arrow()
        table = pa.table(data)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Cannot read this {type(data).__name__} as a table: {error}") from error
    source = _source(name, table.schema, [table])
    source.faults |= dict.fromkeys(objects, "holds Python objects. Convert it to text or numbers.")
    return source


def file_source(file: Opened, options: ReadOptions) -> Source:
    """A Parquet or Feather file."""
    name, kind = file.name, file.kind

    def guarded(batches: Iterator[Any], rows: int | None) -> Iterator[Any]:
        with reading(name, kind), progress("reading", rows) as advance:
            for batch in batches:
                batch.validate(full=True)
                yield batch
                advance(batch.num_rows)

    with reading(name, kind):
        if kind == "Feather":
            reader = pa.ipc.open_file(file.stream)
            batches = map(reader.get_batch, range(reader.num_record_batches))
            return _source(name, reader.schema, guarded(batches, None))
        import pyarrow.parquet as pq

        parquet = pq.ParquetFile(file.stream, buffer_size=2**18, pre_buffer=False)
        schema = parquet.schema_arrow
        batches = parquet.iter_batches(_BATCH_CELLS // max(1, len(schema)), use_threads=False)
        return _source(name, schema, guarded(batches, parquet.metadata.num_rows))
