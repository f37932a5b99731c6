"""Turn a source's batches into a typed table."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.data.doubts import Doubts, says_none
from bnppl.data.names import find_column, split_list
from bnppl.data.spill import Spill
from bnppl.data.table import Categorical, Column, Continuous, Table
from bnppl.io.tables import summary_row
from bnppl.io.tables.column_types import Decision, Reading, Request
from bnppl.io.tables.labels import clean
from bnppl.io.tables.numerals import PLAIN, NumberReader, common_mark, is_number
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.plain import plain_column
from bnppl.io.tables.raw import MAX_COLUMNS, Batch, Source
from bnppl.io.tables.roles import read_counts, read_targets
from bnppl.io.tables.survey import Survey
from bnppl.io.tables.suspicions import reviewed

# The names that R, pandas and readr give to row names that were saved without one.
_ROW_NAMES = {"", "Unnamed: 0", "...1", "__index_level_0__", "__null_dask_index__"}
_NO_OPTIONS = ReadOptions()


def assemble(source: Source, options: ReadOptions, *, may_spill: bool = False) -> Table:
    positions, unreadable = _named_columns(source)
    if len(positions) == len(source.whole) and (plain := _plain_table(source, options)):
        return plain
    for option in ("counts", "intervened"):
        if (name := getattr(options, option)) in unreadable:
            raise InputError(unreadable[name])
    known = [*positions, *unreadable]
    counts_name = None if says_none(options.counts, positions) else options.counts
    counts, intervened = (
        None if name is None else find_column(name, positions, option, source.name)
        for name, option in ((counts_name, "`counts`"), (options.intervened, "`intervened`"))
    )
    if counts is not None and counts == intervened:
        raise InputError(f"`counts` and `intervened` both name {counts!r}. Give each its own.")
    requests = column_requests(known, options, source.name)
    if counts is not None:
        requests[counts] = Request(counts, "continuous")
    if intervened is not None:
        requests[intervened] = Request(intervened, "categorical")

    with closing(Spill(may_spill)) as spill:
        surveys = _survey(source, positions, requests, options, spill)
        _note_foreign_row(source, surveys.values())
        joined: dict[str, tuple[Reading, Callable[[], np.ndarray]]] = {}
        missing_words: dict[str, None] = {}
        for name, survey in surveys.items():
            try:
                if name in source.faults:
                    raise InputError(f"Column {name!r} {source.faults[name]}")
                if name == intervened:
                    reading = _verbatim(survey, name)
                else:
                    applicable = options.for_column(name, positions)
                    decision = Decision(survey, requests[name], applicable, source.unit)
                    missing_words |= dict.fromkeys(sorted(decision.missing))
                    reading = decision.reading()
            except InputError as error:
                if name in (counts, intervened):
                    raise
                unreadable[name] = str(error)
            else:
                joined[name] = reading, spill.join(survey.cells(reading.lookup))
        columns = {
            name: _column(requests[name], reading, fetch(), source)
            for name, (reading, fetch) in joined.items()
        }

    aside = {name: reading.aside for name, (reading, _) in joined.items() if reading.aside}
    identifiers = {name: columns.pop(name) for name in aside}
    unreadable |= aside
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
    table = reviewed(table, options, missing_words)
    return table if counts is None or observations.all() else table.take(observations > 0)


def _plain_table(source: Source, options: ReadOptions) -> Table | None:
    """What the survey would give, several times sooner, if no column needs one."""
    if not source.whole or options != _NO_OPTIONS:
        return None
    columns = {}
    for name, raw in zip(source.header, source.whole, strict=True):
        if (column := plain_column(raw)) is None:
            return None
        columns[name] = column
    reader = NumberReader("", None, None, lambda: None)
    if summary_row.verdict(summary_row.clue(raw, reader) for raw in source.whole) != "observation":
        return None
    return reviewed(Table(columns, notes=tuple(source.notes), source=source.name), options)


def _named_columns(source: Source) -> tuple[dict[str, int], dict[str, str]]:
    """The position of each column that has a name of its own, and errors for repeated names."""
    header = source.header
    if len(header) > MAX_COLUMNS:
        raise InputError(
            f"There are {len(header):,} columns in {source.name}; the limit is {MAX_COLUMNS:,}. "
            "Variables go in columns and observations in rows: is the table transposed?"
        )
    uses = Counter(name for name in header if name not in _ROW_NAMES)
    repeated = {
        name: f"{source.name[:1].upper()}{source.name[1:]} has {uses[name]} columns named "
        f"{name!r}. Give each a name of its own."
        for name in uses
        if uses[name] > 1
    }
    return {name: index for index, name in enumerate(header) if uses[name] == 1}, repeated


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


def _survey(
    source: Source,
    positions: dict[str, int],
    requests: dict[str, Request],
    options: ReadOptions,
    spill: Spill,
) -> dict[str, Survey]:
    batches = (batch for batch in source.batches if len(batch.row_numbers))
    first = next(batches, None)
    if first is None:
        has = f"the columns {listing(source.header)} but no rows" if source.header else "no columns"
        raise InputError(f"The table is empty: {source.name} has {has}.")
    _note_unnamed(source, first)
    samples = [first.columns[position].labels[:200] for position in positions.values()]
    mark_elsewhere = cache(lambda: common_mark([*map(clean, labels)] for labels in samples))

    def new_reader(name: str) -> NumberReader:
        return NumberReader(name, options.decimal, source.delimiter, mark_elsewhere)

    def missing_numbers(name: str) -> list[float]:
        markers = options.for_column(name, positions).na_values or ()
        return [float(marker) for marker in markers if PLAIN.fullmatch(marker)]

    surveys = {
        name: Survey(
            new_reader(name),
            spill,
            kind=requests[name].kind,
            missing_numbers=missing_numbers(name),
        )
        for name in positions
    }
    for batch in chain([first], batches):
        if batch.is_last:
            # A reader learns from what it reads, so these cells get readers of their own.
            clues = (
                summary_row.clue(
                    batch.columns[position],
                    new_reader(name),
                    surveys[name].numbers(new_reader(name)),
                )
                for name, position in positions.items()
            )
            batch = summary_row.without_summary(batch, clues, source)
            if not len(batch.row_numbers):
                break
        for name, position in positions.items():
            survey = surveys[name]
            survey.add(batch.columns[position], batch.row_numbers)
            if survey.overflowed:
                source.hints.ignored.add(position)
            elif survey.numeric and survey.reader.takes_plain_numbers:
                source.hints.plain_numbers.add(position)
    return surveys


def _note_unnamed(source: Source, batch: Batch) -> None:
    rows = np.arange(len(batch.row_numbers))
    for position, name in enumerate(source.header):
        if name in _ROW_NAMES and not batch.columns[position].equals("", rows).all():
            source.notes.append(
                "The first column was taken as row names and left out."
                if position == 0
                else f"Column {position + 1} has no name and was left out."
            )


def _note_foreign_row(source: Source, surveys: Collection[Survey]) -> None:
    """The header of a second table of labels would pass for one more state in each column."""
    repetitive = [s for s in surveys if sum(s.tallies) >= max(30, 10 * len(s.labels))]
    lone = Counter(
        index
        for survey in repetitive
        for label, index, tally in zip(
            survey.labels, survey.first_rows, survey.tallies, strict=True
        )
        if tally == 1 and not is_number(label)  # a lone number is only an extreme value
    )
    for index, columns in lone.most_common(1):
        if columns >= max(3, 0.8 * len(repetitive)):
            source.notes.append(
                f"In {columns} columns, the label in {source.unit} {index:,} occurs nowhere else "
                "and counts as a state. Delete that row if it is a heading."
            )


def _verbatim(survey: Survey, name: str) -> Reading:
    if survey.overflowed:
        raise InputError(f"`intervened`: {name!r} has too many distinct cells to name variables.")
    used = [label for label, tally in zip(survey.labels, survey.tallies, strict=True) if tally]
    code = {label: number for number, label in enumerate(used)}
    return Reading(np.array([*(code.get(x, -1) for x in survey.labels), -1], np.int16), tuple(used))


def _column(request: Request, reading: Reading, values: np.ndarray, source: Source) -> Column:
    name, states = request.name, reading.states
    notes = reading.notes + tuple(f"{name!r}: {note}" for note in source.remarks.get(name, ()))
    if states is None:
        return Continuous(values, notes, reading.guess)
    if len(states) < (declared := source.state_counts.get(name, 0)) and not request.states:
        notes += (
            f"{name!r} had {declared} categories, but the file keeps only the {len(states)} that "
            "occur, which changes the score. `states` declares them all.",
        )
    return Categorical(values, states, notes, bool(request.states), reading.guess, reading.ordered)
