"""Many families at once, checked and turned from names into bit masks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from bnppl.arrays import Flags, Ints
from bnppl.errors import InputError, listing
from bnppl.exact.sets import Subsets

_SHAPE = "A family is a pair (node, parents), such as ('C', ('A', 'B')) or ('A', ())"


class UnknownVariable(InputError):
    def __init__(self, name: object) -> None:
        super().__init__(f"There is no variable {name!r}.")
        self.name = name


@dataclass(frozen=True, eq=False)
class Families:
    nodes: Ints  # places in `parents.names`
    parents: Subsets

    def __post_init__(self) -> None:
        if (own := np.flatnonzero((self._children & self.parents).sizes())).size:
            raise InputError(
                f"{self.parents.names[self.nodes[own[0]]]!r} is among its own parents. Remove it."
            )

    @classmethod
    def of(cls, families: Families | Iterable[Any], names: Sequence[str] | None = None) -> Families:
        """Read `(node, parents)` pairs over `names`, by default the names that they use."""
        if isinstance(families, Families):
            return families
        nodes, given, parent_sets = _split(list(families))
        names = tuple(dict.fromkeys(chain(nodes, *parent_sets)) if names is None else names)
        number = {name: place for place, name in enumerate(names)}.__getitem__
        try:
            node_numbers = np.fromiter(map(number, nodes), np.intp, len(nodes))
            variables = np.fromiter(map(number, chain.from_iterable(parent_sets)), np.intp)
        except KeyError as error:
            raise UnknownVariable(error.args[0]) from None
        except TypeError:
            raise InputError(f"{_SHAPE}; the node must be one name.") from None
        sizes = np.fromiter(map(len, parent_sets), np.intp, len(parent_sets))
        owners = np.repeat(np.arange(len(sizes)), sizes)
        parents = Subsets.from_pairs(names, len(sizes), owners, variables)
        if (repeating := np.flatnonzero(parents.sizes() != sizes)).size:
            raise InputError(
                f"The parents {listing(parent_sets[repeating[0]])} name a variable twice. "
                "Give each once."
            )
        return cls(node_numbers, parents.take(given))

    def __len__(self) -> int:
        return len(self.nodes)

    def take(self, places: Ints | Flags) -> Families:
        return Families(self.nodes[places], self.parents.take(places))

    @cached_property
    def _children(self) -> Subsets:
        return Subsets.from_pairs(self.parents.names, len(self), np.arange(len(self)), self.nodes)

    @cached_property
    def subsets(self) -> tuple[Subsets, Ints, Ints]:
        """Every set that is needed, once; then each family's place of Pa ∪ X, and of Pa."""
        distinct, place = (self.parents | self._children).distinct(self.parents)
        return distinct, place[: len(self)], place[len(self) :]

    @property
    def nbytes(self) -> int:
        return 4 * (self.nodes.nbytes + self.parents.bits.nbytes)


class _Numbering(dict[Any, int]):
    def __missing__(self, key: Any) -> int:
        self[key] = number = len(self)
        return number


def _split(families: list[Any]) -> tuple[list[Any], Ints, list[Any]]:
    """The nodes, each family's number among the distinct parent sets, and those sets."""
    try:
        nodes = [node for node, _ in families]
        given = [parents for _, parents in families]
        kinds = set(map(type, given))
        # One name would be taken apart into its letters.
        if not any(issubclass(kind, str | bytes) for kind in kinds):
            numbering = _Numbering()
            keys = given if kinds <= {tuple, frozenset} else map(tuple, given)
            numbers = np.fromiter(map(numbering.__getitem__, keys), np.intp, len(given))
            return nodes, numbers, list(numbering)
    except (TypeError, ValueError):
        pass
    malformed = next((family for family in families if not _well_formed(family)), families[0])
    raise InputError(f"{_SHAPE}; got {malformed!r}.")


def _well_formed(family: Any) -> bool:
    try:
        _, parents = family
        return not isinstance(parents, str | bytes) and all(isinstance(p, str) for p in parents)
    except (TypeError, ValueError):
        return False
