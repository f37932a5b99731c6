"""Score functions written the way another library would, and the same with planted faults."""

import math

import numpy as np
from scipy.special import gammaln, multigammaln


def dirichlet(frame, node, parents, ess=1.0, declared=True):
    """BDeu, or K2 for no `ess`."""
    sizes = [
        len(frame[name].cat.categories) if declared else frame[name].nunique()
        for name in (node, *parents)
    ]
    alpha = 1.0 if ess is None else ess / math.prod(sizes)
    codes = np.column_stack([frame[name].cat.codes for name in (node, *parents)]).astype(np.int16)

    def total(columns, start):
        columns = np.column_stack([columns, np.zeros(len(frame), np.int16)]).copy()
        counts = np.unique(columns.view(f"V{columns[0].nbytes}"), return_counts=True)[1]
        return (gammaln(start + counts) - gammaln(start)).sum()

    return total(codes, alpha) - total(codes[:, 1:], alpha * sizes[0])


def bge(frame, node, parents, of_1995=False, one_pass=False):
    """BGe with bnlearn's defaults."""
    m, n = frame.shape

    def subset(names):
        if not names:
            return 0.0
        x, size = frame[names].to_numpy(), len(names)
        mean = x.mean(axis=0)
        scatter = x.T @ x - m * np.outer(mean, mean) if one_pass else (x - mean).T @ (x - mean)
        alpha = n + 2 if of_1995 else size + 2
        return (
            -size / 2 * (m * math.log(math.pi) + math.log(1 + m))
            + multigammaln((alpha + m) / 2, size)
            - multigammaln(alpha / 2, size)
            + alpha / 2 * size * math.log(0.5)
            - (alpha + m) / 2 * np.linalg.slogdet(scatter + 0.5 * np.eye(size))[1]
        )

    return subset([node, *parents]) - subset(parents)
