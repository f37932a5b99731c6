"""What the methods of a result call. A kind's views load on first use, and no others with them."""

from __future__ import annotations

import importlib
import os
import warnings
from collections.abc import Iterable
from functools import partial
from html import escape
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn

from bnppl.core.errors import InputError
from bnppl.core.files import write_text
from bnppl.core.result import Result
from bnppl.core.text import paragraph
from bnppl.core.withholding import Withheld

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from bnppl.io.folders import Writer


def view_of(result: Result) -> ModuleType:
    return importlib.import_module(f"bnppl.views.{result.kind}")


def opening(result: Result) -> str:
    """The warnings, with which the summary starts."""
    return "".join(
        f"{paragraph(f'WARNING: {text}')}\n\n" for text in getattr(result, "warnings", ())
    )


def other_notes(result: Result) -> list[str]:
    return [note for note in result.notes if note not in getattr(result, "warnings", ())]


def summary(result: Result) -> str:
    text = opening(result) + view_of(result).summary(result)
    return f"{text}\n\n{line}" if (line := choice_line(result)) else text


def choice_line(result: Result) -> str:
    """It is never wrapped, so that it can be pasted."""
    chosen = getattr(result, "chosen", "")
    return f"Chosen for this table: {chosen}" if chosen else ""


def note_lines(notes: Iterable[str]) -> list[str]:
    return [paragraph(f"note: {note}", "      ") for note in notes]


def with_notes(result: Result) -> str:
    """All that the command prints, on both of its streams."""
    first, notes = opening(result), note_lines(other_notes(result))
    return first + "\n".join([*notes, result.summary().removeprefix(first)])


def headline(result: Result) -> str:
    view = view_of(result)
    return (
        view.headline(result) if hasattr(view, "headline") else view.summary(result).split("\n")[0]
    )


class _Frames(dict[str, "pd.DataFrame"]):
    """Tables by name. Asking for one that was withheld says how to get it."""

    withheld: dict[str, Withheld]

    def __missing__(self, name: str) -> NoReturn:
        self.withheld[name].refuse()


def frames(result: Result) -> dict[str, pd.DataFrame]:
    import pandas as pd

    tables = view_of(result).tables(result)
    withheld = {name: table for name, table in tables.items() if isinstance(table, Withheld)}
    kept = _Frames({name: pd.DataFrame(tables[name]) for name in tables if name not in withheld})
    kept.withheld = withheld
    return kept


def figures(result: Result) -> dict[str, Figure]:
    if hasattr(view := view_of(result), "figures"):
        return view.figures(result)
    module = f"bnppl.views.figures.{result.kind}"
    return importlib.import_module(module).figures(result) if find_spec(module) else {}


def to_arviz(result: Result, for_file: bool = False) -> Any:
    if (draws := _draws(result)) is None:
        raise InputError(
            f"This {result.kind} result has no posterior draws. They come from `bnppl.check` and "
            "`bnppl.evidence`, when the sampler finishes."
        )
    if isinstance(draws.log_likelihood, Withheld) and not for_file:
        # The draws are still of use, and ArviZ's own error for `loo` names no remedy.
        warnings.warn(str(draws.log_likelihood), stacklevel=3)
    return draws.to_arviz(for_file or result.kind != "evidence")


def _draws(result: Result) -> Any:
    view = view_of(result)
    return view.draws(result) if hasattr(view, "draws") else None


def to_html(result: Result, path: str | os.PathLike[str] | None) -> str:
    from bnppl.io.pages import require_page_path

    if path is not None:
        require_page_path(path)
    page = getattr(view_of(result), "page", summary_page)(result)
    if path is not None:
        write_text(path, page)
    return page


def notebook_html(result: Result) -> str:
    return framed(result.to_html()) if hasattr(view_of(result), "page") else summary_html(result)


def save(result: Result, directory: str | os.PathLike[str], keep_rows: bool) -> None:
    from bnppl.io import storage

    storage.save(result, directory, keep_rows=keep_rows)


def attachments(result: Result) -> dict[str, Writer]:
    from bnppl.io.sheets import write_csv

    view = view_of(result)
    if hasattr(view, "page"):  # it holds the plots and tables
        return {f"{result.kind}.html": partial(to_html, result)}
    files: dict[str, Writer] = {}
    for name, figure in result.figures().items():
        from bnppl.views.figures.style import save_figure

        files[f"{name}.png"] = partial(save_figure, figure)
    tables = {name: frame for name, frame in result.frames().items() if len(frame.columns)}
    files |= {f"{name}.csv": partial(write_csv, frame) for name, frame in tables.items()}
    if _draws(result) is not None:
        files["draws.nc"] = lambda to: to_arviz(result, True).to_netcdf(str(to), engine="h5netcdf")
    return files | (view.files(result) if hasattr(view, "files") else {})


_BORDERS = {"agree": "#009e73", "disagree": "#d55e00", "inconclusive": "#e69f00"}


def summary_html(result: Result) -> str:
    """The summary, then the notes. It inherits the notebook's colours, light or dark."""
    border = _BORDERS.get(getattr(result, "verdict", ""), "#7b8794")
    answer, _, rest = result.summary().partition("\n")
    notes = "".join(f"<li>{escape(note)}</li>" for note in other_notes(result))
    # The two classes keep MathJax from reading a label's dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {border};padding:.2em .9em">'
        f'<pre style="margin:0;overflow-x:auto;white-space:pre;background:none">'
        f"<strong>{escape(answer)}</strong>\n{escape(rest)}</pre>"
        + (f'<ul style="margin:.6em 0 0;font-size:90%">{notes}</ul>' if notes else "")
        + "</div>"
    )


def summary_page(result: Result) -> str:
    head = f'<!doctype html>\n<meta charset="utf-8">\n<title>bnppl {result.kind}</title>\n'
    return head + summary_html(result) + "\n"


def framed(page: str) -> str:
    """A frame keeps a page's styles and the notebook's apart."""
    frame = 'title="bnppl report" style="width:100%;height:42rem;border:1px solid #d9dee3"'
    page = page.replace('href="#', 'href="about:srcdoc#')
    return f'<div><iframe sandbox {frame} srcdoc="{escape(page)}"></iframe></div>'
