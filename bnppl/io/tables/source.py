"""What every source of a table becomes: one Arrow table, and what the source says about it."""

import mmap
import numbers
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bnppl.core.arrays import Flags, Ints
from bnppl.core.errors import InputError
from bnppl.data import spill
from bnppl.io.files import reading
from bnppl.io.tables.labels import as_text, clean

MAX_COLUMNS = 50_000


class Facts(NamedTuple):
    """What a source says of one column, besides its cells."""

    declared: bool = False  # its dictionary lists the states of a categorical type
    ordered: bool = False  # and they are in rising order
    values: Mapping[str, float] = {}  # the number behind a label, where the source knows it
    notes: Sequence[str] = ()
    fault: str = ""  # why it cannot be read, as the rest of a sentence about it
    state_count: int = 0  # how many states it had before it was saved


SourceColumn = tuple[Any, Facts]  # an Arrow array


@dataclass(eq=False)
class Source:
    """A table whose columns have no type of bnppl's yet."""

    name: str  # as it reads in a sentence
    table: pa.Table
    facts: Mapping[str, Facts] = field(default_factory=dict)  # by column
    notes: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # notes on rows that were left out
    kept: Flags | None = None  # the rows that are observations; None is all of them
    mapping: mmap.mmap | None = None  # the file in which a large table lies
    weights: str | None = None  # the column that the file declares as its case weights
    sample_size: int | None = None  # of a covariance matrix, if the file records it
    # The rest is for text files and sheets, which people lay out by hand.
    lines: Ints | None = None  # the number of each row there
    unit: str = "row"  # what those numbers count
    delimiter: str | None = None

    @classmethod
    def of_columns(cls, name: str, columns: Sequence[tuple[str, SourceColumn]]) -> "Source":
        header = [title for title, _ in columns]
        require_width(len(header), name)
        arrays = [array for _, (array, _) in columns]
        facts = {title: facts for title, (_, facts) in columns}
        return cls(name, pa.Table.from_arrays(arrays, header), facts)

    @property
    def header(self) -> list[str]:
        return self.table.schema.names

    @property
    def rows(self) -> Ints:
        """The positions of the rows that are observations."""
        return np.arange(len(self.table)) if self.kept is None else np.flatnonzero(self.kept)

    def leave_out(self, rows: Any) -> None:
        if self.kept is None:
            self.kept = np.ones(len(self.table), bool)
        self.kept[rows] = False

    def place(self, observation: int) -> str:
        """Where an observation stands in the source, such as "line 12"."""
        row = self.rows[observation]
        return f"{self.unit} {row + 1 if self.lines is None else self.lines[row]:,}"

    def text_rows(self, start: int = 0, columns: int | None = None) -> list[list[str]]:
        """The rows from a position on, in the first so many columns, as text."""
        with reading(self.name):  # a date may be out of Python's range
            cells = [column.to_pylist() for column in self.table.slice(start).columns[:columns]]
        return [[clean(as_text(cell)) for cell in row] for row in zip(*cells, strict=True)]


def require_width(columns: int, name: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"There are {columns:,} columns in {name}; the limit is {MAX_COLUMNS:,}. "
            "Variables go in columns and observations in rows: is the table transposed?"
        )


def collected(parts: Iterable[pa.Table]) -> tuple[pa.Table, mmap.mmap | None]:
    """One table from its parts. A large one lies in a temporary file, which is returned too."""
    parts, held, size = iter(parts), [], 0
    for part in parts:
        held.append(part)
        size += part.get_total_buffer_size()
        if size > spill.MEMORY_BYTES:
            break
    else:
        return pa.concat_tables(held) if held else pa.table({}), None
    with spill.scratch_file() as file:
        with pa.ipc.new_stream(file, held[0].schema) as writer:
            for part in chain(held, parts):
                writer.write_table(part)
        mapping = spill.mapped(file)
    batches = []
    for batch in pa.ipc.open_stream(pa.py_buffer(mapping)):
        batches.append(batch)
        spill.release_pages(mapping)
    return pa.Table.from_batches(batches), mapping


def column_of(cells: Any) -> SourceColumn:
    """A list, an array or a pandas Series of anything."""
    with suppress(pa.ArrowException, TypeError, OverflowError, UnicodeError):
        array = pa.array(cells, from_pandas=True)
        # Among objects, Arrow would take a number that follows a date for another date.
        if not pa.types.is_temporal(array.type) or getattr(cells, "dtype", "O") != "O":
            return array, Facts()
    # Cells of several types become text, in which a number must keep its exact value.
    labels = [as_text(cell).encode(errors="backslashreplace").decode() for cell in cells]
    values = {
        label: float(cell)
        for label, cell in zip(labels, cells, strict=True)
        if label and isinstance(cell, numbers.Real) and not isinstance(cell, bool | int)
    }
    return pa.array(labels, pa.string()), Facts(values=values)


def column_of_states(codes: Ints, states: Sequence[str], **facts: Any) -> SourceColumn:
    """A column with declared states, in which the code -1 is a missing cell."""
    missing = codes < 0
    indices = pa.array(codes, mask=missing if missing.any() else None)
    array = pa.DictionaryArray.from_arrays(indices, pa.array(states, pa.string()))
    return array, Facts(declared=True, **facts)


def unreadable_column(rows: int, fault: str) -> SourceColumn:
    return pa.nulls(rows), Facts(fault=fault)


def dictionary_codes(array: pa.DictionaryArray) -> Ints:
    """The position of each cell in the array's dictionary, and -1 for a null."""
    indices = array.indices
    if indices.null_count or pa.types.is_unsigned_integer(indices.type):
        indices = indices.cast(pa.int32()).fill_null(-1)
    codes: Any = np.from_dlpack(indices)  # `to_numpy` would load pandas, which takes 0.3 s
    return codes
