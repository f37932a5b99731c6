"""Every DAG on a few nodes."""

import itertools
from collections.abc import Iterable, Iterator

from bnppl.core.errors import InputError
from bnppl.graph.dag import DAG

MAX_NODES_TO_LIST = 6


def all_dags(nodes: Iterable[str]) -> Iterator[DAG]:
    """Every DAG on these nodes, once: 29,281 on five and 3,781,503 on six."""
    names = tuple(dict.fromkeys(nodes))
    if len(names) > MAX_NODES_TO_LIST:
        raise InputError(
            f"There are too many DAGs on {len(names)} nodes to list; "
            f"the limit is {MAX_NODES_TO_LIST} nodes."
        )
    return (DAG({node: found[node] for node in names}) for found in _layered(names, (), ()))


def _layered(
    left: tuple[str, ...], placed: tuple[str, ...], last: tuple[str, ...]
) -> Iterator[dict[str, tuple[str, ...]]]:
    """A DAG splits in one way into layers in which each node has a parent in the layer before."""
    if not left:
        yield {}
    options = [given for given in _subsets(placed) if not last or set(given) & set(last)]
    for layer in _subsets(left)[1:]:
        others = tuple(node for node in left if node not in layer)
        for later in _layered(others, placed + layer, layer):
            for chosen in itertools.product(options, repeat=len(layer)):
                yield {**dict(zip(layer, chosen, strict=True)), **later}


def _subsets(names: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [part for size in range(len(names) + 1) for part in itertools.combinations(names, size)]
