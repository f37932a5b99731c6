"""The cells that hold several rows: what a prior centred on independent columns sees of a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.exact.counting import Codes, counted_batches
from bnppl.exact.sets import Subsets


@dataclass(frozen=True, eq=False)
class RepeatedCells:
    """Cell c of the subset `owner[c]` holds `counts[c]` rows, and has log p(y) = `log_shares[c]`.

    p(y) is a product over the variables. Cells that hold one row are not listed.
    """

    rows: int
    log_probability: Floats  # of each subset, the sum of log p(y) over all the rows
    owner: Ints
    counts: Floats
    log_shares: Floats

    @classmethod
    def of(cls, codes: Codes, subsets: Subsets, log_shares: Sequence[Floats]) -> "RepeatedCells":
        """`log_shares` has the log probabilities of each variable's states."""
        by_variable = np.zeros(len(log_shares))
        for variable in subsets.used():
            counts = np.bincount(codes.values[variable], codes.weights, codes.states[variable])
            by_variable[variable] = counts @ log_shares[variable]
        every_share, first = np.concatenate(log_shares), np.cumsum(codes.states) - codes.states
        log_probability = np.zeros(len(subsets))
        empty_sets = np.flatnonzero(subsets.sizes() == 0)
        parts: list[tuple[Ints, np.ndarray, Floats]] = [
            (empty_sets, np.full(len(empty_sets), codes.total), np.zeros(len(empty_sets)))
        ]
        for indices, variables in subsets.by_size() if codes.rows else ():
            log_probability[indices] = by_variable[variables].sum(axis=1)
            for batch, cells in counted_batches(codes, variables):
                repeated = np.flatnonzero(cells.counts > 1)
                subset = cells.owner[repeated]
                states = first[variables[batch]].T[:, subset] + cells.states(repeated)
                log_p = every_share[states].sum(axis=0)
                parts.append((indices[batch][subset], cells.counts[repeated], log_p))
        owner, counts, log_p = map(np.concatenate, zip(*parts, strict=True))
        return cls(codes.total, log_probability, owner, counts.astype(float), log_p)

    @property
    def nbytes(self) -> int:
        return 3 * self.owner.nbytes + self.log_probability.nbytes
