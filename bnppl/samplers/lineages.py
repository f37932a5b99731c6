"""The variance of one nested run, read from how unevenly its points' descendants share in it.

This is Chan and Lai's (2013) estimator. Lines die out in a long run, so every point founds a new
one at the start of each era, and the eras' variances add, as in Olsson and Douc (2019).
"""

import numpy as np

from bnppl.core.arrays import Floats, Ints

_ERA = 24  # levels


class Lineages:
    def __init__(self, runs: int, count: int, levels: int) -> None:
        self.count = count
        self.ancestors = np.tile(np.arange(count), (runs, 1))  # of the runs still going
        self.shares = np.zeros((runs, count))  # each ancestor's, of the evidence in this era
        self.log_evidence = np.full((runs, levels // _ERA + 1), -np.inf)
        # For each era, sums over ancestors of products of their excess evidence and descendants.
        self.products = np.zeros((*self.log_evidence.shape, 3))

    def credit(self, level: int, running: Ints, weights: Floats, log_shell: Floats) -> None:
        """Credit the points that die at this level, which hold `log_shell`, to their ancestors."""
        before = self.log_evidence[running, level // _ERA]
        self.log_evidence[running, level // _ERA] = after = np.logaddexp(before, log_shell)
        kept = np.nan_to_num(np.exp(before - after))
        added = np.nan_to_num(np.exp(log_shell - after) / weights.sum(1))
        by_ancestor = sum_by(self.ancestors, weights, self.count)
        self.shares = kept[:, None] * self.shares + added[:, None] * by_ancestor

    def end(self, level: int, running: Ints, going: Ints) -> None:
        """Close the era of every run but those at the indices `going`."""
        self._close(level, running)
        self.ancestors, self.shares = self.ancestors[going], self.shares[going]

    def inherit(self, level: int, running: Ints, source: Ints) -> None:
        self.ancestors = self.ancestors.take(source)
        if (level + 1) % _ERA == 0:
            self._close(level, running)
            self.ancestors[:], self.shares[:] = np.arange(self.count), 0

    def _close(self, level: int, running: Ints) -> None:
        evidence = self.shares - 1 / self.count
        descendants = (sum_by(self.ancestors, None, self.count) - 1) / self.count
        pairs = (evidence * evidence, 2 * evidence * descendants, descendants * descendants)
        self.products[running, level // _ERA] = np.stack([pair.sum(1) for pair in pairs], 1)

    def variance(self) -> Floats:
        total = np.logaddexp.reduce(self.log_evidence, 1, keepdims=True)
        own = np.nan_to_num(np.exp(self.log_evidence - total))
        later = (1 - own.cumsum(1)).clip(0)
        return (self.products * np.stack([own * own, own * later, later * later], -1)).sum((1, 2))


def sum_by(indices: Ints, values: Floats | None, width: int) -> Floats:
    """For each row, the sum of its values at each index, or without values the count."""
    flat = (indices + width * np.arange(len(indices))[:, None]).ravel()
    totals = np.bincount(flat, None if values is None else values.ravel(), len(indices) * width)
    return totals.reshape(-1, width).astype(float)
