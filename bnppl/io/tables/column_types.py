"""Decide what a surveyed column is: its type, its states, and which of its cells are missing."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.core.text import clipped, counted
from bnppl.data.spill import pieces
from bnppl.data.table import Categorical, Column, Continuous
from bnppl.io.tables import labels as words
from bnppl.io.tables.labels import FEW_VALUES, MAX_STATES
from bnppl.io.tables.numerals import PLAIN
from bnppl.io.tables.options import ReadOptions
from bnppl.io.tables.states import name_states
from bnppl.io.tables.survey import Survey
from bnppl.io.tables.value_labels import notes_on_codes

_ID_NAME = re.compile(
    r"(?i:(?:.*[ _.-])?(?:id|uid|date|timestamp)|index|row[ _.]?(?:names?|number|no)?)"
    r"|.*[a-z](?:ID|Id|Date)"
)
_WITH_UNIT = re.compile(rf"({PLAIN.pattern}) ?([^\W\d]{{1,4}}|°[CF]?)")
_FIX_OR_MARK = "Correct the cell, or mark it as missing with `na_values`."
_FEW_WHOLE_NUMBERS = (
    f"whole numbers with at most {FEW_VALUES} values, so read as categorical. "
    "`continuous` reads them as numbers."
)
_TRUTH = {"false": 0.0, "true": 1.0}


@dataclass(frozen=True)
class Request:
    """What the user said of one column."""

    name: str
    kind: str | None = None  # "categorical" or "continuous"
    states: tuple[str, ...] | None = None
    by_name: bool = False  # and not through "all"


def as_written(survey: Survey, name: str) -> Categorical:
    """A column in which every label is a state, even one that usually marks a missing cell."""
    if survey.overflowed:
        raise InputError(f"`intervened`: {name!r} has too many distinct cells to name variables.")
    return _with_states(survey, [label for label, count in survey.tally.items() if count])


def _with_states(
    survey: Survey, states: Sequence[str], code: dict[str, int] | None = None
) -> Categorical:
    """`code` has the state of each label, unless the labels are the states themselves."""
    code = {state: number for number, state in enumerate(states)} if code is None else code
    missing = np.int8(-1) if len(states) <= 127 else np.int16(-1)
    return Categorical(survey.cells(code, missing), tuple(states))


class Decision:
    """The reading of one column. `place` says where an observation stands in the source."""

    def __init__(
        self, survey: Survey, request: Request, options: ReadOptions, place: Callable[[int], str]
    ) -> None:
        self.survey, self.request, self.options, self.place = survey, request, options, place
        self.name, self.kind = request.name, request.kind
        self.tally, self.value = survey.tally, dict(survey.value)
        self.notes: list[str] = []
        self.why_no_variable = ""  # set if the column can only label the rows
        self.is_numeric = survey.numbers is not None
        stored = np.zeros(0) if survey.numbers is None else survey.numbers
        self.stored_numbers = len(stored) - int(np.count_nonzero(np.isnan(stored)))
        self.missing = self._missing_labels()
        self.present = [label for label in self.tally if label not in self.missing]
        self.words = [label for label in self.present if math.isnan(self.value[label])]
        self.numbers = {self.value[x] for x in self.present if not math.isnan(self.value[x])}
        has_fractions = any((np.floor(piece) < piece).any() for piece in pieces(stored))
        self.all_whole = not has_fractions and all(x % 1 == 0 for x in self.numbers)
        self.cells = self._cells(self.present) + self.stored_numbers

    def column(self) -> Column:
        """Raises InputError if no reading of the column can be trusted."""
        if self.survey.overflowed:
            raise self._too_many_states()
        if not self.cells and self.request.states is None and not self.survey.declared:
            raise InputError(f"Column {self.name!r} has no values. Fill it in or leave it out.")
        for label in self.words:
            if words.SPREADSHEET_ERROR.fullmatch(label) and not self._is_declared(label):
                raise self._fault(label, "is a spreadsheet error", _FIX_OR_MARK)
        self._note_missing()
        facts = self.survey.facts
        self.notes += [f"{self.name!r}: {note}" for note in facts.notes]
        if facts.declared and facts.values:
            codes = {label: self.value[label] for label in self.present}
            self.notes += notes_on_codes(self.name, codes, self.kind)
        if self.kind == "continuous":
            return self._continuous()
        if self.kind == "categorical" or self.survey.declared:
            return self._categorical()
        return self._guess()

    def _guess(self) -> Column:
        if self.survey.is_time:
            return self._set_aside("holds dates or times")
        many = self.is_numeric or len(self.numbers) > FEW_VALUES
        mostly_numbers = self._are_mostly_numbers(self.words)
        if mostly_numbers and (many or not self.all_whole):
            if not self.words and self.all_whole and _ID_NAME.fullmatch(self.name):
                return self._set_aside("looks like an ID or a date", "`continuous`")
            reading, advice = self._continuous(), "`categorical` reads them as labels."
            if self.all_whole or (not many and self.cells >= 2 * len(self.numbers)):
                holds = "whole numbers with many values" if many else "a few repeated numbers"
                return replace(
                    reading, guess=f"{self.name!r}: {holds}, so read as continuous. {advice}"
                )
            return reading
        if mostly_numbers:
            if self.survey.reader.doubt:
                raise InputError(self.survey.reader.doubt)
            for label in filter(words.INFINITY.fullmatch, self.words):
                raise self._infinite(label)
            if not self.words:
                return replace(self._categorical(), guess=f"{self.name!r}: {_FEW_WHOLE_NUMBERS}")
            self.notes.append(
                f"{self.name!r} mixes whole numbers with {listing(self.words, 3)}, and was "
                "read as categorical. `na_values` marks a word as missing."
            )
            return self._categorical()
        if self._mostly_match(words.DATE):
            return self._set_aside("holds dates or times")
        if self._is_nearly_all_distinct():
            self._refuse_numbers_with_units()
            return self._set_aside("looks like an ID or free text: nearly every cell differs")
        if len(self.words) > FEW_VALUES:
            self._refuse_numbers_with_units()
        if not self.all_whole:
            self.notes.append(f"{self.name!r}: mostly words, so its numbers were read as labels.")
        return self._categorical()

    def _continuous(self) -> Continuous:
        if self.words and all(label.lower() in _TRUTH for label in self.present):
            self.value |= {label: _TRUTH[label.lower()] for label in self.words}
            self.words = []
            self.notes.append(f"{self.name!r}: false and true were read as 0 and 1.")
        for label in self.present:
            if math.isinf(self.value[label]) or words.INFINITY.fullmatch(label):
                raise self._infinite(label)
        strays = [label for label in self.words if self.tally[label]]
        if strays:
            raise self._stray(strays)
        return Continuous(self._values(), (*self.notes, *self.survey.reader.notes()))

    def _values(self) -> np.ndarray:
        return self.survey.cells({x: self.value[x] for x in self.present}, np.float64("nan"))

    def _categorical(self) -> Categorical:
        if len(self.present) > MAX_STATES:
            raise self._too_many_states()
        named = name_states(
            self.name,
            {label: self.tally[label] for label in self.present},
            self.value,
            declared=self.request.states or (self.present if self.survey.declared else None),
            similar=self.options.similar_labels,
            locate=self._location,
        )
        if len(named.states) > MAX_STATES:
            raise self._too_many_states()
        if not named.states:
            raise InputError(f"Column {self.name!r} has no values and no declared states.")
        had = self.survey.facts.state_count
        if len(named.states) < had and not self.request.states:
            named.notes.append(
                f"{self.name!r} had {had} categories, but the file keeps only the "
                f"{len(named.states)} that occur, which changes the score. `states` declares them "
                "all."
            )
        return replace(
            _with_states(self.survey, named.states, named.code),
            notes=(*self.notes, *named.notes),
            listed=bool(self.request.states),
            ordered=self.survey.facts.ordered,
        )

    def _set_aside(self, reason: str, other_option: str = "") -> Column:
        option = f"`categorical`{' or ' + other_option if other_option else ''}"
        self.why_no_variable = (
            f"Column {self.name!r} {reason}. To use it as a variable, name it in {option}."
        )
        if self.is_numeric:
            return Continuous(self._values())
        in_order = sorted(self.present) if self.words else sorted(self.present, key=self.value.get)  # type: ignore[arg-type]
        return _with_states(self.survey, in_order)

    def _missing_labels(self) -> set[str]:
        labels, tokens = self.tally, self.options.na_values
        if tokens is not None:
            marked = {words.clean(token) for token in tokens}
            numbers = {float(token) for token in marked if PLAIN.fullmatch(token)}
            return {x for x in labels if x in marked or self.value[x] in numbers}
        text = [x for x in labels if math.isnan(self.value[x]) and not self._is_declared(x)]
        missing = {label for label in text if label in words.MISSING}
        signs = {label for label in text if label.lower() in words.MISSING_NUMBER}
        others = [label for label in text if label not in missing and label not in signs]
        if self.kind == "continuous" or (
            len(text) < len(labels) + self.is_numeric
            and not self.survey.declared
            and self._are_mostly_numbers(others)
        ):
            return missing | signs
        return missing

    def _note_missing(self) -> None:
        if seen := [x for x in self.tally if x in self.missing and self.tally[x]]:
            note = f"{self.name!r}: {listing(seen)} was read as a missing cell."
            if self.options.na_values is None and self.kind != "continuous":
                note += " `na_values=''` keeps it as a label."
            self.notes.append(note)

    def _is_declared(self, label: str) -> bool:
        return self.survey.declared or label in (self.request.states or ())

    def _cells(self, labels: Iterable[str]) -> int:
        return sum(self.tally[label] for label in labels)

    def _are_mostly_numbers(self, text: Sequence[str]) -> bool:
        """Whether numbers outweigh these words, in cells or in distinct labels."""
        numbers = [label for label in self.tally if not math.isnan(self.value[label])]
        cells = self._cells(numbers) + self.stored_numbers
        is_varied = len(numbers) > min(2 * len(text), max(FEW_VALUES, len(text)))
        return self.is_numeric or cells > self._cells(text) or is_varied

    def _mostly_match(self, pattern: re.Pattern[str]) -> bool:
        sample = self.present[:200]
        return sum(pattern.fullmatch(label) is not None for label in sample) >= 0.8 * len(sample)

    def _is_nearly_all_distinct(self) -> bool:
        # In a frequency table each row stands for many.
        distinct = len(self.present)
        return self.options.counts is None and distinct > 20 and distinct > 0.9 * self.cells

    def _refuse_numbers_with_units(self) -> None:
        matches = [match for x in self.words[:200] if (match := _WITH_UNIT.fullmatch(x))]
        if self._mostly_match(_WITH_UNIT) and len({match[2] for match in matches}) == 1:
            raise self._fault(
                matches[0][0],
                "is a number with a unit",
                "Remove the unit from the cells, or name the column in `categorical`.",
            )

    def _location(self, label: str) -> str:
        return self.place(self.survey.first_row(label))

    def _fault(self, label: str, problem: str, remedy: str) -> InputError:
        where = f"In column {self.name!r}, {clipped(label, 61)!r} ({self._location(label)})"
        return InputError(f"{where} {problem}. {remedy}")

    def _infinite(self, label: str) -> InputError:
        return self._fault(label, "is infinite", _FIX_OR_MARK)

    def _stray(self, strays: Sequence[str]) -> InputError:
        first, cells = strays[0], self._cells(strays)
        problem = "is not a number"
        if cells > 1:
            problem += f", nor are {cells - 1:,} more of its {counted(self.cells, 'cell')}"
        if re.fullmatch(r"[-+0-9., ]+", first) and re.search("[.,]", first):
            mark = self.survey.reader.mark or "."
            remedy = f"Write every number with the decimal mark {mark!r}, or set `decimal`."
        else:
            remedy = (
                "Correct it, mark it as missing with `na_values`, or name the column in "
                "`categorical`."
            )
        return self._fault(first, problem, remedy)

    def _too_many_states(self) -> InputError:
        return InputError(
            f"Column {self.name!r} has more than {MAX_STATES:,} distinct labels, the most that a "
            "categorical variable may have. Leave it out if it is an ID or a date; otherwise "
            "group its labels, or read numbers with `continuous`."
        )
