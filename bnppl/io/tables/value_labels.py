"""Columns of codes with value labels, as SPSS, Stata and R's haven keep them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.text import counted, some
from bnppl.io.tables.labels import FEW_VALUES, as_text, clean
from bnppl.io.tables.numerals import is_number, parse
from bnppl.io.tables.source import SourceColumn, column_of, column_of_states

# The codes from the first of a pair to the second, both included, mark a missing cell.
MissingRanges = Sequence[tuple[Any, Any]]
_IF_MISSING = "Any that means a missing cell belongs in `na_values`."


def labelled_column(
    cells: Sequence[Any], labels: Mapping[Any, str], missing: MissingRanges = ()
) -> SourceColumn:
    """The labels are the column's states, in the order of their codes."""
    if not labels and not missing:
        return column_of(cells)
    tally = Counter(cell for cell in cells if cell is not None and cell == cell and cell != "")

    def is_missing(code: Any) -> bool:
        return any(low <= code <= high for low, high in missing)

    def shown(codes: Sequence[Any]) -> str:
        return some((as_text(x) + (f" = {labels[x]!r}" if x in labels else "") for x in codes), 4)

    notes = []
    if gone := sorted(filter(is_missing, tally)):
        cells_gone = counted(sum(tally.pop(code) for code in gone), "cell")
        notes.append(f"the file declares {shown(gone)} missing, in {cells_gone}.")
    named = {code: clean(text) for code, text in labels.items() if not is_missing(code)}
    bare = tally.keys() - named.keys()
    codes = sorted({*named, *tally})
    is_text = any(isinstance(code, str) for code in codes)
    # A few labels on a measurement, such as 99 for "refused", do not make it categorical.
    is_measured = len(bare) > max(FEW_VALUES, len(named)) or (
        not is_text
        and len(bare) > 0
        and not any(min(bare) - 2 < x < max(bare) + 2 for x in named)
        and len(bare) > len(named)
    )
    if not named or (is_measured and not is_text):
        if seen := sorted(named.keys() & tally.keys()):
            notes.append(
                f"only a few values have labels ({shown(seen)}), so the codes were read. "
                + _IF_MISSING
            )
        array, facts = column_of([cell if cell in tally else None for cell in cells])
        return array, facts._replace(notes=notes)
    texts = [named.get(code) or as_text(code) for code in codes]
    uses = Counter(texts)
    states = [
        x if uses[x] == 1 else f"{x} ({as_text(c)})" for x, c in zip(texts, codes, strict=True)
    ]
    position = {code: index for index, code in enumerate(codes)}
    indices = np.fromiter((position.get(cell, -1) for cell in cells), np.int32, len(cells))
    # Doses of 10, 50 and 250 may be the labels of 1, 2 and 3. The codes then measure nothing.
    is_recoded = any(is_number(text) and parse(text) != code for code, text in named.items())
    values = {} if is_text or is_recoded else dict(zip(states, map(float, codes), strict=True))
    return column_of_states(indices, states, values=values, notes=notes)


def notes_on_codes(name: str, code: Mapping[str, float], kind: str | None) -> Iterator[str]:
    """`code` has the number behind each label in use, and `kind` is the type that was asked for."""
    words = [f"{as_text(x)} = {label!r}" for label, x in code.items() if not is_number(label)]
    if words and kind == "continuous":
        # The codes of missing cells lie at either end.
        shown = ", ".join(words if len(words) <= 8 else [*words[:4], "…", *words[-4:]])
        yield f"{name!r}: its codes were read as numbers ({shown}). {_IF_MISSING}"
    elif kind is None and 0 < len(words) < len(code):
        yield (
            f"{name!r}: only some of its codes have labels, and all were read as states. "
            "`continuous` reads the codes as numbers."
        )
