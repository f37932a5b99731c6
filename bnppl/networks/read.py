"""A network from a file or from pgmpy."""

import os
from typing import Any

import numpy as np

from bnppl.core.errors import InputError
from bnppl.graph import DAG
from bnppl.io.graphs.formats import parse_network
from bnppl.io.graphs.read import HasEdges
from bnppl.io.graphs.text_files import text_in
from bnppl.io.networks import read_gaussian_json, read_tables
from bnppl.networks.discrete import DiscreteNetwork
from bnppl.networks.gaussian import GaussianNetwork

Network = DiscreteNetwork | GaussianNetwork


def read_network(source: str | os.PathLike[str] | HasEdges | Network) -> Network:
    """Read BIF, XMLBIF, NET, XDSL, linear-Gaussian JSON, or a pgmpy network that has its CPDs."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        with text_in(source) as text:
            return _from_text(text, os.path.basename(source))
    if getattr(source, "cpds", None):
        return _from_pgmpy(source)
    raise InputError(
        f"A network is a file, or a pgmpy network with its CPDs; got {type(source).__name__}."
    )


def _from_text(text: str, name: str) -> Network:
    if text.lstrip().startswith("{"):
        return GaussianNetwork(*read_gaussian_json(text), name=name)
    parsed = parse_network(text)
    if parsed is None:
        raise InputError(
            "A network file must be BIF, XMLBIF, NET, XDSL or linear-Gaussian JSON, which hold "
            "parameters as well as a structure."
        )
    network = DiscreteNetwork(*read_tables(parsed), name=name)
    network.notes += parsed.notes
    return network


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
