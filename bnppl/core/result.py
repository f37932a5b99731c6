"""What every result shares."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from bnppl.core.withholding import withheld_in, without_rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Verdict = Literal["agree", "disagree", "inconclusive"]

SCHEMA_VERSION = 1
# Field metadata: the value is saved with the result but is too large for `to_dict`.
BULKY = {"bulky": True}


def worst_verdict(*verdicts: Verdict) -> Verdict:
    """One disagreement decides; agreement needs every part to agree."""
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


def arc_record(record: Any) -> dict[str, Any]:
    """The JSON of a record about an arc, whose `tail` and `head` become from and to."""
    rest = {name: value for name, value in vars(record).items() if name not in ("tail", "head")}
    return plain({"from": record.tail, "to": record.head, **rest})


class Result:
    """A frozen record of one run. Every kind of result has the methods below.

    Fields hold only text, numbers, None, tuples, dicts with text keys, NumPy arrays, DAGs and the
    records of `core.records`, so that every result can be saved. Subclasses pass `repr=False`.
    """

    kind: ClassVar[str]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that the command prints as JSON."""
        return {"schema": f"bnppl.{self.kind}/{SCHEMA_VERSION}", **plain(self)}

    @cached_property
    def headline(self) -> str:
        """The answer in a sentence or two."""
        return _views().headline(self)

    def summary(self) -> str:
        """The text that the command prints."""
        return _views().summary(self)

    def frames(self) -> dict[str, pd.DataFrame]:
        """The result's tables by name, the main one first."""
        return _views().frames(self)

    def to_frame(self) -> pd.DataFrame:
        """The first table of `frames`."""
        return next(iter(self.frames().values()))

    def figures(self) -> dict[str, Figure]:
        """The result's plots by name. Some kinds have none."""
        return _views().figures(self)

    def to_arviz(self) -> Any:
        """Posterior draws and log likelihoods: InferenceData in ArviZ 0.x, a DataTree in 1.x."""
        return _views().to_arviz(self)

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, keep_rows: bool = False
    ) -> str:
        """The result as a web page, which is also written to `path` if one is given.

        It shows no value of a single row unless `keep_rows`, and replaces only a page of bnppl's.
        """
        return _views().to_html(self.for_writing(keep_rows), path)

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        """The plots, tables and draws that it holds: a writer for each file name."""
        return _views().attachments(self)

    def save(self, directory: str | os.PathLike[str], *, keep_rows: bool = False) -> None:
        """Write the result and its attachments. `bnppl.load` reads it back.

        No file holds a value of a single row unless `keep_rows`.
        """
        _views().save(self, directory, keep_rows)

    def for_writing(self, keep_rows: bool = False) -> Self:
        """The result as it is saved: without the values of single rows, unless `keep_rows`."""
        if not keep_rows:
            return self._without_rows
        for withheld in withheld_in(self):
            withheld.refuse()
        return self

    @cached_property
    def _without_rows(self) -> Self:
        """Kept, so that a page which is both saved and written is drawn once."""
        return without_rows(self)

    def _view(self) -> Any:
        return _views().view_of(self)

    def __repr__(self) -> str:
        return _views().with_notes(self)

    def _repr_html_(self) -> str:
        return _views().notebook_html(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TableResult(Result):
    """A result about so many `rows` of a table, with every resolved value of the `prior`."""

    prior: dict[str, Any]
    rows: int
    warnings: tuple[str, ...] = ()  # the notes that are said before the result
    notes: tuple[str, ...]
    command: str | None = dataclasses.field(default=None, metadata=BULKY)  # if one made it
    chosen: str = ""  # what the user left unsaid, as the options that state it

    @property
    def problems(self) -> tuple[str, ...]:
        """Failed diagnostics that are shown as warnings, beside `warnings`."""
        return ()


def json_text(result: Result, *, ensure_ascii: bool = True) -> str:
    """The JSON of `to_dict`, as it is printed and saved."""
    return json.dumps(result.to_dict(), indent=2, ensure_ascii=ensure_ascii, allow_nan=False)


def _views() -> Any:
    """The one import that goes upwards: results are drawn by code that knows every kind."""
    from bnppl.views import dispatch

    return dispatch
