"""DATA and the options that say how to read it."""

import click

from bnppl.cli.options import option_group
from bnppl.data.read import read_table
from bnppl.data.table import Table


def _table(data: str, categorical: str | None, continuous: str | None) -> Table:
    def names(text: str | None) -> str | list[str]:
        return "all" if text == "all" else text.split(",") if text else []

    return read_table(data, categorical=names(categorical), continuous=names(continuous))


table_options = option_group(
    "table",
    _table,
    click.argument("data"),
    click.option("--categorical", metavar="COLUMNS", help="Comma-separated columns, or all."),
    click.option("--continuous", metavar="COLUMNS", help="Comma-separated columns, or all."),
)
