"""Read a table from a file or an object."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from io import TextIOWrapper
from typing import IO, Any, Protocol

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.doubts import says_none
from bnppl.data.examples import EXAMPLES
from bnppl.data.table import Categorical, Column, Table
from bnppl.io.files import MAX_WHOLE_BYTES, Opened, open_file, open_text, require_size
from bnppl.io.tables import covariance
from bnppl.io.tables.assemble import ColumnReader, assemble, column_requests, declared_types
from bnppl.io.tables.delimited import delimited_source, text_blocks
from bnppl.io.tables.frames import frame_source, with_row_names
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.source import Source, SourceColumn, column_of, column_of_states
from bnppl.io.tables.suspicions import reviewed


class SupportsArrow(Protocol):
    """A pandas, Polars or Arrow table, or any other that offers Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource = (
    Table
    | str
    | os.PathLike[str]
    | IO[Any]
    | SupportsArrow
    | np.ndarray
    | Mapping[str, Any]
    | Sequence[Any]
)

_FILE_OPTIONS = ("delimiter", "encoding", "sheet", "header_row", "last_row")
# The module of each binary format, which loads on first use, and the options that it takes.
_FORMATS = {
    "Excel": ("workbook", ("sheet", "header_row", "last_row", "names")),
    "Parquet": ("frames", ()),
    "Feather": ("frames", ()),
    "SPSS": ("spss_stata", ("encoding",)),
    "Stata": ("spss_stata", ("encoding",)),
    "R": ("r_data", ("encoding", "sheet")),
}
_ARFF = re.compile(r"(?:\s|%.*)*+@(?:relation|attribute)\s", re.IGNORECASE)
_MARKUP = re.compile(r'\s*(?:<(?:!doctype|html|\?xml|table)|(?:\[\s*)?\{\s*")', re.IGNORECASE)


def read_table(
    data: TableSource,
    *,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    states: Mapping[str, Sequence[Any]] | None = None,
    counts: str | None = None,
    intervened: str | None = None,
    na_values: str | Sequence[Any] | None = None,
    similar_labels: str | None = None,
    names: str | Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    last_row: int | None = None,
    sample_size: int | None = None,
) -> Table:
    """Read and type a table. Whatever had to be guessed is in its `all_notes`.

    Args:
        data: A path, "-" for standard input, an open file, "example:coronary" or
            "example:marks"; a pandas, Polars or Arrow table; a dict of columns; a list of rows;
            a structured array, or a plain one with `names`; or a `Table`.
        categorical: Columns to read as labels, or "all". By default text is categorical, and so
            are whole numbers with at most 10 values.
        continuous: Columns to read as numbers, or "all". A named column overrides "all".
        states: The states of some columns, in order. Those that never occur still count.
        counts: The column that says how many observations each row stands for, or "none" if
            each row is one observation whatever the columns suggest.
        intervened: The column that lists the variables set by experiment in each row.
        na_values: What marks a missing cell, in place of NA, NaN and the like. An empty cell
            always does. An item such as "age=99" applies to that column alone.
        similar_labels: "merge" or "keep" labels that differ only by case or spacing. By default
            their column is refused.
        names: Column names for an array, or for a file without a header.
        delimiter: What separates fields. " " is any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file.
        sheet: A workbook's sheet, by name or by number from 1, or an object in an R file.
        header_row: The line or row, from 1, that holds the column names.
        last_row: The last line or row, from 1, that holds data. What follows is skipped.
        sample_size: Says that `data` is a covariance matrix of so many observations.

    A column that cannot be read raises `InputError` only when something asks for it.
    """
    options = ReadOptions.checked(**{k: v for k, v in locals().items() if k != "data"})
    if isinstance(data, str) and data.startswith("example:"):
        return _example(data, options)
    if isinstance(data, str | os.PathLike) or callable(getattr(type(data), "read", None)):
        return _file(data, options)
    options.refuse(_FILE_OPTIONS, "the table", "which is no file")
    if isinstance(data, Table):
        return retyped(data, options) if options.given else data
    if options.sample_size:
        data = with_row_names(data)
    return _table(frame_source(data, options.names), options)


def _example(name: str, options: ReadOptions) -> Table:
    example = EXAMPLES.get(name.removeprefix("example:"))
    if example is None:
        known = listing(f"example:{key}" for key in EXAMPLES)
        raise InputError(f"There is no {name!r}. The examples are {known}.")
    table = _file(example.path, options, name)
    columns = {name: replace(column, guess="") for name, column in table.columns.items()}
    notes = (example.credit, *table.notes)
    return replace(table, columns=columns, example_dag=example.dag, notes=notes)


def _file(data: Any, options: ReadOptions, name: str | None = None) -> Table:
    with open_file(data) as opened:
        file = opened._replace(name=name or opened.name)
        if file.kind == "text":
            size = file.size
            with open_text(file, options.encoding) as text:
                return _text_file(text, size, file.name, options)
        return _table(binary_source(file, options), options)


def binary_source(file: Opened, options: ReadOptions) -> Source:
    module, applicable = _FORMATS[file.kind]
    others = [option for option in (*_FILE_OPTIONS, "names") if option not in applicable]
    options.refuse(others, file.name, f"whose format is {file.kind}")
    if module != "frames":  # the others are read whole into memory
        require_size(file.name, file.size, MAX_WHOLE_BYTES)
    return import_module(f"bnppl.io.tables.{module}").file_source(file, options)


def _text_file(text: TextIOWrapper, size: int, name: str, options: ReadOptions) -> Table:
    options.refuse(["sheet"], name, "a text file")
    blocks = text_blocks(text, name)
    first = next(blocks, "")
    if _MARKUP.match(first):
        raise InputError(f"{name} is JSON, XML or a web page. Save the table as CSV.")
    is_tetrad = not options.header_row and covariance.is_tetrad(first)
    if options.sample_size or is_tetrad:
        require_size(name, size, MAX_WHOLE_BYTES)
        return covariance.from_text(first + "".join(blocks), name, options)
    if _ARFF.match(first):
        from bnppl.io.tables.arff import arff_source

        layout = ["delimiter", "header_row", "last_row", "names"]
        options.refuse(layout, name, "whose format is ARFF")
        require_size(name, size, MAX_WHOLE_BYTES)
        source = arff_source(first + "".join(blocks), name)
    else:
        source = delimited_source(first, blocks, name, options)
    if text.encoding == "cp1252" and options.encoding is None:
        source.notes.append(
            f"{name} is not UTF-8, and was read as Windows-1252. If its names or labels look "
            "garbled, name its encoding with `encoding`."
        )
    return assemble(source, options)


def _table(source: Source, options: ReadOptions) -> Table:
    if options.sample_size or source.sample_size:
        return covariance.from_source(source, options)
    return assemble(source, options)


_NEED_THE_CELLS = (
    "counts",
    "intervened",
    "na_values",
    "similar_labels",
    "names",
    "decimal",
    "sample_size",
)


def retyped(table: Table, options: ReadOptions) -> Table:
    """Change the types or states of the columns that `options` name."""
    doubts = table.doubts
    if table.counts is None and says_none(options.counts, table.names):
        doubts = replace(doubts, weights=None, is_frequency_table=False)
        options = replace(options, counts=None)
    options.refuse(_NEED_THE_CELLS, "a Table", "only to the file or frame that it is read from")
    if options.categorical or options.states:
        table.require_rows("A categorical variable")
    requests = column_requests([*table.names, *table.unreadable], options, table.source)
    columns, unreadable = dict(table.columns), dict(table.unreadable)
    for name, request in requests.items():
        column = table.columns.get(name) or table.identifiers.get(name)
        if column is None or request.kind is None:
            continue
        kind = "categorical" if isinstance(column, Categorical) else "continuous"
        if request.kind == kind and request.states is None and name in columns:
            columns[name] = replace(column, guess="")
            continue
        source = Source.of_columns(table.source, [(name, _source_column(column))])
        reader = ColumnReader(source, {name: 0}, requests, ReadOptions(na_values=()))
        try:
            alone = Table({name: reader.read(name)}, source=table.source)
            columns[name] = reviewed(alone, reader.options).columns[name]
            unreadable.pop(name, None)
        except InputError as error:
            columns.pop(name, None)
            unreadable[name] = str(error)
    doubts = replace(
        doubts,
        declared={**doubts.declared, **declared_types(requests)},
        is_covariance=doubts.is_covariance and not options.continuous,
    )
    return replace(table, columns=columns, unreadable=unreadable, doubts=doubts)


def _source_column(column: Column) -> SourceColumn:
    if isinstance(column, Categorical):
        return column_of_states(column.values, column.states, ordered=column.ordered)
    return column_of(column.values)
