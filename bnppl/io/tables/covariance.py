"""A covariance matrix with its sample size, as a table of made-up rows that have its moments."""

import re

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.data.statistics import Moments, stand_in_rows
from bnppl.data.table import Continuous, Table
from bnppl.io.tables.fields import Rows, rows_of_text
from bnppl.io.tables.labels import clean
from bnppl.io.tables.numerals import NumberReader, is_number
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.source import Source

MAX_VARIABLES = 5_000
_SIZE_LINE = re.compile(r'(?:\s|(?:/|#).*\n)*+"?(\d{1,12})"?[,;\t ]*\n')
_NEED_ROWS = ("categorical", "states", "counts", "intervened", "na_values", "similar_labels")
_MARGINS = {"mean": "mean", "means": "mean", "sd": "sd", "std": "sd", "stddev": "sd"}
_ROUNDING = 1e-10  # of an eigenvalue of the correlation matrix, for each variable


def is_tetrad(text: str) -> bool:
    """Whether a sample size stands above names and a triangle, or above a symmetric square."""
    if not (size := _SIZE_LINE.match(text)):
        return False
    header, *rows = _split(text[size.end() :], None, "the table") or [[]]
    if len(header) < 2 or any(map(is_number, header)):
        return False
    numbers = [[cell for cell in row if is_number(cell)] for row in rows[: len(header) + 1]]
    square = numbers[: len(numbers[0])] if rows and len(rows) == len(numbers) else []
    is_symmetric = len(square) > 1 and square == [list(x) for x in zip(*square, strict=False)]
    return is_symmetric or list(map(len, numbers[:2])) == [1, 2]


def from_text(text: str, source: str, options: ReadOptions) -> Table:
    options.refuse(["header_row", "last_row"], source, "a covariance matrix")
    size = None
    if own := _SIZE_LINE.match(text):
        text, size = text[own.end() :], int(own[1])
    rows = _split(text, options.delimiter, source)
    if options.names and (not rows or all(map(is_number, rows[0]))):
        rows.insert(0, list(options.names))
    elif options.names:
        raise InputError(f"`names` is for a matrix without a header, but {source} has one.")
    return _table(rows, size, source, options, ";" if ";" in text else None)


def from_source(source: Source, options: ReadOptions) -> Table:
    if len(source.table) > len(source.header) + 2:
        raise _not_square(source.name, f"it has more rows than its {len(source.header)} columns")
    for name, facts in source.facts.items():
        if facts.fault:
            raise InputError(f"Column {name!r} {facts.fault}")
    rows = [source.header, *source.text_rows()]
    if source.header[-1:] == ["__index_level_0__"]:  # Parquet keeps pandas' index last
        rows = [[row[-1], *row[:-1]] for row in rows]
    return _table(rows, source.sample_size, source.name, options, None)


def _split(text: str, delimiter: str | None, source: str) -> Rows:
    without_comments = re.sub("(?m)^[#/`].*", "", text)
    rows = rows_of_text(without_comments, delimiter, source)
    return list(filter(None, (_trimmed(list(map(clean, row))) for row in rows)))


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((k + 1 for k, cell in enumerate(row) if cell), default=0)]


def _not_square(source: str, reason: str) -> InputError:
    return InputError(
        f"Cannot read {source} as a covariance matrix: {reason}. Give a line of names, and then a "
        "row for each, in full or as a triangle. For a table of rows, leave `sample_size` out."
    )


def _table(
    rows: Rows, own_size: int | None, source: str, options: ReadOptions, delimiter: str | None
) -> Table:
    size = options.sample_size if own_size is None else own_size
    if size is None or size < 2 or options.sample_size not in (None, size):
        raise InputError(
            f"The sample size in {source} is {size}. It must be at least 2, and `sample_size` must "
            "be the same or be left out."
        )
    options.refuse(_NEED_ROWS, source, "a covariance matrix")
    names, cells = _by_name(rows, source)
    reader = NumberReader(names[0], options.decimal, delimiter, lambda: None)
    every = [cell for row in cells.values() for cell in row]
    value = dict(zip(every, reader.read(every), strict=True))
    if reader.doubt:
        raise InputError(f"{reader.doubt}.")
    numbers = np.full((len(cells), len(names)), np.nan)
    for filled, (name, row) in zip(numbers, cells.items(), strict=True):
        filled[: len(row)] = [value[cell] for cell in row]
        for cell in (x for x in row if x not in ("", "NA") and not abs(value[x]) < 1e150):
            raise _not_square(source, f"{cell!r}, in the row {name!r}, is not a usable number")
    covariance = _symmetric(numbers[: len(names)], names, source)
    below = {
        _MARGINS[x.lower()]: row for x, row in zip(cells, numbers, strict=True) if x not in names
    }
    for margin in (margin for margin, row in below.items() if np.isnan(row).any()):
        raise _not_square(source, f"its row named {margin} is incomplete")
    kind = "correlation" if (covariance.diagonal() == 1).all() else "covariance"
    note = f"Read {source} as a {kind} matrix of N = {size:,} observations, assuming divisor N − 1."
    if (sd := below.get("sd")) is None:
        if kind == "correlation":
            note += " It has no row named sd, so every standard deviation was taken as 1."
    elif kind == "correlation" and ((sd > 1e-75) & (sd < 1e75)).all():
        covariance = covariance * np.outer(sd, sd)
    else:
        raise _not_square(
            source, "a row named sd needs correlations, and numbers from 1e-75 to 1e75"
        )
    mean, has_means = below.get("mean", np.zeros(len(names))), "mean" in below
    points, counts = stand_in_rows(Moments(size, mean, _root(covariance, size, source)))
    if not has_means:
        note += " It has no means, so any intercepts are those of centred data."
    return Table(
        {name: Continuous(values) for name, values in zip(names, points.T.copy(), strict=True)},
        counts.astype(np.int64),
        notes=(note, *reader.notes()),
        source=source,
        from_covariance=True,
        has_means=has_means,
    )


def _by_name(rows: Rows, source: str) -> tuple[list[str], dict[str, list[str]]]:
    """The variables, and the cells of each one's row. Any `_MARGINS` come last."""
    header, *body = [_trimmed(row) for row in rows] or [[]]
    margins = [r for r in body if r and r[0].lower() in _MARGINS and r[0] not in header]
    body = [row for row in body if row not in margins]
    is_repeated = len({_MARGINS[row[0].lower()] for row in margins}) < len(margins)
    if len(header) == len(body) + 1 and all(map(is_number, header)):
        raise InputError(f"The covariance matrix in {source} has no header. Give it `names`.")
    names = header[-len(body) :] if body and len(header) == len(body) + 1 else header
    if not body or len(names) != len(body) or is_repeated:
        raise _not_square(source, f"it has {len(header)} names and {len(body):,} rows")
    if len(names) > MAX_VARIABLES:
        raise _not_square(source, f"it has over {MAX_VARIABLES:,} variables")
    if not all(names) or len(set(names)) < len(names):
        raise _not_square(source, f"{listing(names, 4)} are not distinct names")
    labelled = len(header) > len(names) or all(row and row[0] in names for row in body)
    labels = [row[0] if row else "" for row in body] if labelled else names
    if not header[0] and all(map(str.isdigit, labels)) and set(labels) != set(names):
        labels = names  # the rows are only numbered
    if set(labels) != set(names):
        odd = listing(sorted(set(labels) ^ set(names)))
        raise _not_square(source, f"its rows and columns differ in the names {odd}")
    found = {label: row[labelled:] for label, row in zip(labels, body, strict=True)}
    cells = {name: found[name] for name in names} | {row[0]: row[1:] for row in margins}
    for name in (name for name, row in cells.items() if len(row) > len(names)):
        raise _not_square(source, f"the row {name!r} is too long")
    return names, cells


def _symmetric(given: Floats, names: list[str], source: str) -> Floats:
    """Either triangle will do. If both are there, they must agree."""
    matrix = np.where(np.isnan(given), given.T, given)
    for i in np.flatnonzero(~(matrix.diagonal() > 0)):
        raise _not_square(source, f"the variance of {names[i]!r} is missing or not above 0")
    scale = np.sqrt(matrix.diagonal())
    for i, j in np.argwhere(~(np.abs(matrix - matrix.T) <= 1e-6 * np.outer(scale, scale))):
        pair = f"{names[i]!r} and {names[j]!r}"
        found = f"both {matrix[i, j]:g} and {matrix[j, i]:g}"
        raise _not_square(
            source, f"the entry of {pair} is {'missing' if 'nan' in found else found}"
        )
    return (matrix + matrix.T) / 2


def _root(covariance: Floats, size: int, source: str) -> Floats:
    """R with R'R = (N − 1) × the covariance."""
    scale = np.sqrt(covariance.diagonal())
    with np.errstate(over="ignore"):
        correlation = (covariance / scale / scale[:, None]).clip(-2, 2)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * len(values):
        raise InputError(
            f"No data have the covariance matrix in {source}: as correlations, it has the "
            f"negative eigenvalue {values[0]:.2g}. Look for a typing error, give more decimals, "
            "or compute it from complete rows."
        )
    if (rank := int((values > _ROUNDING * len(values)).sum())) >= size:
        raise InputError(
            f"The covariance matrix in {source} has rank {rank}, which takes at least {rank + 1} "
            f"observations. The sample size cannot be {size}."
        )
    kept = slice(-min(len(values), size - 1), None)
    return (vectors * np.sqrt(values.clip(0) * (size - 1))).T[kept] * scale
