"""Many families at once, checked and turned from names into bit masks."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from bnppl.core.arrays import Flags, Ints
from bnppl.core.errors import InputError, listing
from bnppl.exact.sets import Subsets

_SHAPE = "A family is a pair (node, parents), such as ('C', ('A', 'B')) or ('A', ())"


class UnknownVariable(InputError):
    def __init__(self, name: object) -> None:
        super().__init__(f"There is no variable {name!r}.")
        self.name = name


@dataclass(frozen=True, eq=False)
class Families:
    nodes: Ints  # indices in `parents.names`
    parents: Subsets

    def __post_init__(self) -> None:
        if (both := self._children & self.parents).bits.any():
            node = both.names[both.used()[0]]
            raise InputError(f"{node!r} is among its own parents. Remove it.")

    @classmethod
    def of(
        cls, families: "Families | Iterable[Any]", names: Sequence[str] | None = None
    ) -> "Families":
        """Read `(node, parents)` pairs over `names`, by default the names that they use."""
        if isinstance(families, Families):
            return families
        nodes, given, parent_sets = _split(families if isinstance(families, tuple) else [*families])
        names = tuple(dict.fromkeys(chain(nodes, *parent_sets)) if names is None else names)
        number = {name: _packed(index) for index, name in enumerate(names)}
        try:
            node_numbers = _look_up(number, nodes)
            variables = _look_up(number, chain.from_iterable(parent_sets))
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

    def take(self, indices: Ints | Flags) -> "Families":
        return Families(self.nodes[indices], self.parents.take(indices))

    @cached_property
    def _children(self) -> Subsets:
        return Subsets.singletons(self.parents.names, self.nodes)

    @cached_property
    def subsets(self) -> tuple[Subsets, Ints, Ints]:
        """Every set that is needed, once; then each family's index of Pa ∪ X, and of Pa."""
        distinct, index = (self.parents | self._children).distinct(self.parents)
        return distinct, index[: len(self)], index[len(self) :]

    @property
    def nbytes(self) -> int:
        return 4 * (self.nodes.nbytes + self.parents.bits.nbytes)


def _packed(number: int) -> bytes:
    return number.to_bytes(4, "little")


def _look_up(numbers: Mapping[Any, bytes], keys: Iterable[Any]) -> Ints:
    """Joining bytes is twice as fast as making an array of Python's integers."""
    return np.frombuffer(b"".join(map(numbers.__getitem__, keys)), "<i4").astype(np.intp)


class _Numbering(dict[Any, bytes]):
    def __missing__(self, key: Any) -> bytes:
        self[key] = number = len(self).to_bytes(4, "little")
        return number


def _split(families: Sequence[Any]) -> tuple[list[Any], Ints, list[Any]]:
    """The nodes, each family's number among the distinct parent sets, and those sets."""
    with suppress(TypeError, ValueError):
        nodes, given = [node for node, _ in families], [parents for _, parents in families]
        try:
            numbers = _look_up(numbering := _Numbering(), given)
            kinds = set(map(type, numbering))
        except TypeError:  # lists and sets cannot be keys
            numbers = _look_up(numbering := _Numbering(), map(tuple, given))
            kinds = set(map(type, given))
        # One name would be taken apart into its letters.
        if not any(issubclass(kind, str | bytes) for kind in kinds):
            return nodes, numbers, list(map(tuple, numbering))
    malformed = next((family for family in families if not _well_formed(family)), families[0])
    raise InputError(f"{_SHAPE}; got {malformed!r}.")


def _well_formed(family: Any) -> bool:
    try:
        _, parents = family
        return not isinstance(parents, str | bytes) and all(isinstance(p, str) for p in parents)
    except (TypeError, ValueError):
        return False
