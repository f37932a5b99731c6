"""The worst case over classes of priors, in words and tables."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bnppl.core.files import write_text
from bnppl.core.result import plain
from bnppl.core.text import columns, counted, joined, paragraph
from bnppl.likelihoods.hyperparameters import SYMBOLS
from bnppl.sweeps.worst_case.results import (
    MAX_EPSILON,
    MINOR_SHARE,
    Breakdown,
    NodeBounds,
    Witness,
    WorstCase,
)
from bnppl.views import by_column

_ROWS = 12
_COLUMNS = (
    ("log BF", ""),
    ("prior odds", "The prior odds are on the log scale, and are added to the log BF."),
    ("lowest", ""),
    ("highest", "Lowest and highest bound the log BF when each node has its own confidence."),
    ("ε proved safe", "Contamination replaces a share ε of the prior's joint distribution."),
    ("ε found to flip", "The least ε that flips the odds lies between the two values shown."),
    (
        "structure factor",
        "A structure prior must change some DAG's probability by the structure factor to flip "
        "the odds.",
    ),
)


def share(epsilon: float) -> str:
    return f"{epsilon:.10g}"


def at_stake(result: WorstCase) -> list[Breakdown]:
    """The DAG's own arcs, or its rivals, with the weakest first."""
    own = (found for found in result.conclusions if found.present)
    return sorted(own, key=lambda found: (_epsilon(found), found.log_structure_factor))


def _epsilon(found: Breakdown) -> float:
    return found.contamination.epsilon if found.contamination else math.inf


def overturned(result: WorstCase) -> list[Breakdown]:
    """The conclusions, on absent arcs too, that a prior in one of the classes overturns."""
    return [own for own in result.conclusions if any(_outcomes(result, own).values())]


def _outcomes(result: WorstCase, found: Breakdown) -> dict[str, bool | None]:
    """Whether each class overturns it, or None if that was not tested."""
    return {
        "with a confidence for each node": nodes.flips if (nodes := found.ess_by_node) else None,
        f"by a contamination below ε = {MINOR_SHARE}": (
            None if found.safe_epsilon is None else _epsilon(found) < MINOR_SHARE
        ),
        "by a structure prior": _by_structure(result, found),
    }


def _by_structure(result: WorstCase, found: Breakdown) -> bool:
    return bool(found.side) and found.log_structure_factor < math.log(result.structure_factor)


def _which(result: WorstCase, some: Sequence[Breakdown], tested: Sequence[Breakdown]) -> str:
    if result.single:
        return "the conclusion"
    if len(tested) == 1:
        return f"the {'evidence on' if tested[0].arc else 'lead over'} {tested[0].label}"
    if tested[0].arc is None:
        return f"the best DAG's lead over {len(some) or 'any'} of {len(tested)} near rivals"
    named = f" ({joined([found.label for found in some], 6)})" if some else ""
    return f"the evidence on {len(some) or 'any'} of {len(tested)} arcs of the DAG{named}"


def findings(result: WorstCase) -> list[tuple[str, str]]:
    """For each class of priors, its name and what it does. Each says if it is proved or found."""
    every, absent = at_stake(result), _absent_arcs(result)
    if not every:
        return absent or [("Not tested", "The DAG has no arc or rival that could be compared.")]
    if not (own := [found for found in every if found.side]):
        bounds = every[0].ess_by_node if result.single else None
        text = "The odds are even under the stated prior, so there is no conclusion to overturn."
        if bounds:
            text += f" With a confidence for each node, {_span(bounds)}."
        return [("No conclusion", text), *absent]
    return [
        ("A confidence for each node", _by_node(result, own)),
        ("Contamination", _contamination(result, own)),
        ("Structure priors", _structure(result, own)),
        *absent,
    ]


def in_short(result: WorstCase) -> str:
    every, own = overturned(result), [found for found in at_stake(result) if found.side]
    flipped = [found for found in every if found.present]
    parts = [_which(result, flipped, own)] if flipped else []
    if absent := len(every) - len(flipped):
        parts.append(f"{'that' if flipped else 'the evidence'} on {counted(absent, 'absent arc')}")
    if parts:
        return f"The worst-case search found priors that overturn {', and '.join(parts)}."
    found = any(own.contamination for own in result.conclusions)
    unless = ", unless half or more of the stated prior is replaced" * found
    return f"The worst-case search found no prior that overturns a conclusion{unless}."


def _span(bounds: NodeBounds) -> str:
    return f"the log Bayes factor runs from {bounds.low:+,.2f} to {bounds.high:+,.2f}"


def _untested(name: str, own: Sequence[Breakdown]) -> str:
    if not (left := [found for found in own if name in found.not_tested]):
        return ""
    scope = f" for {joined([found.label for found in left])}" if len(left) < len(own) else ""
    return f"Not tested{scope}: {left[0].not_tested[name]}. "


def _by_node(result: WorstCase, own: Sequence[Breakdown]) -> str:
    opening, bounds = (
        _untested("ess_by_node", own),
        {f.label: f.ess_by_node for f in own if f.ess_by_node},
    )
    if not bounds:
        return opening.strip()
    tested = [found for found in own if found.label in bounds]
    used = {name for found in bounds.values() for name in found.at_low}
    ranges = joined(
        [f"{SYMBOLS[n]} from {a:g} to {b:g}" for n, (a, b) in result.ranges.items() if n in used]
    )
    flipped = [found for found in tested if bounds[found.label].flips]
    error = max(found.error for found in bounds.values())
    status = (
        "Exact"
        if all(found.exact for found in bounds.values())
        else f"Estimated, to about {error:.1g} nats"
    )
    text = f"{status}: with {ranges} at each node, "
    if result.single:
        [one] = bounds.values()
        even = -tested[0].log_prior_odds
        text += (
            _span(one) + f" (the posterior odds are even at {even:+,.2f})" * bool(even) + ", so "
        )
    verb = "some choice overturns" if flipped else "no choice overturns"
    return f"{opening}{text}{verb} {_which(result, flipped, tested)}."


def _contamination(result: WorstCase, own: Sequence[Breakdown]) -> str:
    opening = _untested("contamination", own)
    if not (tested := [found for found in own if found.safe_epsilon is not None]):
        return opening.strip()
    safe, weakest = min(found.safe_epsilon or 0 for found in tested), tested[0]
    proved = (
        f"Proved: no other distribution overturns {_which(result, [], tested)} with a share ε of "
        f"the prior up to {share(safe)}."
    )
    if safe == MAX_EPSILON:
        return opening + proved
    proved = proved if safe else "No share ε of another distribution is proved to be safe."
    if weakest.contamination is None:
        return f"{opening}{proved} A search found none that does at any share, which is no proof."
    whose = (
        ""
        if result.single
        else f" for {weakest.label}"
        if weakest.arc
        else f" for the lead over {weakest.label}"
    )
    text = f"{opening}{proved} Found: one that does at ε = {share(_epsilon(weakest))}{whose}."
    if len(minor := [found for found in tested if _epsilon(found) < MINOR_SHARE]) > 1:
        text += f" An ε below {MINOR_SHARE} overturns {_which(result, minor, tested)}."
    return text


def _structure(result: WorstCase, own: Sequence[Breakdown]) -> str:
    flipped = [found for found in own if _by_structure(result, found)]
    factor = f"{result.structure_factor:g}"
    least = _factor(min(found.log_structure_factor for found in own))
    return (
        f"Exact: {'some' if flipped else 'no'} prior within a factor of {factor} of the stated "
        f"one, DAG by DAG, overturns {_which(result, flipped, own)}. The least factor "
        f"that overturns {'it' if result.single else 'one'} is {least}."
    )


def _factor(log_factor: float) -> str:
    if 0 < log_factor < 0.01:
        return "under 1.01"
    return f"{math.exp(log_factor):.3g}" if log_factor < math.log(999) else "over 1,000"


def _cells(found: Breakdown) -> list[str]:
    bounds, safe = found.ess_by_node, found.safe_epsilon
    extremes = [f"{x:+,.2f}" for x in (bounds.low, bounds.high)] if bounds else ["not tested"] * 2
    least = share(_epsilon(found)) if found.contamination else "none"
    shares = ["not tested"] * 2 if safe is None else [share(safe), least]
    return [
        f"{found.log_bayes_factor:+,.2f}",
        f"{found.log_prior_odds:+,.2f}",
        *extremes,
        *shares,
        _factor(found.log_structure_factor),
    ]


def grid(shown: Sequence[Breakdown]) -> tuple[list[str], list[list[str]], str]:
    """The header, rows and legend, without a class that was tested for none."""
    rows = list(map(_cells, shown))
    kept = [k for k in range(len(_COLUMNS)) if any(row[k] != "not tested" for row in rows)]
    if not any(abs(found.log_prior_odds) > 1e-9 for found in shown):
        kept.remove(1)
    names, legends = zip(*(_COLUMNS[k] for k in kept), strict=True)
    return list(names), [[row[k] for k in kept] for row in rows], " ".join(filter(None, legends))


def _absent_arcs(result: WorstCase) -> list[tuple[str, str]]:
    absent = [found for found in result.conclusions if not found.present and found.side]
    absent.sort(key=lambda found: found.log_structure_factor)
    by_class: dict[str, list[str]] = {}
    for found in absent:
        for name, flips in _outcomes(result, found).items():
            if flips is not None:
                by_class.setdefault(name, []).extend([found.label] * flips)
    counts = (
        f"{len(own):,} {name} ({joined(own, 3)})" if own else f"none {name}"
        for name, own in by_class.items()
    )
    text = f"Of {len(absent):,}, the search overturned {'; '.join(counts)}."
    return [("Absent arcs", text)] if absent else []


def classes_tried(result: WorstCase) -> str:
    own = result.conclusions
    tried = {
        "node-specific hyperparameters": any(found.ess_by_node for found in own),
        "ε-contamination of the prior's joint distribution": any(
            found.safe_epsilon is not None for found in own
        ),
        f"structure priors within a factor of {result.structure_factor:g}": True,
    }
    return joined([name for name, holds in tried.items() if holds])


def probabilities(result: WorstCase) -> list[str]:
    if not result.arc_probabilities:
        return []
    moving = sorted(result.arc_probabilities, key=lambda arc: arc.low - arc.high)[:3]
    ranges = [f"{a.tail}→{a.head} from {a.low:.3f} to {a.high:.3f}" for a in moving]
    return [f"Those structure priors move these arc probabilities the most: {joined(ranges)}."]


def first_witnesses(result: WorstCase) -> list[Witness]:
    """One for each class, of a conclusion that counts as overturned if there is one."""
    first: dict[str, Witness] = {}
    named = overturned(result)
    for own in sorted(
        result.witnesses, key=lambda w: result.conclusions[w.conclusion] not in named
    ):
        first.setdefault(own.prior_class, own)
    return list(first.values())


def text(result: WorstCase) -> str:
    lines = ["The worst case"]
    lines += [paragraph(f"  {name}. {found}", "    ") for name, found in findings(result)]
    lines += [paragraph(f"  {own}", "    ") for own in probabilities(result)]
    parts = ["\n".join(lines), _table(result)]
    if result.witnesses:
        lines = [
            "Priors that overturn it. Their files are in the result's directory, if you save it."
        ]
        for own in first_witnesses(result):
            lines += [paragraph(f"  {own.description}", "    "), f"      {own.options}"]
        parts.append("\n".join(lines))
    return "\n\n".join(filter(None, parts))


def _table(result: WorstCase) -> str:
    if result.single or not (own := at_stake(result)):
        return ""
    shown, rivals = own[:_ROWS], own[0].arc is None
    title = "rival" if rivals else "arc" if own == shown else f"weakest {_ROWS} of {len(own)} arcs"
    header, cells, legend = grid(shown)
    rows = [[str(k + 1) if rivals else shown[k].label, *row] for k, row in enumerate(cells)]
    key = [paragraph(f"{k + 1}: {found.label}", "   ") for k, found in enumerate(shown) if rivals]
    return "\n".join(
        [columns([(title, *header), *rows], "<" + ">" * len(header)), *key, paragraph(legend)]
    )


def tables(result: WorstCase) -> dict[str, Any]:
    rows = [
        {
            "conclusion": own.label,
            "present": own.present,
            "log_bayes_factor": own.log_bayes_factor,
            "low": own.ess_by_node and own.ess_by_node.low,
            "high": own.ess_by_node and own.ess_by_node.high,
            "safe_epsilon": own.safe_epsilon,
            "searched_epsilon": own.searched_epsilon,
            "epsilon": own.contamination and own.contamination.epsilon,
            "log_structure_factor": own.log_structure_factor,
            "not_tested": "; ".join(f"{name}: {why}" for name, why in own.not_tested.items()),
        }
        for own in result.conclusions
    ]
    found: dict[str, Any] = {"worst_case": rows}
    if result.arc_probabilities:
        names = ("from", "to", "probability", "low", "high")
        found["probability_bounds"] = by_column(plain(result.arc_probabilities), names)
    return found


def files(result: WorstCase) -> dict[str, Callable[[Path], object]]:
    every = (item for own in result.witnesses for item in own.files.items())
    return {name: partial(write_text, text=content) for name, content in every}
