"""A score."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bnppl.core.text import columns, counted, family_label
from bnppl.scoring.score import Score


def summary(result: Score) -> str:
    rows = [
        (family_label(n, result.dag.parents(n)), f"{v:.6f}") for n, v in result.families.items()
    ]
    return (
        f"log marginal likelihood  {result.log_marginal_likelihood:.6f}\n"
        f"{counted(result.rows, 'row')}; {result.prior['summary']}\n\n"
        + columns([("family", "nats"), *rows], "<>")
    )


def tables(result: Score) -> dict[str, Any]:
    return {"families": {"family": list(result.families), "score": list(result.families.values())}}


def files(result: Score) -> Mapping[str, Callable[[Path], object]]:
    if result.posterior is not None:
        return result.posterior.attachments()
    return {"dag.txt": result.dag.save, "dag.dot": result.dag.save}
