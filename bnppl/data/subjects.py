"""Tell a column that names subjects from a variable, and from one that names sites."""

import re
from itertools import islice

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.data.names import name_words
from bnppl.data.spill import pieces, release
from bnppl.data.table import Categorical, Column, Table, with_values

_NUMBERED = "(?: ?(?:id|no|nr|num|number|code))"
_SUBJECT = "subject|subj|patient|participant|respondent|proband|individual"
# Without "id" or "no", these may be counts or kinds: the number of children, or a species.
_BEING = "person|student|pupil|employee|customer|user|animal|mouse|rat|dog|cow|pig|chick|case"
_SUBJECT_NAME = re.compile(
    rf"(?:{_SUBJECT}){_NUMBERED}?|(?:{_BEING}|pat|pt|sub|record){_NUMBERED}"
    rf"|id{_NUMBERED}?|id (?:{_SUBJECT}|{_BEING})|[ps]id|child ?id|usubjid|mrn|seqn"
)
_GROUP_NAME = re.compile(rf".* id|id .*|{_BEING}|child")
_MEASURE_NAME = re.compile(
    r"\b(?:[tx]|(?:date)?time|date|year|yr|quarter|month|week|day|hour|minute|second|period|trend"
    r"|age|dose|conc|rank|round|trial|count|depth|distance|temp|temperature|size|length|height"
    r"|weight|score)s?\b"
)
_MATERIAL_SHARE = 0.1  # of the rows, that repeat an earlier subject
_FEWEST_SUBJECTS = 5
_MOST_VISITS = 30  # the mean size of small groups
_SAMPLE_ROWS = 10_000
# A wide table is searched only among its first columns, where IDs and baseline values are kept.
_MOST_CANDIDATES, _MOST_WITNESSES = 5, 50


def has_subject_name(name: str) -> bool:
    return _SUBJECT_NAME.fullmatch(name_words(name)) is not None


def has_measure_name(name: str) -> bool:
    return _MEASURE_NAME.search(name_words(name)) is not None


class Groups:
    """The rows that share a label. A long column is judged by a sample of its rows."""

    def __init__(self, column: Column) -> None:
        step = max(1, -(-len(column.values) // _SAMPLE_ROWS))
        rows, labels = _sample(column, step, whole_groups=False)
        count = len(np.unique(labels))
        # Evenly spaced rows meet every large group, but would miss the repeats in small ones.
        if step > 1 and 20 * count > len(rows):
            rows, labels = _sample(column, step, whole_groups=True)
            count = step * len(np.unique(labels))
        order = np.argsort(labels, kind="stable")
        self.count, self.mean_size = count, step * len(rows) / max(1, count)
        self.rows: Ints = rows[order]  # of the sample, group after group
        self.continues: Flags = np.diff(labels[order]) == 0  # the next row is of the same group

    @property
    def are_repeated(self) -> bool:
        return self.continues.sum() >= max(2, _MATERIAL_SHARE * len(self.rows))

    @property
    def are_many_and_small(self) -> bool:
        return 0 < self.mean_size <= min(self.count / 2, _MOST_VISITS)

    @property
    def are_runs(self) -> bool:
        """Whether the rows of each group stand together."""
        return bool((np.diff(self.rows)[self.continues] == 1).all())


def _sample(column: Column, step: int, *, whole_groups: bool) -> tuple[Ints, np.ndarray]:
    """One in `step` of the labelled rows, or of the groups, and the label of each row."""
    rows, labels, start = [np.zeros(0, int)], [column.values[:0]], 0
    for piece in pieces(column.values, 2**15):
        if whole_groups:  # by a multiplicative hash, since IDs may share their last digits
            hashes = piece.astype(float).view(np.uint64)
            hashes = (hashes ^ hashes >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
            chosen = np.flatnonzero(hashes < np.uint64(2**64 // step))
        else:
            chosen = np.arange(0, len(piece), step)
        chosen = chosen[~with_values(column, piece[chosen]).missing]
        rows.append(start + chosen)
        labels.append(piece[chosen])
        start += len(piece)
    return np.concatenate(rows), np.concatenate(labels)


def are_subjects(name: str, column: Column, groups: Groups) -> bool:
    """Whether a column that groups the rows names subjects, and not sites or batches."""
    return groups.are_many_and_small or _is_named_for_subjects(name, column, groups)


def _is_named_for_subjects(name: str, column: Column, groups: Groups) -> bool:
    if not has_subject_name(name) or groups.count < _FEWEST_SUBJECTS:
        return False
    # A few words under "subject" are more likely maths and history than people.
    is_wordy = isinstance(column, Categorical) and not any(
        len(state) < 3 or re.search(r"\d", state) for state in column.states
    )
    return not is_wordy or groups.are_many_and_small


def repeated_subjects(table: Table) -> str | None:
    """The column that names subjects, if a material share of the rows repeat one."""
    columns = table.all_columns
    labelling = [n for n, c in columns.items() if isinstance(c, Categorical) or _are_whole(c)]
    for name in filter(has_subject_name, labelling):
        groups = Groups(columns[name])
        if _is_named_for_subjects(name, columns[name], groups):
            if groups.are_repeated:
                return name
            if name_words(name) != "id":  # a bare "id" may number the visits
                return None
    varied = (n for n in labelling if _has_many_labels(columns[n]) and not has_measure_name(n))
    for name in islice(varied, _MOST_CANDIDATES):
        if _acts_as_subjects(table, name, columns[name]):
            return name
    return None


def _acts_as_subjects(table: Table, name: str, column: Column) -> bool:
    groups = Groups(column)
    if not groups.are_repeated or not groups.are_many_and_small:
        return False
    if _GROUP_NAME.fullmatch(name_words(name)):
        return True
    if groups.count < 20 or groups.continues.sum() < 20:
        return False
    # Scattered numbers are a measurement, unless they are dense, as a numbering is.
    is_scattered = not isinstance(column, Categorical) and not groups.are_runs
    if is_scattered and np.ptp(column.values[groups.rows]) > 2 * groups.count:
        return False
    return _traits(table, name, groups) >= (1 if groups.are_runs and groups.mean_size >= 2 else 2)


def _are_whole(column: Column) -> bool:
    head = column.values[:100]
    return not (np.floor(head) < head).any()


def _has_many_labels(column: Column) -> bool:
    return not isinstance(column, Categorical) or len(column.states) > 10


def _traits(table: Table, name: str, groups: Groups) -> int:
    """How many other columns are constant within the groups, as age and sex are within a person."""
    traits = changing = 0
    for other in islice((n for n in table.names if n != name), _MOST_WITNESSES):
        column = table.columns[other]
        values = column.values[groups.rows].astype(float)
        release([column.values])
        if isinstance(column, Categorical):
            values[values < 0] = np.nan
        steps = np.diff(values)
        within, between = steps[groups.continues], steps[~groups.continues]
        if (np.abs(within) > 0).any():
            changing += 1
        # Age groups are constant within each age too, but they never turn back as it rises.
        elif min((between > 0).sum(), (between < 0).sum()) >= 3:
            traits += int((within == 0).sum() * (np.abs(between) > 0).mean() >= 5)  # no chance
    return traits if changing else 0


def first_rows(column: Column) -> Flags:
    """The first row of each subject. A row without a subject stands alone."""
    kept = column.missing.copy()
    kept[np.unique(column.values, return_index=True)[1]] = True
    return kept
