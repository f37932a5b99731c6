"""Arrow tables, and what converts to them: Polars frames, Parquet and Feather files."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from bnppl.core.errors import InputError
from bnppl.core.progress import progress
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


def _declarations(schema: Any) -> list[bool | None]:
    described = (schema.pandas_metadata or {}).get("columns", ())
    # Parquet keeps a dictionary type only for text, but pandas records what it had.
    categorical = {c.get("field_name") for c in described if c.get("pandas_type") == "categorical"}

    def declaration(column: Any) -> bool | None:
        # The categories of a Polars Categorical are shared with other columns. Only Enum declares.
        if any(key.startswith(b"_PL_CATEGORICAL") for key in column.metadata or ()):
            return False
        return True if column.name in categorical else None

    return [declaration(column) for column in schema]


def _source(name: str, schema: Any, batches: Any) -> Source:
    declared = _declarations(schema)
    columns = (
        [arrow_column(array, declared=d) for array, d in zip(batch.columns, declared, strict=True)]
        for batch in batches
    )
    return Source(name, schema.names, numbered(columns))


def arrow_source(data: Any, name: str) -> Source:
    """Any object with Arrow's stream interface, such as a Polars frame or a DuckDB relation."""
    if type(data).__module__.startswith("polars"):
        import polars as pl

        data = data.with_columns(pl.col(pl.Categorical).cast(pl.String)).to_arrow()
    try:
        table = pa.table(data)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Cannot read this {type(data).__name__} as a table: {error}") from error
    return _source(name, table.schema, [table])


def columnar_source(file: IO[bytes], name: str, kind: str) -> Source:
    """A Parquet or Feather file."""

    def damaged(error: Exception) -> InputError:
        return InputError(f"Cannot read {name} as {kind}: {error}. Is it damaged or cut short?")

    def guarded(batches: Iterator[Any], rows: int | None) -> Iterator[Any]:
        try:
            with progress("reading", rows) as advance:
                for batch in batches:
                    batch.validate(full=True)
                    yield batch
                    advance(batch.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from error

    try:
        if kind == "Feather":
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(reader.num_record_batches))
            return _source(name, reader.schema, guarded(batches, None))
        import pyarrow.parquet as pq

        parquet = pq.ParquetFile(file, buffer_size=2**18, pre_buffer=False)
        schema = parquet.schema_arrow
        batches = parquet.iter_batches(_BATCH_CELLS // max(1, len(schema)), use_threads=False)
        return _source(name, schema, guarded(batches, parquet.metadata.num_rows))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from error
