"""The paper's constructions, to run on joint parameters and joint priors."""

from bnppl.theory import discrete, gaussian
from bnppl.theory.construction import (
    complete_log_prior,
    local_parameters,
    log_likelihood,
    log_prior,
    sample_parameters,
)
from bnppl.theory.independence import parameter_independence
from bnppl.theory.joint_priors import (
    JointPrior,
    dirichlet,
    logistic_normal,
    mixture,
    normal_wishart,
    tilted,
)

__all__ = [
    "JointPrior",
    "complete_log_prior",
    "dirichlet",
    "discrete",
    "gaussian",
    "local_parameters",
    "log_likelihood",
    "log_prior",
    "logistic_normal",
    "mixture",
    "normal_wishart",
    "parameter_independence",
    "sample_parameters",
    "tilted",
]
