"""Columns of codes with value labels, as SPSS, Stata and R's haven keep them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bnppl.core.text import counted, some
from bnppl.io.tables.labels import clean
from bnppl.io.tables.raw import RawColumn, as_text
from bnppl.io.tables.survey import FEW_VALUES

# The codes from the first of a pair to the second, both included, mark a missing cell.
MissingRanges = Sequence[tuple[Any, Any]]


def labelled_column(
    cells: Sequence[Any], labels: Mapping[Any, str], missing: MissingRanges = ()
) -> tuple[RawColumn, list[str]]:
    """The column, and notes on it. Labels are states, in the order of their codes."""
    if not labels and not missing:
        return RawColumn.of_objects(cells), []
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
                f"only a few values have labels ({shown(seen)}), so the codes were read. Any that "
                "means a missing cell belongs in `na_values`."
            )
        return RawColumn.of_objects([cell if cell in tally else None for cell in cells]), notes
    texts = [named.get(code) or as_text(code) for code in codes]
    uses = Counter(texts)
    states = [
        x if uses[x] == 1 else f"{x} ({as_text(c)})" for x, c in zip(texts, codes, strict=True)
    ]
    if bare:
        notes.append(
            "only some of its codes have labels, and all were read as states. "
            "`continuous` reads the codes as numbers."
        )
    position = {code: index for index, code in enumerate(codes)}
    indices = np.fromiter((position.get(cell, -1) for cell in cells), np.int32, len(cells))
    values = () if is_text else list(map(float, codes))
    return RawColumn(indices, states, declared=True, values=values), notes
