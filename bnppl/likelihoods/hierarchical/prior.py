"""A hierarchical prior across the parent configurations of a node."""

from bnppl.likelihoods.relaxed.prior import Relaxed


class Hierarchical(Relaxed):
    """`spec` is the conjugate prior, which this one equals when its hyperparameters are 0.

    A node with no categorical parent has nothing to share, and keeps that prior.
    """
