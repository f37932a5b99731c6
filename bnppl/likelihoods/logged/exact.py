"""The scores of the logs, and the Jacobian."""

from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.exact.families import Families
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.logged.prior import Logged, log_jacobian


def estimates(prior: Logged, data: Statistics, families: Families) -> Floats:
    inner, logs = prior.spec, replace(data, whole=prior.logs(data.whole), logged=prior.names)
    found = inner.routine("exact", "estimates")(inner, logs, families)
    names = families.parents.names
    jacobians = np.array([log_jacobian(logs.whole, n) if n in prior.names else 0 for n in names])
    return np.array([found[0] + jacobians[families.nodes], found[1]])
