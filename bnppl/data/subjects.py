"""Tell a column that names subjects from a variable, and from one that names sites."""

import re
from itertools import islice

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.data.names import name_words
from bnppl.data.spill import pieces, release
from bnppl.data.table import Categorical, Column, Table

_NUMBERED = "(?: ?(?:id|no|nr|num|number|code))"
_SUBJECT = "subject|subj|patient|participant|respondent|proband|individual"
# Without "id" or "no", these may be counts or kinds: the number of children, or a species.
_BEING = "person|child|student|pupil|employee|customer|user|animal|mouse|rat|dog|cow|pig|chick|case"
_SUBJECT_NAME = re.compile(
    rf"(?:{_SUBJECT}){_NUMBERED}?|(?:{_BEING}|pat|pt|sub|record){_NUMBERED}"
    rf"|id{_NUMBERED}?|id (?:{_SUBJECT}|{_BEING})|[ps]id|usubjid|mrn|seqn"
)
_GROUP_NAME = re.compile(rf".* id|id .*|{_BEING}")
_MATERIAL_SHARE = 0.1  # of the rows, that repeat an earlier subject
_FEWEST_SUBJECTS = 5
_MOST_VISITS = 30  # the mean size of small groups
_SAMPLE_ROWS = 50_000
# A wide table is searched only among its first columns, where IDs and baseline values are kept.
_MOST_CANDIDATES, _MOST_WITNESSES = 5, 50


def has_subject_name(name: str) -> bool:
    return _SUBJECT_NAME.fullmatch(name_words(name)) is not None


class Groups:
    """The rows that share a label. Of a long column, all the rows of a sample of its labels."""

    def __init__(self, column: Column) -> None:
        self.step = -(-len(column.values) // _SAMPLE_ROWS)
        rows, labels, start = [np.zeros(0, int)], [column.values[:0]], 0
        for piece in pieces(column.values):
            kept = piece >= 0 if isinstance(column, Categorical) else ~np.isnan(piece)
            if self.step > 1:  # by a multiplicative hash, since IDs may share their last digits
                hashes = piece.astype(float).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
                kept &= hashes < np.uint64(2**64 // self.step)
            rows.append(start + np.flatnonzero(kept))
            labels.append(piece[kept])
            start += len(piece)
        order = np.argsort(sampled := np.concatenate(labels), kind="stable")
        self.rows: Ints = np.concatenate(rows)[order]  # group after group
        self.continues: Flags = np.diff(sampled[order]) == 0  # the next row is of the same group
        self.repeats = int(self.continues.sum())
        self.count = len(self.rows) - self.repeats

    @property
    def are_repeated(self) -> bool:
        return self.repeats >= max(2, _MATERIAL_SHARE * len(self.rows))

    @property
    def are_many_and_small(self) -> bool:
        mean_size = len(self.rows) / max(1, self.count)
        return 0 < mean_size <= min(self.count * self.step / 2, _MOST_VISITS)


def are_subjects(name: str, column: Column, groups: Groups) -> bool:
    """Whether a column that groups the rows names subjects, and not sites or batches."""
    return groups.are_many_and_small or _is_named_for_subjects(name, column, groups)


def _is_named_for_subjects(name: str, column: Column, groups: Groups) -> bool:
    count = groups.count * groups.step
    if not has_subject_name(name) or count < _FEWEST_SUBJECTS:
        return False
    # A few words under "subject" are more likely maths and history than people.
    is_wordy = isinstance(column, Categorical) and not any(
        len(state) < 3 or re.search(r"\d", state) for state in column.states
    )
    return not is_wordy or groups.are_many_and_small


def repeated_subjects(table: Table) -> str | None:
    """The column that names subjects, if a material share of the rows repeat one."""
    columns = {**table.identifiers, **table.columns}
    labelling = [n for n, c in columns.items() if isinstance(c, Categorical) or _are_whole(c)]
    for name in filter(has_subject_name, labelling):
        groups = Groups(columns[name])
        if _is_named_for_subjects(name, columns[name], groups):
            if groups.are_repeated:
                return name
            if name_words(name) != "id":  # a bare "id" may number the visits
                return None
    varied = (name for name in labelling if _has_many_labels(columns[name]))
    for name in islice(varied, _MOST_CANDIDATES + len(table.identifiers)):
        groups = Groups(columns[name])
        if groups.are_repeated and groups.are_many_and_small:
            if _GROUP_NAME.fullmatch(name_words(name)) or _has_traits(table, name, groups):
                return name
    return None


def _are_whole(column: Column) -> bool:
    head = column.values[:100]
    return not (np.floor(head) < head).any()


def _has_many_labels(column: Column) -> bool:
    return not isinstance(column, Categorical) or len(column.states) > 10


def _has_traits(table: Table, name: str, groups: Groups) -> bool:
    """Whether other columns are constant within the groups, as age and sex are within a person."""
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
            traits += (within == 0).sum() * (np.abs(between) > 0).mean() >= 5  # not by chance
    return traits >= 2 and changing > 0


def first_rows(column: Column) -> Flags:
    """The first row of each subject. A row without a subject stands alone."""
    kept = column.missing.copy()
    kept[np.unique(column.values, return_index=True)[1]] = True
    return kept
