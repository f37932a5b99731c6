"""Apply reading options to a table that has been read already."""

from dataclasses import replace

from bnppl.core.errors import InputError
from bnppl.data.table import Categorical, Column, Table
from bnppl.io.tables.assemble import assemble, column_requests
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.raw import RawColumn, Source, numbered

_NEED_THE_CELLS = ("counts", "intervened", "na_values", "similar_labels", "names", "decimal")


def retyped(table: Table, options: ReadOptions) -> Table:
    """Change the types or states of the columns that `options` name."""
    options.refuse(_NEED_THE_CELLS, "a Table", "only to the file or frame that it is read from")
    requests = column_requests([*table.names, *table.unreadable], options, table.source)
    columns, unreadable = dict(table.columns), dict(table.unreadable)
    for name, request in requests.items():
        column = table.columns.get(name) or table.identifiers.get(name)
        if column is None or request.kind is None:
            continue
        kind = "categorical" if isinstance(column, Categorical) else "continuous"
        if request.kind == kind and request.states is None and name in columns:
            continue
        alone = ReadOptions.checked(
            states={name: request.states} if request.states else None,
            na_values=(),
            **{request.kind: "all"},
        )
        try:
            source = Source(table.source, [name], numbered([[_raw(column)]]))
            columns[name] = assemble(source, alone).columns[name]
            unreadable.pop(name, None)
        except InputError as error:
            columns.pop(name, None)
            unreadable[name] = str(error)
    return replace(table, columns=columns, unreadable=unreadable)


def _raw(column: Column) -> RawColumn:
    if isinstance(column, Categorical):
        return RawColumn(column.values, column.states, declared=True)
    return RawColumn(numbers=column.values)
