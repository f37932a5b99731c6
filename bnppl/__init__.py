"""Tells you whether to trust a Bayesian network's marginal likelihood."""

import importlib
from typing import TYPE_CHECKING

from bnppl._version import __version__ as __version__

if TYPE_CHECKING:
    from bnppl.auditing.audit import audit as audit
    from bnppl.checks.crosscheck import check as check
    from bnppl.checks.equivalence.run import equivalence as equivalence
    from bnppl.core.errors import InputError as InputError
    from bnppl.core.parallel import use_executor as use_executor
    from bnppl.core.progress import show_progress as show_progress
    from bnppl.criticism.assumptions import assumptions as assumptions
    from bnppl.data.table import Table as Table
    from bnppl.exact.score import score as score
    from bnppl.exact.scorer import Scorer as Scorer
    from bnppl.fitted.posterior import posterior as posterior
    from bnppl.graph.dag import DAG as DAG
    from bnppl.io.graphs.read import read_dag as read_dag
    from bnppl.io.storage import load as load
    from bnppl.io.tables.read import read_table as read_table
    from bnppl.models.custom import CustomFamily as CustomFamily
    from bnppl.models.network import model as model
    from bnppl.networks.discrete import DiscreteNetwork as DiscreteNetwork
    from bnppl.networks.gaussian import GaussianNetwork as GaussianNetwork
    from bnppl.networks.read import read_network as read_network
    from bnppl.priors.dirichlet import DirichletPrior as DirichletPrior
    from bnppl.priors.joint import MixedPrior as MixedPrior
    from bnppl.priors.normal_wishart import NormalWishartPrior as NormalWishartPrior
    from bnppl.reporting.report import report as report
    from bnppl.samplers.evidence import evidence as evidence
    from bnppl.search.structure_prior import StructurePrior as StructurePrior
    from bnppl.search.structures import structures as structures
    from bnppl.sweeps.sensitivity import sensitivity as sensitivity

# Names load on first use, so that the closed form never waits for JAX or ArviZ.
_HOMES = {
    "InputError": "core.errors",
    "Table": "data.table",
    "read_table": "io.tables.read",
    "DAG": "graph.dag",
    "read_dag": "io.graphs.read",
    "DirichletPrior": "priors.dirichlet",
    "NormalWishartPrior": "priors.normal_wishart",
    "MixedPrior": "priors.joint",
    "DiscreteNetwork": "networks.discrete",
    "GaussianNetwork": "networks.gaussian",
    "read_network": "networks.read",
    "score": "exact.score",
    "Scorer": "exact.scorer",
    "posterior": "fitted.posterior",
    "model": "models.network",
    "CustomFamily": "models.custom",
    "evidence": "samplers.evidence",
    "check": "checks.crosscheck",
    "equivalence": "checks.equivalence.run",
    "audit": "auditing.audit",
    "structures": "search.structures",
    "StructurePrior": "search.structure_prior",
    "sensitivity": "sweeps.sensitivity",
    "assumptions": "criticism.assumptions",
    "report": "reporting.report",
    "load": "io.storage",
    "use_executor": "core.parallel",
    "show_progress": "core.progress",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bnppl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bnppl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
