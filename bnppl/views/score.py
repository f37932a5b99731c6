"""A score."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bnppl.core.text import columns, counted, decimals, family_label, with_error
from bnppl.scoring.score import Score
from bnppl.views import effects


def summary(result: Score) -> str:
    digits, kinds = decimals(result.se) if result.se else 6, result.prior.get("likelihoods", {})
    rows = [("family", "nats", "std. error" * bool(result.se), "likelihood" * bool(kinds))]
    for node, value in result.families.items():
        se = result.family_se.get(node)
        error = f"{se:.{digits + 1}f}" if se else "exact" * bool(result.se)
        label = family_label(node, result.dag.parents(node))
        rows.append((label, f"{value:.{digits}f}", error, kinds.get(node, "")))
    total = result.log_marginal_likelihood
    shown = with_error(total, result.se) if result.se else f"{total:.6f}"
    parts = (
        f"log marginal likelihood  {shown}\n"
        f"{counted(result.rows, 'row')}; {result.prior['summary']}",
        columns(rows, "<>><"),
        effects.table_text(result.effects),
    )
    return "\n\n".join(filter(None, parts))


def tables(result: Score) -> dict[str, Any]:
    families = {"family": list(result.families), "score": list(result.families.values())}
    families |= {"se": list(result.family_se.values())} if result.se else {}
    return {"families": families, **effects.tables(result.effects)}


def files(result: Score) -> Mapping[str, Callable[[Path], object]]:
    if result.posterior is not None:
        return result.posterior.attachments()
    return {"dag.txt": result.dag.save, "dag.dot": result.dag.save}
