"""Recode a table's columns with the states that a network declares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.data.table import Categorical, Table


def with_states(table: Table, declared: Mapping[str, tuple[str, ...]], owner: str) -> Table:
    """Give each categorical column its declared states. `owner` names who declared them."""
    recoded = {
        name: _recode(table, name, column, declared[name], owner)
        for name, column in table.columns.items()
        if isinstance(column, Categorical) and column.states != declared.get(name, column.states)
    }
    return replace(table, columns={**table.columns, **recoded}) if recoded else table


def _recode(
    table: Table, name: str, column: Categorical, states: tuple[str, ...], owner: str
) -> Categorical:
    used = column.values if table.counts is None else column.values[table.counts > 0]
    seen = np.zeros(len(column.states) + 1, bool)
    seen[used] = True
    # A missing cell is -1, which picks the last entry.
    codes = np.full(len(column.states) + 1, -1, np.min_scalar_type(-len(states) - 1))
    index = {state: number for number, state in enumerate(states)}
    respelt, dropped = [], []
    for old, label in enumerate(column.states):
        match = label if label in index else _same_label(label, states, column.states)
        if match is not None:
            codes[old] = index[match]
            respelt += [f"{label!r} as {match!r}"] if match != label else []
        elif seen[old]:
            raise InputError(
                f"The column {name!r} holds {label!r}, which {owner} does not declare."
                f"{suggestion(label, states)} Its states there are {listing(states)}. "
                "Use the same labels in both."
            )
        else:
            codes[old] = 0  # at most in rows of count 0
            dropped.append(label)
    counted = set(codes[seen].tolist())
    unseen = [state for number, state in enumerate(states) if number not in counted]
    notes = [
        respelt and f"In {name!r}, read {', '.join(respelt[:4])}, to match {owner}.",
        dropped and f"Left out of {name!r}, being unseen and not in {owner}: {listing(dropped)}.",
        unseen and f"Unseen in {name!r}, but counted as states of {owner}: {listing(unseen)}.",
    ]
    kept = tuple(note for note in notes if isinstance(note, str))
    return replace(column, values=codes[column.values], states=states, notes=column.notes + kept)


def _same_label(label: str, states: Sequence[str], taken: Sequence[str]) -> str | None:
    """The one state that is this label in another spelling: True for TRUE, or 1.0 for 1."""
    key = _spelling_free(label)
    matches = [state for state in states if _spelling_free(state) == key]
    rivals = [other for other in taken if _spelling_free(other) == key]
    return matches[0] if len(matches) == len(rivals) == 1 else None


def _spelling_free(label: str) -> str | float:
    try:
        return float(label)
    except ValueError:
        return " ".join(label.casefold().split())
