"""Families that are too wide to be judged under a prior centred on the columns' frequencies.

If no two rows share a configuration of the parents, every row is predicted by the prior's centre,
which was fitted to those very rows. Such a family beats the node alone, although the data say
nothing about it. Only rows that do share a configuration can count against it.
"""

import numpy as np

from bnppl.core.arrays import Flags, Floats

_MARGIN = 2  # the rows that share a configuration must be able to outweigh the gain so many times


def untestable(shares: list[Floats], members: Flags, rows: int, ess: float) -> Flags:
    """Which sets of three or more variables could gain more by chance than they could lose.

    `shares` has each variable's frequencies, and a row of `members` flags a node and its parents.
    The member with the most even states is taken as the node, so equivalent DAGs fare alike.
    """
    log_ties = np.log([each @ each for each in shares])  # that two rows have the same state
    total, least, states = np.zeros((3, len(members)))
    for variable, flags in enumerate(members.T):
        total += flags * log_ties[variable]
        least = np.minimum(least, flags * log_ties[variable])
        states = np.maximum(states, flags * len(shares[variable]))
    tie = np.exp((total - least).clip(-600))
    gain = (states - 1) / 2 * np.log1p(rows / ess)
    loss = rows**2 / 2 * tie * np.log1p(1 / (ess * tie))
    return (members.sum(axis=1) > 2) & (loss < _MARGIN * gain)
