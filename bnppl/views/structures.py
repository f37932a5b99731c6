"""A posterior over structures."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bnppl.core.result import plain
from bnppl.core.text import columns, counted, joined, paragraph
from bnppl.graph import CPDAG, Arc
from bnppl.graph.equivalence import change
from bnppl.search.convergence import shown_rhat
from bnppl.search.results import StructureClass, Structures, probabilities
from bnppl.views import by_column, chance, effects
from bnppl.views.links import is_among

_CLASSES_SHOWN, _PAIRS_SHOWN, _ROWS_SHOWN = 5, 15, 5
_SURE, _SURE_SHOWN = 0.95, 40
# Before any data, a uniform prior joins two variables with a probability of up to 2/3.
_PROBABLE = 0.75


def headline(result: Structures) -> str:
    best = result.best
    among = f" of {result.structures_allowed:,}" if result.structures_allowed else ""
    opening = f"The best structure{among}"
    if not result.best_is_proven:
        opening = "The best structure that the search found (a better one may exist)"
    odds = class_probability(result, best)
    advice = ", so rely on the arc probabilities" * (not resolved(result, best))
    return (
        f"{nothing_found(result)} {opening} has {counted(len(best.dag.arcs), 'arc')}. "
        f"Its class of {counted(best.size, 'DAG')} {odds}{advice}."
    ).lstrip()


def nothing_found(result: Structures) -> str:
    """A sentence, if the best DAG is empty and no adjacency is probable."""
    chances = probabilities(result.adjacencies).values()
    failed = result.diagnostics and result.diagnostics.problems
    if result.best.dag.arcs or failed or not chances or max(chances) >= _PROBABLE:
        return ""
    only_tables = "alpha_mu" not in result.prior and "likelihoods" not in result.prior
    unseen = "" if only_tables else " Curves and interactions that the model lacks cannot show."
    return (
        "The data found nothing: no dependence stands out, and the likeliest adjacency has "
        f"probability {chance(max(chances))}. Weak data leave such probabilities near their prior, "
        f"so they show neither an arc nor independence.{unseen}"
    )


def resolved(result: Structures, found: StructureClass) -> bool:
    return result.diagnostics is None or result.diagnostics.resolves(found.probability)


def class_probability(result: Structures, found: StructureClass) -> str:
    if not resolved(result, found):
        return "was drawn too rarely to estimate"
    if found.estimated:
        return f"has posterior probability about {found.probability:.2g}"
    return f"has posterior probability {chance(found.probability)}"


def against_best(result: Structures, found: StructureClass) -> str:
    """How the best structure differs from a class that is not its own."""
    best = result.best
    before, after = (CPDAG(own.dag.nodes, own.arcs, own.edges) for own in (found, best))
    gap = best.log_marginal_likelihood - found.log_marginal_likelihood
    gap += best.log_structure_prior - found.log_structure_prior
    lead = f", and its log posterior is {gap:,.1f} higher" if gap >= 0.05 else ""
    which = "best structure" if result.best_is_proven else "best structure found"
    return f"Compared with this DAG, the {which} {change(before, after)}{lead}."


def _given(result: Structures) -> str:
    if (found := result.given) is None:
        return ""
    if not found.change:
        return "The given DAG is in that class."
    size, odds = counted(found.size, "DAG"), class_probability(result, found)
    return paragraph(f"The given DAG's class of {size} {odds}. {against_best(result, found)}")


def summary(result: Structures) -> str:
    problems = result.diagnostics.problems if result.diagnostics else ()
    undirected = set(result.directions_from_form)
    constant = f"+ constant; {result.structure_prior['summary']}"
    error = f"± {result.best.se:.1g}" if result.best.se else ""
    scores = [
        ("log marginal likelihood", _score(result.best), error),
        ("log structure prior", f"{result.best.log_structure_prior:.3f}", constant),
    ]
    parts = [
        *(paragraph(f"WARNING: {problem}") for problem in problems),
        f"{paragraph(result.headline)}\n{result.best.dag}",
        paragraph(directions([a for a in result.best.dag.arcs if is_among(a, undirected)])),
        f"{columns(scores, '<><')}\n"
        + paragraph(f"{counted(result.rows, 'row')}; {result.prior['summary']}; {_how(result)}"),
        _given(result),
        _class_table(result),
        _pair_table(result),
        effects.table_text(
            result.effects, "Effects in the best structure, which these data chose", undirected
        ),
        _approximation(result),
        _prediction_table(result),
    ]
    return "\n\n".join(filter(None, parts))


def _how(result: Structures) -> str:
    if (run := result.diagnostics) is None:
        return "summed exactly over DAGs" if result.approximation else "exact"
    chains = (
        f"{run.chains} chains of {run.draws:,} draws, largest R-hat {shown_rhat(run.max_rhat)}, "
        f"ESS ≥ {run.min_ess:.0f}"
    )
    if run.searches_agreeing is None:
        se = max((link.se for link in (*result.arcs, *result.adjacencies)), default=0)
        return (
            f"MCMC over DAGs and missing cells, {chains}; the largest standard error of an arc's "
            f"probability is {se:.3f}"
        )
    return f"MCMC, {chains}; {run.searches_agreeing} of {run.chains} searches reached this score"


def _score(found: StructureClass) -> str:
    score = found.log_marginal_likelihood
    return f"{score:.3f}" if math.isfinite(score) else "unknown"


def _class_table(result: Structures) -> str:
    shown = result.classes[:_CLASSES_SHOWN]
    if not shown:
        return "No class was drawn often enough to rank: the posterior is spread over very many."
    title = "top classes" if result.classes_proven >= len(shown) else "top classes found"
    rows = []
    for found in shown:
        share = f"~{found.probability:.3f}" if found.estimated else chance(found.probability)
        label = found.change or "the best structure's"
        rows.append((share, f"{found.size:,}", _score(found), label))
    return columns([("probability", "DAGs", "score", title), *rows], ">>><", wrap=3)


def _pair_table(result: Structures) -> str:
    arcs, adjacent = probabilities(result.arcs), probabilities(result.adjacencies)
    title = f"{result.expected_arcs:.1f} arcs are expected."
    if barred := len(result.arcs) - len(arcs):
        title = f"{barred:,} of the {len(result.arcs):,} possible arcs are not allowed. {title}"
    cells = {arc: f"{probability:.3f}" for arc, probability in arcs.items()}
    undirected = {way for arc in result.directions_from_form for way in (arc, arc[::-1])}
    cells |= dict.fromkeys(undirected, "—")
    arcs |= dict.fromkeys(undirected, 0.0)  # neither direction is ever sure, or listed first
    pairs = [pair for pair in adjacent if adjacent[pair] >= 0.01]
    if len(pairs) > _PAIRS_SHOWN:

        def doubt(pair: Arc) -> float:
            """The probability that the pair's likeliest relation is wrong."""
            return 1 - max(arcs.get(pair, 0), arcs.get(pair[::-1], 0), 1 - adjacent[pair])

        if sure := ["→".join(arc) for arc in arcs if arcs[arc] > _SURE]:
            title += f" These are above {_SURE}: {joined(sure, _SURE_SHOWN)}."
        if turning := [p for p in pairs if adjacent[p] > _SURE and doubt(p) >= 1 - _SURE]:
            links = joined(["—".join(pair) for pair in turning], _SURE_SHOWN)
            title += f" These are adjacent above {_SURE}, in an uncertain direction: {links}."
        pairs = [pair for pair in pairs if adjacent[pair] <= _SURE]
        pairs.sort(key=lambda pair: abs(adjacent[pair] - 0.5))
        if pairs:
            title += f" The adjacency of {counted(len(pairs), 'more pair')} is between 0.01 and "
            title += f"{_SURE}, the least certain first:"
        pairs = pairs[:_PAIRS_SHOWN]
    rows = []
    for pair in pairs:
        a, b = max(pair, pair[::-1], key=lambda arc: round(arcs.get(arc, 0), 6))
        forth, back = (cells.get(arc, "not allowed") for arc in ((a, b), (b, a)))
        rows.append((a, b, f"{adjacent[pair]:.3f}", forth, back))
    table = columns([("A", "B", "adjacent", "A→B", "B→A"), *rows], "<<>>>")
    if any(row[:2] in undirected for row in rows):
        table += "\n—: undirected, since only the form of the likelihoods would set a direction."
    return f"{paragraph(title)}\n{table}" if rows else paragraph(title)


def directions(from_form: Sequence[Arc]) -> str:
    if not from_form:
        return ""
    edges = joined(["—".join(arc) for arc in from_form], 12)
    return (
        f"Undirected: {edges}. Only the form of the likelihoods would set a direction there, and "
        "the reverse states the same independences."
    )


def _approximation(result: Structures) -> str:
    if (found := result.approximation) is None:
        return ""
    share = math.ceil(1000 * found.uncorrected_share) / 1000
    return paragraph(
        f"Of {found.families:,} Laplace approximations, importance sampling corrected "
        f"{found.corrected:,}, by at most {found.largest_correction:.2g} nats. The rest hold at "
        f"most {share:.1%} of a node's posterior. The largest standard error of "
        f"an arc's probability is {max((arc.se for arc in result.arcs), default=0):.1g}."
    )


def _prediction_table(result: Structures) -> str:
    if result.prediction is None:
        return ""
    shown = list(result.prediction.columns.items())[:8]
    cells = [[name, *map(_cell, values[:_ROWS_SHOWN])] for name, values in shown]
    rows = len(shown[0][1])
    rest = " The JSON and the saved tables have them all." if rows > _ROWS_SHOWN else ""
    return (
        f"Predictions for {counted(rows, 'new row')}, averaged over "
        f"{counted(result.prediction.structures, 'structure')}.{rest}\n"
        + columns(list(zip(*cells, strict=True)), ">" * len(cells))
    )


def _cell(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def tables(result: Structures) -> dict[str, Any]:
    link = ("from", "to", "probability", "se", "allowed")
    scalars = [name for name in vars(result.best) if name not in ("arcs", "edges")]
    return {
        "arcs": by_column(plain(result.arcs), link),
        "adjacencies": by_column(plain(result.adjacencies), link),
        "classes": by_column(plain(result.classes), scalars),
        **effects.tables(result.effects),
        **({"predictions": result.prediction.columns} if result.prediction else {}),
    }


def files(result: Structures) -> dict[str, Callable[[Path], object]]:
    return dict.fromkeys(("best.txt", "best.dot"), result.best.dag.save)
