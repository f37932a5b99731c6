"""What every result shares."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

Verdict = Literal["agree", "disagree", "inconclusive"]

SCHEMA_VERSION = 1
# Field metadata: the value is saved with the result but is too large for `to_dict`.
BULKY = {"bulky": True}


def worst_verdict(*verdicts: Verdict) -> Verdict:
    """One sound disagreement decides; agreement needs every part to agree."""
    if "disagree" in verdicts:
        return "disagree"
    return "agree" if verdicts and "inconclusive" not in verdicts else "inconclusive"


def plain(value: Any) -> Any:
    """Convert to what JSON holds. A number that is not finite becomes None."""
    if hasattr(value, "to_plain"):
        return value.to_plain()
    if dataclasses.is_dataclass(value):
        shown = (field for field in dataclasses.fields(value) if not field.metadata.get("bulky"))
        return {field.name: plain(getattr(value, field.name)) for field in shown}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A frozen record of one run.

    Fields hold only text, numbers, None, tuples, dicts with text keys, NumPy arrays, DAGs and
    dataclasses of these, so that every result can be saved. Subclasses pass `repr=False`.
    """

    kind: ClassVar[str]

    prior: dict[str, Any]
    rows: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"schema": f"bnppl.{self.kind}/{SCHEMA_VERSION}", **plain(self)}

    def summary(self) -> str:
        """The text that the command prints."""
        raise NotImplementedError

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        """Plots, tables and draws saved beside the result: file name to a writer of that file."""
        return {}

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the result and its attachments. `bnppl.load` reads it back."""
        from bnppl.storage import save

        save(self, directory)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from bnppl.pages.notebook import notebook_html

        return notebook_html(self)
