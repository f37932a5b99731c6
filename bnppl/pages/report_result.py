"""The result of `bnppl.report`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnppl.errors import InputError
from bnppl.files import write_text
from bnppl.folders import require_writable
from bnppl.graph.dag import Arc
from bnppl.pages.answers import Answer, three_answers
from bnppl.pages.wording import sentence
from bnppl.result import BULKY, Result, Verdict, plain
from bnppl.text import counted, paragraph

if TYPE_CHECKING:
    from bnppl.checks.check_result import Check
    from bnppl.criticism.findings import Assumptions
    from bnppl.sweeps.results import Sensitivity


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Report(Result):
    """A check, a sensitivity analysis and the assumption checks, of one table, DAG and prior."""

    kind = "report"

    source: str
    data_sha256: str
    seed: int
    quick: bool
    versions: dict[str, str]
    command: str | None  # None if the report was put together from results saved earlier
    # The arcs that point the other way in some equivalent DAG; None if that is not known.
    reversible: tuple[Arc, ...] | None
    not_run: dict[str, str]  # why a part is None
    check: Check = field(metadata=BULKY)
    sensitivity: Sensitivity | None = field(metadata=BULKY)
    assumptions: Assumptions | None = field(metadata=BULKY)

    @property
    def verdict(self) -> Verdict:
        """The check's."""
        return self.check.verdict

    @property
    def answers(self) -> dict[str, Answer]:
        return three_answers(self)

    @property
    def title(self) -> str:
        """The file's name, without the directory and quotes that messages give it."""
        quoted = re.fullmatch(r"""(['"])(?:.*[/\\])?(.+)\1""", self.source)
        return quoted[2] if quoted else sentence(self.source).replace("Example:", "Example: ")

    @property
    def subject(self) -> str:
        dag = self.check.dag
        sizes = (self.rows, "row"), (len(dag.nodes), "variable"), (len(dag.arcs), "arc")
        text = f"{', '.join(counted(*size) for size in sizes)}. Prior: {self.prior['summary']}."
        return f"{text} A quick run, with less sampling." if self.quick else text

    def to_dict(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in self.answers}
        return {
            **super().to_dict(),
            "verdict": self.verdict,
            "log_marginal_likelihood": plain(self.check.log_marginal_likelihood),
            "answers": plain(self.answers),
            **{name: part and part.to_dict() for name, part in parts.items()},
        }

    def summary(self) -> str:
        answers = (
            f"{answer.question}\n{paragraph(f'  {answer.short} {answer.detail}', '  ')}"
            for answer in self.answers.values()
        )
        return "\n\n".join([*answers, paragraph(f"{self.title}. {self.subject}")])

    @cached_property
    def _page(self) -> str:
        from bnppl.pages.page import render

        return render(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The page, which is also written to `path` if one is given."""
        if path is not None:
            require_page_path(path)
            write_text(path, self._page)
        return self._page

    def attachments(self) -> Mapping[str, Callable[[Path], object]]:
        return {"report.html": self.to_html}

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and the notebook's apart.
        frame = 'title="bnppl report" style="width:100%;height:42rem;border:1px solid #d9dee3"'
        page = self._page.replace('href="#', 'href="about:srcdoc#')
        return f'<div><iframe sandbox {frame} srcdoc="{escape(page)}"></iframe></div>'


def require_page_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot take the page. The suffix keeps a data file from being hit."""
    page = Path(path)
    if page.suffix.lower() not in (".html", ".htm") or os.path.isdir(page):
        raise InputError(
            f"--out must name a file that ends in .html; got {str(page)!r}. "
            "To keep the results in a directory, use --save."
        )
    require_writable(page.parent, page)
