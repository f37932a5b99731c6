"""DATA and the options that say how to read it."""

import click

from bnppl.cli.options import option_group
from bnppl.core.errors import InputError
from bnppl.data.names import split_list
from bnppl.data.table import Table
from bnppl.io.tables.read import read_table


def _table(
    data: str,
    categorical: tuple[str, ...],
    continuous: tuple[str, ...],
    states: tuple[str, ...],
    counts: str | None,
    intervened: str | None,
    na_values: tuple[str, ...],
    similar_labels: str | None,
    names: str | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    header_row: int | None,
) -> Table:
    return read_table(
        data,
        categorical=categorical,
        continuous=continuous,
        states=_declarations(states),
        counts=counts,
        intervened=intervened,
        na_values=[x for text in na_values for x in split_list(text)] if na_values else None,
        similar_labels=similar_labels,
        names=names,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
    )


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
    "table",
    _table,
    click.argument("data"),
    click.option(
        "--categorical",
        metavar="COLUMNS",
        multiple=True,
        help="Read as labels: comma-separated columns, or all. [default: text, and whole numbers "
        "with at most 10 values]",
    ),
    click.option(
        "--continuous",
        metavar="COLUMNS",
        multiple=True,
        help="Read as numbers: comma-separated columns, or all.",
    ),
    click.option(
        "--states",
        metavar="COLUMN=A,B,..",
        multiple=True,
        help="Declare a column's states; unseen ones count too. Repeat for each column.",
    ),
    click.option("--counts", metavar="COLUMN", help="The count column of a frequency table."),
    click.option(
        "--intervened",
        metavar="COLUMN",
        help="The column that lists the variables set by experiment in each row.",
    ),
    click.option(
        "--na-values",
        metavar="WORDS",
        multiple=True,
        help="What marks a missing cell, comma-separated. '' leaves only empty cells. "
        "[default: NA, NaN and the like]",
    ),
    click.option(
        "--similar-labels",
        type=click.Choice(["merge", "keep"]),
        help="For labels that differ only by case or spacing. [default: stop]",
    ),
    click.option("--names", metavar="COLUMNS", help="Column names, for a file without a header."),
    click.option("--header-row", type=int, metavar="N", help="The line that names the columns."),
    click.option("--delimiter", metavar="CHAR", help="One character, or tab or space."),
    click.option("--decimal", metavar="[.|,]", help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1251 or shift-jis."),
    click.option("--sheet", metavar="NAME", help="Of a workbook, by name or by number from 1."),
)
