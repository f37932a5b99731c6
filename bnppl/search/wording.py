"""Putting structures and probabilities into words."""

from collections.abc import Sequence

from bnppl.graph.equivalence import CPDAG


def joined(items: Sequence[str], most: int = 4) -> str:
    """'a, b and c', cutting a long list short."""
    if len(items) > most:
        return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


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


def chance(probability: float) -> str:
    """A probability that is not rounded to certainty."""
    if 0 < probability < 0.0005:
        return f"{probability:.0e}"
    return ">0.999" if probability >= 0.9995 else f"{probability:.3f}"
