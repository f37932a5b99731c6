"""Before an analysis, settle what is clear about a table, and stop on what is not."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from bnppl.core.errors import InputError, listing
from bnppl.core.text import counted
from bnppl.data.doubts import says_none
from bnppl.data.names import find_column, mention
from bnppl.data.non_variables import set_aside, without_non_variables
from bnppl.data.retyping import cells_holding, numbers_in
from bnppl.data.subjects import Groups, are_subjects, first_rows
from bnppl.data.table import Table


def screened(
    table: Table,
    named: Collection[str] | None,
    *,
    searching: bool,
    group: str | None,
    tests_groups: bool = False,
) -> Table:
    """The table as an analysis should see it, with a note on each change.

    Args:
        table: The whole table, as `read_table` gave it.
        named: The columns that the user named, or None for all of them.
        searching: Whether no DAG was given. Constants and row numbers then become `unreadable`.
        group: The column that names each row's subject, or "none" if the rows are independent.
        tests_groups: Whether the analysis compares the groups, and so needs all their rows.

    Raises:
        InputError: With every open question, and the options that answer it either way.
    """
    is_independent = says_none(group, table.all_columns)
    group = named_group(table, group)
    has_subjects = group is not None and names_subjects(table, group)
    if _has_clear_counts(table, named):
        table = _with_counts(table)
    questions = [*_about_matrix(table), *_about_codes(table, named), *_about_weights(table)]
    if group is not None and not tests_groups:
        questions += _about_group(table, group, has_subjects)
    if not is_independent and not has_subjects:
        questions += _about_subjects(table, group)
    if questions:
        raise InputError("\n".join(questions))

    subjects = table.doubts.subjects
    if group is not None and has_subjects and not tests_groups:
        table = _with_first_rows(table, group)
    if searching:
        is_wanted = subjects in table.doubts.declared or subjects in (named or ())
        labels = {group if has_subjects else None, None if is_wanted else subjects}
        reason = "Column {!r} names the subjects, so it is no variable."
        table = set_aside(table, {n: reason.format(n) for n in table.names if n in labels})
        table = without_non_variables(table, named)
    # Codes stay in doubt, since a later analysis of this table may use other columns.
    return replace(table, doubts=replace(table.doubts, subjects=None)) if subjects else table


def named_group(table: Table, group: str | None) -> str | None:
    """The column that `group` names, or None if it says that the rows are independent."""
    if group is None or says_none(group, table.all_columns):
        return None
    return _group_column(table, group)


def names_subjects(table: Table, group: str) -> bool:
    """Whether `group` names subjects (many small groups), and not sites (a few large ones)."""
    if (name := named_group(table, group)) is None:
        return False
    column = table.all_columns[name]
    return are_subjects(name, column, Groups(column))


def _group_column(table: Table, group: str) -> str:
    if not isinstance(group, str):
        raise InputError(f"`group` must be the name of one column; got {group!r}.")
    table.require_rows("`group`")
    if group in table.unreadable and group not in table.identifiers:
        raise InputError(table.unreadable[group])
    return find_column(group, table.all_columns, "`group`", table.source)


def _none(option: str, table: Table) -> str:
    return mention(option, "NONE" if "none" in table.all_columns else "none")


def _omitting(table: Table, note: str) -> Table:
    return replace(table, notes=(*table.notes, note), omissions=(*table.omissions, note))


def _has_clear_counts(table: Table, named: Collection[str] | None) -> bool:
    """A user who treats the counts as a variable may know better, and is asked."""
    name = table.doubts.weights
    is_variable = name in table.doubts.declared or name in (named or ())
    return table.doubts.is_frequency_table and not is_variable


def _with_counts(table: Table) -> Table:
    name = table.doubts.weights
    assert name is not None
    counts = numbers_in(table.all_columns[name]).astype(np.int64)
    note = (
        f"Read {name!r} as frequencies: {counted(len(counts), 'row')} stand for "
        f"{counted(int(counts.sum()), 'observation')}. If it is a variable, pass "
        f"{_none('counts', table)}."
    )
    table = replace(
        table,
        columns={other: column for other, column in table.columns.items() if other != name},
        counts=counts,
        doubts=replace(table.doubts, weights=None, is_frequency_table=False),
    )
    return _omitting(table if counts.all() else table.take(counts > 0), note)


def _with_first_rows(table: Table, group: str) -> Table:
    kept = first_rows(table.all_columns[group])
    if kept.all():
        return table
    note = (
        f"Kept only the first row of each subject in {group!r}: {int(kept.sum()):,} of "
        f"{counted(len(kept), 'row')}."
    )
    return _omitting(table.take(kept), note)


def _about_matrix(table: Table) -> Iterator[str]:
    if table.doubts.is_covariance:
        yield (
            f"The numbers in {table.source} are square and symmetric. If they are covariances or "
            "correlations, give the number of observations as `sample_size`. If each row is an "
            "observation, pass `continuous='all'`."
        )


def _about_codes(table: Table, named: Collection[str] | None) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name, codes in table.doubts.missing_codes.items():
        is_used = name in table.columns and (named is None or name in named)
        if is_used and name not in table.doubts.declared:
            cells = {code: cells_holding(table.columns[name], code) for code in codes}
            if held := [f"{x:.15g} in {counted(n, 'cell')}" for x, n in cells.items() if n]:
                seen[name] = f"{name!r} has {' and '.join(held)}"
    if not seen:
        return
    kinds = {
        "categorical": [name for name in seen if name in table.states],
        "continuous": [name for name in seen if name not in table.states],
    }
    as_values = " and ".join(mention(kind, names) for kind, names in kinds.items() if names)
    others = f"; and likewise {listing(list(seen)[4:])}" if len(seen) > 4 else ""
    yield (
        f"Some values look like codes for a missing cell: {'; '.join(list(seen.values())[:4])}"
        f"{others}. If they are, pass {mention('na_values', table.doubts.na_values)}. If they are "
        f"real values, pass {as_values}."
    )


def _about_weights(table: Table) -> Iterator[str]:
    name = table.doubts.weights
    if name is not None:
        yield (
            f"Column {name!r} seems to hold frequencies or case weights. If each row stands for "
            f"that many observations, pass {mention('counts', name)}; sampling weights cannot be "
            f"applied. To count each row once, with {name!r} as a variable, pass "
            f"{_none('counts', table)}."
        )


def _about_group(table: Table, group: str, has_subjects: bool) -> Iterator[str]:
    if not has_subjects:
        yield (
            f"`group` takes a column of subjects, but {group!r} has a few large groups, as sites "
            "or batches do. Leave `group` out, and keep the column as a variable with "
            f"{mention('categorical', [group])}."
        )
    elif table.counts is not None:
        yield (
            f"`group` keeps one row for each subject in {group!r}, but the rows of a frequency "
            f"table stand for many. Leave `group` out, or pass {_none('counts', table)}."
        )


def _about_subjects(table: Table, group: str | None) -> Iterator[str]:
    name = table.doubts.subjects
    column = table.all_columns.get(name or "")
    if name is None or column is None or table.doubts.declared.get(name) == "categorical":
        return
    if table.counts is None and Groups(column).are_repeated:
        # If `group` already names the sites, it cannot say "none" as well.
        independent = _none("group", table) if group is None else mention("categorical", [name])
        yield (
            f"Column {name!r} seems to name subjects who have several rows each, and every row "
            f"would count as a new subject. If so, pass {mention('group', name)}. If the rows are "
            f"independent, pass {independent}."
        )
