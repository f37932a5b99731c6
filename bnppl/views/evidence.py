"""The evidence of a NumPyro model."""

from typing import Any

from bnppl.core.text import columns, paragraph
from bnppl.core.withholding import Withheld
from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.evidence import Evidence
from bnppl.views import missable_mode


def summary(result: Evidence) -> str:
    value = f"log evidence {result.log_evidence:.4f} ± {result.se:.4f} ({result.method})"
    rows = [
        (name, f"{own['log_evidence']:.4f}", f"± {own['se']:.4f}", "failed" * bool(own["problems"]))
        for name, own in result.estimates.items()
    ]
    return qualified(result, value, columns(rows, "<><<") if len(rows) > 1 else "")


def qualified(result: Any, answer: str, table: str = "") -> str:
    """An answer from sampling, with what failed, what could have been missed, and the notes."""
    doubt = "" if result.sound else f"; FAILED DIAGNOSTICS: {'; '.join(result.problems)}"
    remarks = filter(None, [missable_mode(result.resolution), *result.notes])
    return "\n".join(filter(None, [answer + doubt, table, *map(paragraph, remarks)]))


def tables(result: Evidence) -> dict[str, Any]:
    names = ("method", "log_evidence", "se", "sound")
    row = {name: getattr(result, name) for name in names} | result.diagnostics
    return {"evidence": [row | {"resolution": result.resolution}]}


def draws(result: Evidence) -> PosteriorDraws | None:
    kept = {name: site for name, site in result.draws.items() if not isinstance(site, Withheld)}
    if not result.draws or result.diverging is None:
        return None
    return PosteriorDraws(kept, {}, {}, result.diverging, result.log_likelihood)
