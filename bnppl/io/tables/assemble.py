"""Turn a source's Arrow table into a typed table, one column at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.core.progress import progress
from bnppl.data import spill
from bnppl.data.doubts import Doubts, says_none
from bnppl.data.names import find_column, split_list
from bnppl.data.table import Categorical, Column, Table, with_values
from bnppl.io.tables import body, summary_row
from bnppl.io.tables.column_types import Decision, Request, as_written
from bnppl.io.tables.labels import clean
from bnppl.io.tables.numerals import PLAIN, NumberReader, common_mark, is_number
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.roles import read_counts, read_targets
from bnppl.io.tables.source import Facts, Source
from bnppl.io.tables.survey import Survey
from bnppl.io.tables.suspicions import reviewed

# The names that R, pandas and readr give to row names that were saved without one.
_ROW_NAMES = {"", "Unnamed: 0", "...1", "__index_level_0__", "__null_dask_index__"}


def assemble(source: Source, options: ReadOptions) -> Table:
    positions, unreadable = _named_columns(source)
    for option in ("counts", "intervened"):
        if (name := getattr(options, option)) in unreadable:
            raise InputError(unreadable[name])
    counts_name = None if says_none(options.counts, positions) else options.counts
    counts, intervened = (
        None if name is None else find_column(name, positions, option, source.name)
        for name, option in ((counts_name, "`counts`"), (options.intervened, "`intervened`"))
    )
    if counts is not None and counts == intervened:
        raise InputError(f"`counts` and `intervened` both name {counts!r}. Give each its own.")
    requests = column_requests([*positions, *unreadable], options, source.name)
    if counts is not None:
        requests[counts] = Request(counts, "continuous")
    if intervened is not None:
        requests[intervened] = Request(intervened, "categorical")

    reader = ColumnReader(source, positions, requests, options)
    reader.keep_observations()
    columns = reader.read_all(verbatim=intervened)
    for name in (counts, intervened):
        if name in reader.unreadable:
            raise InputError(reader.unreadable[name])
    unreadable |= reader.unreadable
    identifiers = {name: columns.pop(name) for name in reader.unreadable if name in columns}
    table = Table(
        {name: column for name, column in columns.items() if name not in (counts, intervened)},
        unreadable={name: unreadable[name] for name in source.header if name in unreadable},
        identifiers=identifiers,
        doubts=Doubts(weights=source.weights, declared=declared_types(requests)),
        notes=tuple(dict.fromkeys([*source.notes, *source.omissions])),
        omissions=tuple(source.omissions),
        source=source.name,
    )
    if intervened is not None:
        targets = columns[intervened]
        assert isinstance(targets, Categorical)
        marks = read_targets(intervened, targets, [*table.names, *table.unreadable])
        table = replace(table, intervened=marks, identifiers={**identifiers, intervened: targets})
    if counts is not None:
        observations = read_counts(counts, columns[counts])
        table = replace(table, counts=observations)
    table = reviewed(table, options, reader.missing_words)
    return table if counts is None or observations.all() else table.take(observations > 0)


def _named_columns(source: Source) -> tuple[dict[str, int], dict[str, str]]:
    """The position of each column that has a name of its own, and errors for repeated names."""
    uses = Counter(name for name in source.header if name not in _ROW_NAMES)
    repeated = {
        name: f"{source.name[:1].upper()}{source.name[1:]} has {uses[name]} columns named "
        f"{name!r}. Give each a name of its own."
        for name in uses
        if uses[name] > 1
    }
    return {name: index for index, name in enumerate(source.header) if uses[name] == 1}, repeated


def column_requests(known: Sequence[str], options: ReadOptions, source: str) -> dict[str, Request]:
    named: dict[str, str] = {}
    for kind in ("categorical", "continuous"):
        for item in getattr(options, kind):
            for name in [item] if item in known else split_list(item):
                key = "all" if name == "all" else find_column(name, known, f"`{kind}`", source)
                if named.setdefault(key, kind) != kind:
                    raise InputError(f"`categorical` and `continuous` both name {key!r}.")
    requests = {
        name: Request(name, named.get(name, named.get("all")), by_name=name in named)
        for name in known
    }
    for given, states in options.states.items():
        name = find_column(given, known, "`states`", source)
        if named.get(name) == "continuous":
            raise InputError(f"`states` and `continuous` both name {name!r}.")
        requests[name] = Request(name, "categorical", states, by_name=True)
    return requests


def declared_types(requests: Mapping[str, Request]) -> dict[str, str]:
    return {name: asked.kind for name, asked in requests.items() if asked.by_name and asked.kind}


class ColumnReader:
    """Types the columns of a source. Only one of them is in memory at a time."""

    def __init__(
        self,
        source: Source,
        positions: Mapping[str, int],
        requests: Mapping[str, Request],
        options: ReadOptions,
    ) -> None:
        self.source, self.positions, self.requests = source, positions, requests
        self.options = options
        # Why a column is no variable. One that was read all the same can label the rows.
        self.unreadable: dict[str, str] = {}
        self.missing_words: dict[str, None] = {}
        self._surveys: dict[str, Survey] = {}  # the first few, which the last row needed
        self._lone_labels: list[list[int]] = []  # for each column of few labels, their rows

    def keep_observations(self) -> None:
        """Leave out the rows that are none, and say which columns have no name."""
        source = self.source
        if source.lines is not None:
            body.skip_empty_rows_and_headers(source)
        if not (len(source.table) if source.kept is None else source.kept.any()):
            header = source.header
            has = f"the columns {listing(header)} but no rows" if header else "no columns"
            raise InputError(f"The table is empty: {source.name} has {has}.")
        readable = (x for x in self.positions if not source.facts.get(x, Facts()).fault)
        summary_row.leave_out_summary(source, map(self._early_survey, readable))
        if source.lines is not None:
            body.settle_the_end(source, is_stated=self.options.last_row is not None)
        if source.omissions:  # the early surveys counted a row that is now left out
            self._surveys.clear()
        for position, name in enumerate(source.header):
            if name in _ROW_NAMES and not body.cells_with_text(source.table[position], "").all():
                source.notes.append(
                    f"Column {position + 1} has no name and was left out."
                    if position
                    else "The first column was taken as row names and left out."
                )

    def read_all(self, verbatim: str | None) -> dict[str, Column]:
        """The column `verbatim` keeps every label as it is written."""
        emptied: dict[str, Column] = {}  # each without its cells, which may go to disk

        def each_column() -> Iterator[np.ndarray]:
            with progress("reading columns", len(self.positions)) as advance:
                for name in self.positions:
                    try:
                        column = self.read(name, name == verbatim)
                    except InputError as error:
                        self.unreadable[name] = str(error)
                    else:
                        emptied[name] = with_values(column, np.zeros(0))
                        yield column.values
                    advance(1)

        is_in_memory = self.source.mapping is None
        arrays = list(each_column()) if is_in_memory else spill.stored(each_column())
        self._note_foreign_row()
        return {
            name: with_values(emptied[name], x) for name, x in zip(emptied, arrays, strict=True)
        }

    def read(self, name: str, is_verbatim: bool = False) -> Column:
        if fault := self.source.facts.get(name, Facts()).fault:
            raise InputError(f"Column {name!r} {fault}")
        survey = self._surveys.pop(name, None) or self._survey(name)
        if sum(survey.tally.values()) >= max(30, 10 * len(survey.tally)):
            lone = [x for x, count in survey.tally.items() if count == 1 and not is_number(x)]
            self._lone_labels.append(list(map(survey.first_row, lone[:10])))
        if is_verbatim:
            return as_written(survey, name)
        options = self.options.for_column(name, self.positions)
        decision = Decision(survey, self.requests[name], options, self.source.place)
        self.missing_words |= dict.fromkeys(sorted(decision.missing))
        column = decision.column()
        if decision.why_no_variable:
            self.unreadable[name] = decision.why_no_variable
        return column

    def _early_survey(self, name: str) -> Survey:
        survey = self._survey(name)
        if len(self._surveys) < 2:
            self._surveys[name] = survey
        return survey

    def _survey(self, name: str) -> Survey:
        source = self.source
        markers = self.options.for_column(name, self.positions).na_values or ()
        survey = Survey(
            source.table[self.positions[name]],
            source.facts.get(name, Facts()),
            source.kept,
            NumberReader(name, self.options.decimal, source.delimiter, lambda: self._usual_mark),
            kind=self.requests[name].kind,
            missing_numbers=[float(marker) for marker in markers if PLAIN.fullmatch(marker)],
        )
        spill.release_pages(source.mapping)
        return survey

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark of the columns whose first cells show one."""
        head = self.source.table.slice(0, 200)
        columns = (head[position].to_pylist() for position in self.positions.values())
        return common_mark(
            [clean(x) for x in cells if isinstance(x, str) and x] for cells in columns
        )

    def _note_foreign_row(self) -> None:
        """The header of a second table of labels would pass for one more state in each column."""
        rows = Counter(row for rows in self._lone_labels for row in rows)
        for row, columns in rows.most_common(1):
            if columns >= max(3, 0.8 * len(self._lone_labels)):
                self.source.notes.append(
                    f"In {columns} columns, the label in {self.source.place(row)} occurs nowhere "
                    "else and counts as a state. Delete that row if it is a heading."
                )
