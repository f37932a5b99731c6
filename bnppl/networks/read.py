"""A network from a file or from pgmpy."""

import os
from typing import Any

import numpy as np

from bnppl.core.errors import InputError
from bnppl.graph import DAG
from bnppl.io.graphs.formats import parse_network, refuse_other_formats
from bnppl.io.graphs.read import HasEdges
from bnppl.io.graphs.text_files import decode, naming, read_bytes
from bnppl.io.networks import read_gaussian_json, read_tables
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.networks.gaussian import GaussianNetwork

Network = DiscreteNetwork | GaussianNetwork

_FILES = (
    "A network file must be BIF, XMLBIF, NET, XDSL or linear-Gaussian JSON, which hold parameters "
    "as well as a structure."
)


def read_network(source: str | os.PathLike[str] | HasEdges | Network) -> Network:
    """Read BIF, XMLBIF, NET, XDSL, linear-Gaussian JSON, or a pgmpy network that has its CPDs."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        with naming(source):
            text, name = decode(read_bytes(source)), os.path.basename(source)
            if text.lstrip().startswith(("{", "[")) and "{" in text:
                return GaussianNetwork(*read_gaussian_json(text), name=name)
            if (network := parse_network(text)) is None:
                refuse_other_formats(text, _FILES)
                raise InputError(_FILES)
            found = DiscreteNetwork(*read_tables(network), name=name)
            found.notes += getattr(network, "notes", ())
            return found
    if getattr(source, "cpds", None):
        return _from_pgmpy(source)
    raise InputError(
        f"A network is a file, or a pgmpy network with its CPDs; got {type(source).__name__}."
    )


def _from_pgmpy(model: Any) -> Network:
    cpds = {str(cpd.variable): cpd for cpd in model.cpds}
    gaussian = all(hasattr(cpd, "beta") for cpd in model.cpds)
    given = {node: cpd.evidence if gaussian else cpd.variables[1:] for node, cpd in cpds.items()}
    dag = DAG({str(node): list(map(str, given.get(str(node), ()))) for node in model.nodes()})
    if gaussian:
        return GaussianNetwork(
            dag,
            {node: cpd.beta[0] for node, cpd in cpds.items()},
            {n: dict(zip(dag.parents(n), cpd.beta[1:], strict=True)) for n, cpd in cpds.items()},
            {node: cpd.std**2 for node, cpd in cpds.items()},
        )
    states = {node: cpd.state_names[cpd.variable] for node, cpd in cpds.items()}
    for node, cpd in cpds.items():
        for parent in given[node]:
            if cpd.state_names[parent] != states.get(str(parent)):
                raise InputError(
                    f"The CPDs of {node!r} and of its parent {parent!r} must list that parent's "
                    "states, in the same order."
                )
    tables = {node: np.moveaxis(np.asarray(cpd.values), 0, -1) for node, cpd in cpds.items()}
    return DiscreteNetwork(dag, states, tables)
