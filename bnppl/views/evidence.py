"""The evidence of a NumPyro model."""

from typing import Any

from bnppl.samplers.arviz_compat import PosteriorDraws
from bnppl.samplers.evidence import Evidence


def summary(result: Evidence) -> str:
    doubt = "" if result.sound else f"; FAILED DIAGNOSTICS: {'; '.join(result.problems)}"
    return f"log evidence {result.log_evidence:.4f} ± {result.se:.4f} ({result.method}){doubt}"


def tables(result: Evidence) -> dict[str, Any]:
    names = ("method", "log_evidence", "se", "sound")
    return {"evidence": [{name: getattr(result, name) for name in names} | result.diagnostics]}


def draws(result: Evidence) -> PosteriorDraws | None:
    if not result.draws or result.diverging is None:
        return None
    return PosteriorDraws(result.draws, {}, {}, result.diverging)
