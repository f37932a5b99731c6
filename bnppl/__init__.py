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
    from bnppl.fitted.posterior import posterior as posterior
    from bnppl.graph.dag import DAG as DAG
    from bnppl.io.graphs.read import read_dag as read_dag
    from bnppl.io.storage import load as load
    from bnppl.io.tables.read import read_table as read_table
    from bnppl.likelihoods.binding import MixedPrior as MixedPrior
    from bnppl.likelihoods.custom.prior import CustomFamily as CustomFamily
    from bnppl.likelihoods.dirichlet.prior import DirichletPrior as DirichletPrior
    from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior as NormalWishartPrior
    from bnppl.models.model import model as model
    from bnppl.networks.discrete import DiscreteNetwork as DiscreteNetwork
    from bnppl.networks.gaussian import GaussianNetwork as GaussianNetwork
    from bnppl.networks.read import read_network as read_network
    from bnppl.reporting.report import report as report
    from bnppl.samplers.evidence import evidence as evidence
    from bnppl.scoring.score import score as score
    from bnppl.scoring.scorer import Scorer as Scorer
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
    "DirichletPrior": "likelihoods.dirichlet.prior",
    "NormalWishartPrior": "likelihoods.normal_wishart.prior",
    "MixedPrior": "likelihoods.binding",
    "DiscreteNetwork": "networks.discrete",
    "GaussianNetwork": "networks.gaussian",
    "read_network": "networks.read",
    "score": "scoring.score",
    "Scorer": "scoring.scorer",
    "posterior": "fitted.posterior",
    "model": "models.model",
    "CustomFamily": "likelihoods.custom.prior",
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
    globals()[name] = getattr(importlib.import_module(f"bnppl.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
