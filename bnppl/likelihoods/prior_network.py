"""Accept a network as part of a prior, and find which columns it covers."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.core.text import counted
from bnppl.data.names import loose_match
from bnppl.data.table import Table

if TYPE_CHECKING:
    from bnppl.networks.discrete import DiscreteNetwork
    from bnppl.networks.gaussian import GaussianNetwork


def as_network(source: Any, kind: str) -> Any:
    """The network in `source`, which must be of the class named `kind`."""

    from bnppl.networks import read as networks  # most runs never need its parsers

    network = networks.read_network(source)
    if not isinstance(network, getattr(networks, kind)):
        raise InputError(
            "A DirichletPrior takes a discrete network and a NormalWishartPrior a Gaussian one; "
            f"got {network!r}."
        )
    return network


def title(network: DiscreteNetwork | GaussianNetwork) -> str:
    return f"the prior network {network.name}" if network.name else "the prior network"


def uncovered(network: DiscreteNetwork | GaussianNetwork, columns: Collection[str]) -> list[str]:
    known = set(network.dag.nodes)
    return [name for name in columns if name not in known]


def require_overlap(network: DiscreteNetwork | GaussianNetwork, columns: Collection[str]) -> None:
    """A network may leave columns to the default, but not all, and not by a slip of spelling."""
    absent = uncovered(network, columns)
    spare = [node for node in network.dag.nodes if node not in columns]
    for name in absent if spare else ():
        if (other := loose_match(name, spare)) is not None:
            raise InputError(
                f"The column {name!r} is {other!r} in {title(network)}. Spell both alike."
            )
    if absent and len(absent) == len(columns):
        raise InputError(
            f"There is no variable {listing(absent)} in {title(network)}."
            f"{suggestion(absent[0], spare)} It must cover at least one column that is in use."
        )


def coverage_notes(
    network: DiscreteNetwork | GaussianNetwork, table: Table, columns: Collection[str], default: str
) -> tuple[str, ...]:
    notes, spare = [], [node for node in network.dag.nodes if node not in columns]
    if absent := uncovered(network, columns):
        strangers = [node for node in spare if node not in table.selected_from]
        hints = (suggestion(name, strangers) for name in absent)
        notes.append(
            f"Not in {title(network)}, and so given the default prior ({default}, and independent "
            f"of all others): {listing(absent)}.{next(filter(None, hints), '')}"
        )
    if spare:
        count = counted(len(spare), "variable")
        notes.append(f"Marginalised out of {title(network)}: {count} not in use.")
    return tuple(notes)


def describe_network(network: DiscreteNetwork | GaussianNetwork) -> dict[str, Any]:
    return {"name": network.name, "dag": str(network.dag), "sha256": network.digest}


def require_column_type(table: Table, network: Any, columns: Collection[str], kind: str) -> None:
    """A network covers some column of its kind, and names no column of the other."""
    if others := [n for n in network.dag.nodes if n in table.columns and n not in columns]:
        raise InputError(
            f"{listing(others)} is {kind} in {title(network)}, but was not read that way. "
            f"Name it in `{kind}`, or use a network of the other kind."
        )
    require_overlap(network, columns or table.names)
