"""DATA and the options that say how to read it."""

from typing import Any

import click

from bnppl.cli.options import option_group, repeatable
from bnppl.core.errors import InputError
from bnppl.data.names import split_list
from bnppl.data.table import Table
from bnppl.io.tables.read import read_table


def _table(states: tuple[str, ...], na_values: tuple[str, ...], **options: Any) -> Table:
    markers = [word for text in na_values for word in split_list(text)] if na_values else None
    return read_table(states=_declarations(states), na_values=markers, **options)


def _declarations(texts: tuple[str, ...]) -> dict[str, list[str]]:
    declared: dict[str, list[str]] = {}
    for text in texts:
        column, equals, states = text.partition("=")
        if not equals or column.strip() in declared:
            raise InputError(
                f"Give --states once for each column, as COLUMN=low,medium,high; got {text!r}."
            )
        declared[column.strip()] = split_list(states)
    return declared


table_options = option_group(
    "data",
    _table,
    click.argument("data"),
    repeatable(
        "--categorical",
        "COLUMNS",
        "Read as labels: comma-separated columns, or all. [default: text, and whole numbers "
        "with at most 10 values]",
    ),
    repeatable("--continuous", "COLUMNS", "Read as numbers: comma-separated columns, or all."),
    repeatable(
        "--states",
        "COLUMN=A,B,..",
        "Declare a column's states; unseen ones count too. Repeat for each column.",
    ),
    click.option(
        "--counts",
        metavar="COLUMN",
        help="The count column of a frequency table, or none if each row is one observation.",
    ),
    click.option(
        "--intervened",
        metavar="COLUMN",
        help="The column that lists the variables set by experiment in each row.",
    ),
    repeatable(
        "--na-values",
        "WORDS",
        "What marks a missing cell, comma-separated. '' leaves only empty cells, and "
        "COLUMN=99 applies to one column. "
        "[default: NA, NaN and the like]",
    ),
    click.option(
        "--similar-labels",
        type=click.Choice(["merge", "keep"]),
        help="For labels that differ only by case or spacing. [default: stop]",
    ),
    click.option("--names", metavar="COLUMNS", help="Column names, for a file without a header."),
    click.option("--header-row", type=int, metavar="N", help="The line that names the columns."),
    click.option(
        "--last-row", type=int, metavar="N", help="The last line of data, above any footer."
    ),
    click.option("--delimiter", metavar="CHAR", help="One character, or tab or space."),
    click.option("--decimal", metavar="[.|,]", help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1251 or shift-jis."),
    click.option(
        "--sheet",
        metavar="NAME",
        help="Of a workbook, by name or by number from 1; or an object in an R file.",
    ),
    click.option(
        "--sample-size",
        type=int,
        metavar="N",
        help="DATA is a covariance matrix of N observations.",
    ),
)
