"""Kinds of local model: a likelihood and a prior for each node, from which all else follows.

A kind is a package with one module for each route. docs/architecture.md shows how to add one.
"""

from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import LocalPrior, Prior, register

__all__ = ["Hyperparameter", "LocalPrior", "Prior", "register"]
