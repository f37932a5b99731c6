"""A sensitivity result in words."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bnppl.core.result import BULKY, plain
from bnppl.core.text import columns, counted, joined, paragraph, with_error
from bnppl.graph import Arc
from bnppl.likelihoods.hyperparameters import SYMBOLS
from bnppl.search.comparison import only_in
from bnppl.sweeps import results
from bnppl.sweeps.wording import axis_value, on_reference_line
from bnppl.views import worst_case
from bnppl.views.links import form_directs, is_among, link

_MAX_ROWS = 8
_UNIFORM = "uniform over DAGs"
_NO_SHIFT = 1e-6


def without_mirrors(flips: Sequence[results.Flip]) -> list[results.Flip]:
    """Adding A→B and adding B→A often give equivalent DAGs, and so one flip twice."""
    first: dict[Any, results.Flip] = {}
    for flip in flips:
        first.setdefault((frozenset(flip.arc or (flip.before,)), f"{flip.at:.5g}"), flip)
    return list(first.values())


def by_adjacency(result: results.Sensitivity) -> results.Sensitivity:
    """The result as it is shown, where the likelihoods' form can set a direction.

    A pair that the winner's class does not direct gets one curve, the probability of its adjacency.
    """
    if result.question != "winner" or not form_directs(result.prior):
        return result
    directed = set(result.dag.arcs) - set(result.undirected)
    columns: dict[Any, list[int]] = {}
    for index, arc in enumerate(result.arcs):
        ends = arc.tail, arc.head
        columns.setdefault(ends if is_among(ends, directed) else frozenset(ends), []).append(index)
    arcs, curves, undirected = [], [], list[Arc]()
    for key, indices in columns.items():
        ways = [result.arcs[index] for index in indices]
        shown, curve = max(ways, key=lambda way: way.present), result.values[:, indices].sum(axis=1)
        if isinstance(key, frozenset):
            value = sum(way.value for way in ways)
            low, high = float(min(value, *curve)), float(max(value, *curve))
            shown = replace(shown, value=value, low=low, high=high)
            undirected.append((shown.tail, shown.head))
        arcs.append(shown)
        curves.append(curve)
    values = np.column_stack(curves) if curves else result.values
    return replace(result, arcs=tuple(arcs), values=values, undirected=tuple(undirected))


def arc_label(result: results.Sensitivity, arc: results.ArcFinding, space: str = "") -> str:
    """An edge, if the arc's direction rests on the likelihoods' form."""
    # An absent arc of a DAG is tried both ways round, and only the arrow tells the trials apart.
    trial = result.question == "arcs" and not arc.present
    undirected = result.undirected if form_directs(result.prior) and not trial else ()
    return link((arc.tail, arc.head), undirected, space)


def summary(result: results.Sensitivity) -> str:
    warnings = {
        "disagree": "WARNING: sampling contradicts the closed form. Do not rely on what follows.",
        "inconclusive": "WARNING: sampling could not confirm what follows; the end says why.",
    }
    parts = [
        warnings.get(result.verdict or "agree", ""),
        paragraph(result.headline),
        _setting(result),
        paragraph(odds_caveat(result)),
        worst_case.text(result.worst_case) if result.worst_case else "",
        _flips(result),
        _arcs(by_adjacency(result)),
        _lines(text for p in result.parameters for text in optimum_and_integral(result, p)),
        _derivatives(result),
        _units(result),
        _verification(result),
    ]
    return "\n\n".join(filter(None, parts))


def _lines(sentences: Iterable[str]) -> str:
    return "\n".join(paragraph(text, "  ") for text in sentences)


def reference_prior(result: results.Sensitivity) -> str:
    return " and ".join(f"{p.symbol} = {axis_value(p.reference, p)}" for p in result.parameters)


def _setting(result: results.Sensitivity) -> str:
    lines = [paragraph(f"At {reference_prior(result)}, {result.conclusion}.")]
    if result.versus is not None:
        factors = [point["log_bayes_factor"] for point in result.grid]
        lines += [
            f"On the grid it runs from {min(factors):.4g} to {max(factors):.4g}.",
            f"first   {result.dag}",
            f"second  {result.versus}",
            *map(paragraph, differing_arcs(result)),
        ]
    setting = f"{counted(result.rows, 'row')}; {result.prior['summary']}"
    structure_prior = result.structure_prior["summary"]
    if result.question == "winner" or structure_prior != _UNIFORM:
        setting += f"; structure prior {structure_prior}"
    setting += f"; scores have a standard error of about {result.se:.1g}" if result.se else ""
    if result.log_prior_odds:
        setting += f" (log prior odds {result.log_prior_odds:.4g}, not part of the Bayes factor)"
    return "\n".join([*lines, paragraph(setting)])


def differing_arcs(result: results.Sensitivity) -> list[str]:
    assert result.versus is not None
    pairs = {"first": (result.dag, result.versus), "second": (result.versus, result.dag)}
    arcs = {name: ["→".join(arc) for arc in only_in(*pair)] for name, pair in pairs.items()}
    return [f"Only the {name} has {joined(own, 12)}." for name, own in arcs.items() if own]


def _flips(result: results.Sensitivity) -> str:
    rows, title = [], "as it rises"
    for found in result.parameters:
        own = without_mirrors(on_reference_line(result.flips, found, result.parameters))
        below = sum(flip.at < found.reference for flip in own)
        most = _MAX_ROWS // len(result.parameters)
        start = max(0, min(below - most // 2, len(own) - most))
        for flip in own[start : start + most]:
            at = f"{found.symbol} = {axis_value(flip.at, found)}"
            rows.append((at + f" ± {flip.se:.1g}" * bool(flip.se), flip.change))
    if len(rows) < len(result.flips):
        title += f" ({len(rows)} near the reference prior, of {len(result.flips):,} flips)"
    return columns([("flip at", title), *rows], "<<", wrap=1) if rows else ""


def _arcs(result: results.Sensitivity) -> str:
    if not result.arcs:
        return ""
    own = [arc for arc in result.arcs if arc.present]
    fragile = [arc for arc in result.arcs if not arc.robust]
    label = {(arc.tail, arc.head): arc.label for arc in result.arcs}
    label |= {arc: "—".join(arc) for arc in result.undirected}
    robust = [label[arc.tail, arc.head] for arc in own if arc.robust and arc.favoured]
    named = f" ({joined(robust, 8)})" if robust else ""
    lines = [f"Robust: {len(robust)} of {counted(len(own), 'arc')}{named}."]
    if result.question == "arcs":
        for text, present in ("Always against", True), ("Absent, yet always favoured", False):
            odd = [a for a in result.arcs if a.robust and a.present == present != a.favoured]
            if odd:
                odd.sort(key=lambda arc: -abs(arc.value))
                lines.append(f"{text}: {joined([arc.label for arc in odd], 6)}.")
    else:
        fragile = _likelier_ways(fragile)
        if turning := sum(arc.status == "direction" for arc in own):
            lines[0] += f" Another {turning} stay in every winner, but not in one direction."
    if not fragile:
        return _lines([*lines, "No arc is fragile."])
    fragile.sort(key=lambda a: (a.status != "fragile", not a.present, a.low - a.high))
    form = "{:.3f}" if result.question == "winner" else "{:.2f}"
    rows = []
    for arc in fragile[:_MAX_ROWS]:
        role = "present" if arc.present else "absent"
        role = "direction only" if arc.status == "direction" else role
        rows.append(
            (arc_label(result, arc), role, *map(form.format, (arc.value, arc.low, arc.high)))
        )
    shown = f" ({len(rows)} of {len(fragile):,})" if len(rows) < len(fragile) else ""
    measure = "probability" if result.question == "winner" else "log Bayes factor"
    header = (f"fragile{shown}", "", measure, "lowest", "highest")
    return f"{_lines(lines)}\n\n{columns([header, *rows], '<<>>>')}"


def _likelier_ways(arcs: Sequence[results.ArcFinding]) -> list[results.ArcFinding]:
    """One arc for each pair of nodes."""
    ranked = sorted(arcs, key=lambda arc: (arc.present, arc.high))
    return list({frozenset((arc.tail, arc.head)): arc for arc in ranked}.values())


def has_undecided_odds(result: results.Sensitivity) -> bool:
    return any(note.endswith(results.UNDECIDED) for note in result.notes)


def arc_cost(result: results.Sensitivity) -> float | None:
    """The log Bayes factor at which an arc's posterior odds are even. None if arcs differ in it."""
    prior = result.structure_prior
    if prior.get("over", "dags") != "dags" or prior.keys() & {"kappa", "beliefs"}:
        return None
    return float(prior.get("penalty", 0.0))


def odds_caveat(result: results.Sensitivity) -> str:
    cost = arc_cost(result)
    if result.question != "arcs" or cost == 0:
        return ""
    if cost is not None:
        return (
            f"The structure prior takes {cost:.3g} nats off for each arc, so “the evidence” means "
            f"the posterior odds, and changes sign where a log Bayes factor passes {cost:.3g}."
        )
    return (
        "The structure prior is not uniform, so “the evidence” and its sign refer to the posterior "
        "odds. The log Bayes factors leave the prior odds out."
    )


def optimum_and_integral(result: results.Sensitivity, found: results.ParameterFinding) -> list[str]:
    """A sentence on the hyperparameter's best value, and one on integrating it out."""
    whose = {"winner": "The", "arcs": "The DAG's", "bayes_factor": "The first DAG's"}
    peak = f"{whose[result.question]} evidence is highest at "
    peak += f"{found.symbol} = {axis_value(found.optimum, found)}"
    peak += ", the end of the range" * found.optimum_at_edge
    if found.optimum_versus is not None:
        peak += f" (the second's at {axis_value(found.optimum_versus, found)})"
    mixed, stands = found.integrated, "the conclusion stands"
    if has_undecided_odds(result):
        stands += ", as far as Monte Carlo error lets one tell"
    outcome = mixed.change or stands
    if mixed.log_bayes_factor is not None:
        outcome += f" (log Bayes factor {mixed.log_bayes_factor:.4g})"
    return [
        f"{peak}; there {found.optimum_change or stands}.",
        f"With {found.symbol} integrated out under a {mixed.hyperprior} hyperprior, {outcome}.",
    ]


def _derivatives(result: results.Sensitivity) -> str:
    last = {"winner": "steepest arc probability", "arcs": "steepest log Bayes factor"}
    # The steepest arc's probability may only be passing to its reverse.
    by_form = result.question == "winner" and form_directs(result.prior)
    title = "" if by_form else last.get(result.question, "log Bayes factor")
    rows = [("derivative in", "log evidence", title)]
    for slope in result.derivatives:
        other = "" if slope.log_bayes_factor is None else f"{slope.log_bayes_factor:+.4g}"
        if by_form:
            other = ""
        elif slope.steepest_arc is not None and slope.steepest is not None:
            other = f"{slope.steepest:+.4g}  {'→'.join(slope.steepest_arc)}"
            other = other if abs(slope.steepest) > _NO_SHIFT else "none moves"
        at = f"{SYMBOLS.get(slope.parameter, slope.parameter)} at {slope.at:g}"
        rows.append((at, f"{slope.log_evidence:+.4g}", other))
    return columns(rows, "<><")


def _units(result: results.Sensitivity) -> str:
    if not result.units:
        return ""
    shift = max(check.largest_shift for check in result.units)
    if shift < _NO_SHIFT:
        return "Centring or rescaling the columns changes nothing under this prior."
    winner = result.question == "winner"
    measure = "the probability of an arc or adjacency" if winner else "a log Bayes factor"
    changed = [check for check in result.units if check.changed]
    lines = [
        f"This prior depends on units: centring or rescaling the columns moves {measure} by up to "
        f"{shift:.3g}{'.' if changed else ', but the conclusion stands.'}",
        *(f"With the columns {check.transformation}, {check.change}." for check in changed[:3]),
    ]
    return _lines(lines)


def _verification(result: results.Sensitivity) -> str:
    if result.verdict is None:
        return ""
    order = ("disagree", "inconclusive", "agree")
    checks = sorted(result.verification, key=lambda check: order.index(check.verdict))[:_MAX_ROWS]
    rows = [("at", "of", "closed form", "sampled", "")]
    for check in checks:
        at = ", ".join(f"{SYMBOLS.get(name, name)} = {x:.4g}" for name, x in check.where.items())
        sampled = "failed" if math.isnan(check.se) else with_error(check.sampled, check.se, 3)
        rows.append((at, check.what, f"{round(check.exact, 3) + 0:.3f}", sampled, check.verdict))
    reasons = list(dict.fromkeys(reason for check in checks for reason in check.reasons))[:3]
    title = f"Sampling at {counted(len(result.verification), 'point')}: {result.verdict}"
    return "\n".join(filter(None, [title, columns(rows, "<<>><"), _lines(reasons)]))


def tables(result: results.Sensitivity) -> dict[str, Any]:
    """The grid, flips, derivatives and, where there are any, arcs, curves and checks."""
    import pandas as pd

    def table(kind: type, records: tuple[Any, ...]) -> pd.DataFrame:
        names = [field.name for field in fields(kind) if field.metadata != BULKY]
        rows = [[_cell(name, getattr(record, name)) for name in names] for record in records]
        return pd.DataFrame(rows, columns=names)

    grid = pd.DataFrame(plain(result.grid))
    found = {
        "grid": grid,
        "flips": table(results.Flip, result.flips),
        "derivatives": table(results.Derivative, result.derivatives),
    }
    if result.arcs:
        arcs = table(results.ArcFinding, result.arcs).rename(columns={"tail": "from", "head": "to"})
        names = [axis.parameter for axis in result.parameters]
        curves = grid[names].merge(arcs[["from", "to"]], how="cross")
        measure = "probability" if result.question == "winner" else "log_bayes_factor"
        found["curves"] = curves.assign(**{measure: np.ravel(result.values)})
        found["arcs"] = arcs.assign(
            **{f"integrated_{f.parameter}": f.integrated.values for f in result.parameters},
            **{f"d_{slope.parameter}": slope.values for slope in result.derivatives},
        )
    if result.units:
        found["units"] = table(results.UnitCheck, result.units)
    if result.verification:
        found["verification"] = table(results.Verification, result.verification)
    return found | (worst_case.tables(result.worst_case) if result.worst_case else {})


def files(result: results.Sensitivity) -> dict[str, Any]:
    return worst_case.files(result.worst_case) if result.worst_case else {}


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return ", ".join(f"{key}={held!r}" for key, held in value.items())
    if isinstance(value, tuple):
        return ("→" if name.endswith("arc") else " ").join(value)
    return value
