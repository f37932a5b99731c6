"""R's rds and RData files, through rdata."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bnppl.core.errors import InputError, listing, require_extra, suggestion
from bnppl.io.files import Opened, reading
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import RawColumn, Source, numbered
from bnppl.io.tables.value_labels import labelled_column

_TIME_UNITS = {"Date": 86_400, "POSIXct": 1}  # in seconds since 1970


class _Classed(NamedTuple):
    """An R object as it is stored. rdata's own conversions drop labels, and read dates as days."""

    kind: str
    value: Any
    attributes: Mapping[str, Any]


def file_source(file: Opened, options: ReadOptions) -> Source:
    require_extra("rdata", "formats", f"{file.name} is R data, which")
    import rdata

    kinds = ("data.frame", "factor", "haven_labelled", "integer64", "table", *_TIME_UNITS)
    constructors: Any = {kind: lambda *own, kind=kind: _Classed(kind, *own) for kind in kinds}
    expand = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for kind, mend in ((b"compact_intseq", _with_both_ends), (b"deferred_string", _with_na)):
        expand[kind] = partial(mend, expand[kind])
    is_workspace = file.head.startswith(b"RD")
    with reading(file.name, "R data"), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            file.stream.read(),
            altrep_constructor_dict=expand,
            extension=".rda" if is_workspace else ".rds",
        )
        # Old versions of R do not record an encoding.
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        convert = partial(
            rdata.conversion.convert, constructor_dict=constructors, default_encoding=encoding
        )
        content = _workspace(parsed.object, convert) if is_workspace else _tried(convert, parsed)
        is_list = isinstance(content, Mapping) and (is_workspace or not _is_table(content))
        objects = content if is_list else {"": content}
        name, notes = _choose({str(k): v for k, v in objects.items()}, options.sheet, file.name)
        source = Source(file.name, [], iter(()), notes=notes)
        if isinstance(chosen := objects[name], Mapping):
            cells, source.sample_size = _moments(chosen), int(chosen["n.obs"].item())
        else:
            cells = _columns(chosen, bool(options.sample_size))
        source.header = [name for name, _ in cells]
        columns = [_column(name, own, source) for name, own in cells]
        rows = max(map(len, columns), default=0)
        for name, column in zip(source.header, columns, strict=True):
            if name not in source.faults and len(column) != rows:
                raise ValueError(f"the column {name!r} is shorter than the others")
        empty = RawColumn(np.full(rows, -1))
        source.batches = numbered([[column if len(column) else empty for column in columns]])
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


def _workspace(link: Any, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Each object alone, so that a function or a fitted model cannot spoil the data beside it."""
    objects = {}
    while link.tag is not None:
        name, (stored, link) = convert(link.tag), link.value
        objects[name] = _tried(convert, stored)
    return objects


def _tried(convert: Callable[[Any], Any], stored: Any) -> Any:
    """None for the many sound R objects that rdata cannot convert."""
    try:
        return convert(stored)
    except Exception:
        return None


def _is_table(value: Any) -> bool:
    if isinstance(value, _Classed):
        return value.kind == "data.frame"
    if isinstance(value, Mapping):  # as cov.wt() gives it; with weights, n.obs is not its N
        return "n.obs" in value and "wt" not in value and hasattr(value.get("cov"), "dims")
    return len(getattr(value, "dims", ())) == 2 and value.dims[1] in value.coords


def _choose(
    objects: dict[str, Any], wanted: str | int | None, source: str
) -> tuple[str, list[str]]:
    tables = [name for name, value in objects.items() if _is_table(value)]
    if not tables:
        raise InputError(
            f"Found no data frame or matrix with column names that can be read in {source}. "
            "In R, convert the data with as.data.frame() and save that."
        )
    if wanted is None:
        others = listing(name for name in objects if name != tables[0])
        note = f"Read the object {tables[0]!r}, and not {others}. `sheet` chooses another."
        return tables[0], [note] if others else []
    by_number = {str(number): name for number, name in enumerate(tables, 1)}
    if (name := wanted if wanted in tables else by_number.get(str(wanted))) is None:
        raise InputError(
            f"There is no table {wanted!r} in {source}.{suggestion(str(wanted), tables)} "
            f"Give `sheet` a number from 1, or one of {listing(tables, 20)}."
        )
    return str(name), []


def _columns(table: Any, with_row_names: bool) -> list[tuple[str, Any]]:
    if isinstance(table, _Classed):
        names, row_names = table.attributes["names"], table.attributes.get("row.names")
        if len(names) != len(table.value):
            raise InputError("Two columns of the R data frame have one name. Give each its own.")
        columns = list(table.value.values())
    else:
        names, row_names = (table[dim].values for dim in table.dims[::-1])
        columns = list(table.values.T)
    first = [("", row_names)] if with_row_names and np.asarray(row_names).dtype.kind in "OU" else []
    return [*first, *zip(map(str, names), columns, strict=True)]


def _moments(listed: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """A covariance list's matrix, above a row of means. R's own lists put zeros for none."""
    matrix = listed["cov"]
    names, values = matrix[matrix.dims[1]].values.tolist(), matrix.values
    rows = matrix[matrix.dims[0]].values.tolist() if matrix.dims[0] in matrix.coords else names
    if np.any(np.asarray(center := listed.get("center", 0))):
        center = center.loc[names] if hasattr(center, "dims") else center
        rows, values = [*rows, "mean"], np.vstack([values, center])
    return [("", np.array(rows)), *zip(map(str, names), values.T, strict=True)]


def _column(name: str, column: Any, source: Source) -> RawColumn:
    kind, values, attributes = column if isinstance(column, _Classed) else ("", column, {})
    values = values.values if hasattr(values, "dims") else values
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]  # as scale() leaves a column
    if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind == "c":
        source.faults[name] = "holds a list, a matrix or complex numbers. Make plain columns of it."
        return RawColumn(np.zeros(0, int))
    cells = values.tolist()  # NA is masked in integers and logicals, and so becomes None
    if kind == "factor":
        levels = ["" if x is None else _text(x) for x in attributes["levels"].tolist()]
        codes = np.nan_to_num(np.ma.filled(values, 0)).astype(np.int64) - 1  # NaN if it has names
        if not ((codes >= -1) & (codes < len(levels))).all():
            raise ValueError(f"the factor {name!r} has a code without a level")
        is_ordered = "ordered" in attributes["class"].tolist()
        return RawColumn(codes, levels, declared=True, ordered=is_ordered)
    if kind == "integer64":
        cells = [None if x == -(2**63) else x for x in values.astype(float).view(np.int64).tolist()]
    elif kind in _TIME_UNITS:
        seconds = np.array(cells, float) * _TIME_UNITS[kind]
        moments = seconds.astype("M8[s]").astype("M8[D]" if kind == "Date" else "M8[s]")
        cells = np.where(np.isnat(moments), "", moments.astype(str)).tolist()
    elif values.dtype.kind == "b":
        cells = [None if cell is None else str(cell).upper() for cell in cells]
    raw, source.remarks[name] = labelled_column(cells, *_value_labels(attributes))
    return raw


def _text(label: str | bytes) -> str:
    return label.decode(errors="surrogateescape") if isinstance(label, bytes) else label


def _value_labels(attributes: Mapping[str, Any]) -> tuple[dict[Any, str], list[tuple[Any, Any]]]:
    labels, named = attributes.get("labels"), {}
    if labels is not None and hasattr(labels, "dims"):  # rdata drops the labels of text codes
        texts = labels[labels.dims[0]].values.tolist()
        named = dict(zip(labels.values.tolist(), texts, strict=True))
    missing = [(code, code) for code in np.asarray(attributes.get("na_values", ())).tolist()]
    if "na_range" in attributes:
        missing.append(tuple(attributes["na_range"].tolist()))
    return {code: text for code, text in named.items() if code == code}, missing
