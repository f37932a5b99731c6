"""Arcs in words. A direction that rests only on the likelihoods' form is shown as an edge."""

from collections.abc import Collection, Mapping
from typing import Any

from bnppl.graph import Arc


def form_directs(prior: Mapping[str, Any]) -> bool:
    """Whether a result's likelihoods can prefer one of two DAGs with the same independences."""
    return bool(prior.get("likelihoods")) and not prior.get("likelihood_equivalent")


def is_among(arc: Arc, pairs: Collection[Arc]) -> bool:
    """Whether the arc or its reverse is one of `pairs`."""
    return arc in pairs or arc[::-1] in pairs


def link(arc: Arc, undirected: Collection[Arc] = (), space: str = "") -> str:
    """A—B if the pair is `undirected`, and otherwise A→B."""
    return f"{space}{'—' if is_among(arc, undirected) else '→'}{space}".join(arc)
