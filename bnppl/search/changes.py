"""How one equivalence class differs from another, in words."""

from bnppl.core.text import joined
from bnppl.graph.equivalence import CPDAG


def links(pattern: CPDAG) -> dict[frozenset[str], str]:
    """Each joined pair, as 'A→B' or 'A—B'."""
    return {
        **{frozenset(arc): "→".join(arc) for arc in pattern.arcs},
        **{frozenset(edge): "—".join(edge) for edge in pattern.edges},
    }


def change(before: CPDAG, after: CPDAG, most: int = 4) -> str:
    """What happens to a class, as in 'loses A→B and gains C—D'. Empty if it is the same."""
    old, new = links(before), links(after)
    steps = {
        "loses": [link for pair, link in old.items() if pair not in new],
        "gains": [link for pair, link in new.items() if pair not in old],
        "reverses": ["→".join(arc) for arc in before.arcs if arc[::-1] in after.arcs],
    }
    if not any(steps.values()):
        edges = [set(map(frozenset, pattern.edges)) for pattern in (before, after)]
        steps = {
            "fixes the direction of": [
                link for pair, link in new.items() if pair in edges[0] - edges[1]
            ],
            "loses the direction of": [
                link for pair, link in old.items() if pair in edges[1] - edges[0]
            ],
        }
    return joined([f"{verb} {joined(found, most)}" for verb, found in steps.items() if found])
