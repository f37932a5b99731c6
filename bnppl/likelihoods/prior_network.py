"""Accept a network as part of a prior, and check that it covers the columns."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from bnppl.core.errors import InputError, listing, suggestion
from bnppl.core.text import counted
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


def require_covered(network: DiscreteNetwork | GaussianNetwork, columns: Collection[str]) -> None:
    known = set(network.dag.nodes)
    if absent := [name for name in columns if name not in known]:
        raise InputError(
            f"There is no variable {listing(absent)} in {title(network)}."
            f"{suggestion(absent[0], known)} Add what is absent to the network, or leave it out of "
            "the DAG."
        )


def marginal_notes(network: DiscreteNetwork | GaussianNetwork, used: int) -> tuple[str, ...]:
    if not (spare := len(network.dag.nodes) - used):
        return ()
    return (f"Marginalised out of {title(network)}: {counted(spare, 'variable')} not in use.",)


def describe_network(network: DiscreteNetwork | GaussianNetwork) -> dict[str, Any]:
    return {"name": network.name, "dag": str(network.dag), "sha256": network.digest}


def require_column_type(table: Table, network: Any, columns: Collection[str], kind: str) -> None:
    """A network covers every column of its kind, and names no column of the other."""
    if others := [n for n in network.dag.nodes if n in table.columns and n not in columns]:
        raise InputError(
            f"{listing(others)} is {kind} in {title(network)}, but was not read that way. "
            f"Name it in `{kind}`, or use a network of the other kind."
        )
    require_covered(network, columns or table.names)
