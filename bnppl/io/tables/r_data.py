"""R's rds and RData files, through rdata's parser.

Its converter is not used: that drops value labels, and fails on a level that is NA.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from bnppl.core.errors import InputError, listing, require_extra
from bnppl.io.files import Opened, encoding_of, reading
from bnppl.io.tables.options import ReadOptions, named_sheet
from bnppl.io.tables.source import (
    Facts,
    Source,
    SourceColumn,
    column_of,
    column_of_states,
    unreadable_column,
)
from bnppl.io.tables.value_labels import labelled_column

_NA_LEVEL = "NA"  # the state that addNA() makes
_ENCODING_FLAGS = {1 << 3: "utf_8", 1 << 2: "cp1252"}  # R takes its Latin-1 for Windows-1252


class _Object:
    """An R object as the parser gives it, with its attributes and cells as Python's."""

    def __init__(self, parsed: Any, encoding: str | None, source: str) -> None:
        self._parsed = parsed.referenced_object or parsed
        self._encoding, self._source = encoding, source
        self.type = self._parsed.info.type.name

    def _part(self, parsed: Any) -> "_Object":
        return _Object(parsed, self._encoding, self._source)

    def _text(self, parsed: Any) -> str | None:
        if (content := parsed.value) is None or content.isascii():
            return None if content is None else content.decode()
        marked = (name for flag, name in _ENCODING_FLAGS.items() if parsed.info.gp & flag)
        return content.decode(next(marked, self._encoding) or encoding_of(content, self._source))

    def _pairs(self, link: Any) -> Iterator[tuple[str, "_Object"]]:
        while link is not None and link.tag is not None:
            name, (value, link) = self._text(self._part(link.tag)._parsed.value), link.value
            yield str(name), self._part(value)

    def attribute(self, name: str) -> "_Object | None":
        return dict(self._pairs(self._parsed.attributes)).get(name)

    def listed(self, attribute: str) -> list[Any]:
        """The cells of an attribute, or none if the object lacks it."""
        value = self.attribute(attribute)
        return [] if value is None else value.cells

    @property
    def cells(self) -> list[Any]:
        """Of a vector, with None for NA. Those of a list are objects."""
        value = self._parsed.value
        if self.type in ("INT", "REAL", "LGL"):
            return value.tolist()
        if self.type in ("STR", "VEC"):
            return list(map(self._text if self.type == "STR" else self._part, value))
        return []

    @property
    def members(self) -> list[tuple[str, "_Object"]]:
        """The named parts of a workspace, a list or a data frame."""
        if self.type == "VEC":
            return list(zip(map(str, self.listed("names")), self.cells, strict=False))
        return list(self._pairs(self._parsed)) if self.type == "LIST" else []

    @property
    def dimension_names(self) -> list[list[Any]]:
        return [names.cells for names in self.listed("dimnames")]


def file_source(file: Opened, options: ReadOptions) -> Source:
    require_extra("rdata", "formats", f"{file.name} is R data, which")
    from rdata import parser

    expand = dict(parser.DEFAULT_ALTREP_MAP)
    for kind, mend in ((b"compact_intseq", _with_both_ends), (b"deferred_string", _with_na)):
        expand[kind] = partial(mend, expand[kind])
    with reading(file.name, "R data"):
        content = file.stream.read()
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = parser.parse_data(content, altrep_constructor_dict=expand, extension=extension)
        whole = _Object(parsed.object, options.encoding or parsed.extra.encoding, file.name)
        objects = {"": whole} if _is_table(whole) else dict(whole.members)
        name, notes = _choose(objects, options.sheet, file.name)
        source = _source(objects[name], file.name, bool(options.sample_size))
        source.notes = notes
        return source


def _with_both_ends(expand: Callable[[Any], Any], state: Any) -> tuple[Any, np.ndarray]:
    """rdata drops the last two numbers of a falling sequence, such as 20:1."""
    length, start, step = map(int, state.value)
    return expand(state)[0], start + step * np.arange(length)


def _with_na(expand: Callable[[Any], Any], state: Any) -> tuple[Any, list[Any]]:
    """After as.character() of numbers, rdata spells NA as a label."""
    info, cells = expand(state)
    missing = np.isnan(np.ma.filled(state.value[0].value.astype(float), np.nan))
    return info, [replace(x, value=None) if na else x for x, na in zip(cells, missing, strict=True)]


def _is_matrix(value: _Object) -> bool:
    names = value.dimension_names
    return len(names) == 2 and bool(names[1]) and "table" not in value.listed("class")


def _is_table(value: _Object) -> bool:
    if "data.frame" in value.listed("class") or _is_matrix(value):
        return True
    # A list as cov.wt() gives it. With weights, n.obs is not its sample size.
    parts = dict(value.members) if value.type == "VEC" else {}
    return {"cov", "n.obs"} <= parts.keys() and "wt" not in parts and _is_matrix(parts["cov"])


def _choose(
    objects: dict[str, _Object], wanted: str | int | None, source: str
) -> tuple[str, list[str]]:
    tables = [name for name, value in objects.items() if _is_table(value)]
    if not tables:
        raise InputError(
            f"Found no data frame or matrix with column names in {source}. "
            "In R, convert the data with as.data.frame() and save that."
        )
    if wanted is None:
        others = listing(name for name in objects if name != tables[0])
        note = f"Read the object {tables[0]!r}, and not {others}. `sheet` chooses another."
        return tables[0], [note] if others else []
    return named_sheet(wanted, tables, source), []


def _source(table: _Object, name: str, with_row_names: bool) -> Source:
    sample_size = None
    if "data.frame" in table.listed("class"):
        row_names = table.listed("row.names")
        is_counted = len(row_names) == 2 and row_names[0] is None  # R's short form of 1 to n
        rows = abs(int(row_names[1])) if is_counted else len(row_names)
        columns = [(title, _column(column, rows)) for title, column in table.members]
    else:
        parts = {"cov": table} if _is_matrix(table) else dict(table.members)
        row_names, titles = parts["cov"].dimension_names
        cells = np.array(parts["cov"].cells, object).reshape(len(titles), -1).tolist()
        if "n.obs" in parts:
            sample_size, row_names = int(parts["n.obs"].cells[0]), row_names or titles
        if "center" in parts and any(means := parts["center"].cells):  # zeros stand for none
            mean = dict(zip(parts["center"].listed("names") or titles, means, strict=True))
            cells = [[*column, mean[title]] for title, column in zip(titles, cells, strict=True)]
            row_names = [*row_names, "mean"]
        columns = [(str(title), column_of(x)) for title, x in zip(titles, cells, strict=True)]
    if (with_row_names or sample_size) and row_names and isinstance(row_names[0], str):
        columns.insert(0, ("", column_of(row_names)))
    source = Source.of_columns(name, columns)
    source.sample_size = sample_size
    return source


def _column(column: _Object, rows: int) -> SourceColumn:
    cells, classes = column.cells, column.listed("class")
    # A matrix of one column, as scale() leaves it, has the right length and is read.
    if column.type == "VEC" or len(cells) != rows:
        fault = "holds a list, a matrix or complex numbers. Make plain columns of it."
        return unreadable_column(rows, fault)
    if "factor" in classes:
        levels = [_NA_LEVEL if level is None else level for level in column.listed("levels")]
        codes = np.array([-1 if code is None else code - 1 for code in cells], np.int32)
        return column_of_states(codes, levels, ordered="ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        moments = np.array(cells, float).astype("M8[D]" if "Date" in classes else "M8[s]")
        return pa.array(moments, from_pandas=True), Facts()
    if "integer64" in classes:
        cells = [None if x == -(2**63) else x for x in np.array(cells).view(np.int64).tolist()]
    elif column.type == "LGL":
        cells = [None if cell is None else str(cell).upper() for cell in cells]
    labels = column.attribute("labels")
    named = {} if labels is None else dict(zip(labels.cells, labels.listed("names"), strict=False))
    missing = [(code, code) for code in column.listed("na_values")]
    missing += [tuple(ends)] if (ends := column.listed("na_range")) else []
    # haven labels its tagged missing values too, whose codes are NaN.
    return labelled_column(cells, {code: x for code, x in named.items() if code == code}, missing)
