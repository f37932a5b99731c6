"""A score."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bnppl.core.text import columns, counted, decimals, paragraph, with_error
from bnppl.data.hidden import states_label
from bnppl.scoring.results import Score
from bnppl.views import chance, effects, hidden, part_label


def summary(result: Score) -> str:
    digits, kinds = decimals(result.se) if result.se else 6, result.prior.get("likelihoods", {})
    rows = [("family", "nats", "std. error" * bool(result.se), "likelihood" * bool(kinds))]
    for node, value in result.families.items():
        se = result.family_se.get(node)
        error = f"{se:.{digits + 1}f}" if se else "exact" * bool(result.se)
        label = part_label(result.dag, node)
        rows.append((label, f"{value:.{digits}f}", error, kinds.get(node, "")))
    total = result.log_marginal_likelihood
    shown = with_error(total, result.se) if result.se else f"{total:.6f}"
    approximate = (
        f"{hidden.APPROXIMATIONS[name]} {value:.2f} ({value - total:+.2f})"
        for name, value in result.approximations.items()
    )
    parts = (
        _state_counts(result),
        f"log marginal likelihood  {shown}\n"
        + f"approximations: {', '.join(approximate)}\n" * bool(result.approximations)
        + f"{counted(result.rows, 'row')}; {result.prior['summary']}",
        columns(rows, "<>><"),
        effects.table_text(result.effects),
        hidden.text(result.hidden),
    )
    return "\n\n".join(filter(None, parts))


def headline(result: Score) -> str:
    if not result.state_counts:
        return summary(result).split("\n")[0]
    best, second, *_ = sorted(result.state_counts, key=lambda own: -own.log_marginal_likelihood)
    lead, se = (
        best.log_marginal_likelihood - second.log_marginal_likelihood,
        math.hypot(best.se, second.se),
    )
    first, other = states_label(best.states), states_label(second.states)
    if lead <= 1e-6 + 3 * se:
        return f"{first} and {other} tie{', within their standard errors' if se else ''}."
    factor = with_error(lead, se, 2) if se else f"{lead:.2f}"
    winner = f"{first} is the most probable of those tried."
    return f"{winner} Its log Bayes factor against {other} is {factor}."


def _state_counts(result: Score) -> str:
    if not result.state_counts:
        return ""
    rows = [("states", "probability", "log marginal likelihood", *hidden.APPROXIMATIONS.values())]
    for own in result.state_counts:
        value = with_error(own.log_marginal_likelihood, own.se, 3)
        approximate = (
            f"{own.approximations[n]:.2f}" if n in own.approximations else "-"
            for n in hidden.APPROXIMATIONS
        )
        rows.append((states_label(own.states), chance(own.probability), value, *approximate))
    best = states_label(max(result.state_counts, key=lambda own: own.probability).states)
    return f"{paragraph(headline(result))}\n{columns(rows, '<>>>>')}\n\nWith {best}:"


def tables(result: Score) -> dict[str, Any]:
    families = {"family": list(result.families), "score": list(result.families.values())}
    families |= {"se": list(result.family_se.values())} if result.se else {}
    counts = [
        {**vars(own), "states": states_label(own.states), **own.approximations}
        for own in result.state_counts
    ]
    compared = {
        "state_counts": [{k: v for k, v in own.items() if k != "approximations"} for own in counts]
    }
    return {
        "families": families,
        **effects.tables(result.effects),
        **(compared if counts else {}),
        **hidden.tables(result.hidden),
    }


def files(result: Score) -> Mapping[str, Callable[[Path], object]]:
    if result.posterior is not None:
        return result.posterior.attachments()
    return {"dag.txt": result.dag.save, "dag.dot": result.dag.save}
