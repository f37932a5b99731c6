"""Columns that a relaxed model adds to a regression, and that the tests of its assumption try."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from bnppl.core.arrays import Floats

# Prior standard deviations: of an added term's coefficient in units of the prior's noise, and of
# the change in log σ for one standard deviation of a parent.
CURVE_SD, SPREAD_SD = 0.5, 0.3
# log(ν − 2) ~ Normal(log TAIL_MEDIAN, TAIL_SD²), so ν is between 2.3 and 115 with probability 95%.
TAIL_MEDIAN, TAIL_SD = 6.0, 1.5
# Products of two parents are curve terms up to this many parents.
MAX_CROSSED_PARENTS = 4
REDUNDANT = 1e-7  # a column adds nothing if so little of it is new


def normal_scores(values: Floats) -> Floats:
    """Each column's ranks, mapped to normal quantiles."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return ndtri(rankdata(values, axis=0) / (len(values) + 1))


def standardised(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)


def new_directions(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis of what `columns` add to the orthonormal `basis`."""
    size = np.linalg.norm(columns, axis=0)
    rest = columns[:, size > 0] / size[size > 0]
    for _ in range(2):  # the second pass removes the rounding error of the first
        rest = rest - basis @ (basis.T @ rest)
    directions, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return directions[:, lengths > REDUNDANT]


def linear_basis(parents: Floats) -> Floats:
    """An orthonormal basis of the intercept and the parents."""
    intercept = np.full((len(parents), 1), len(parents) ** -0.5)
    return np.column_stack([intercept, new_directions(intercept, standardised(parents))])


def added_terms(
    columns: Floats, numeric: Sequence[bool], owners: Sequence[str], relaxations: Collection[str]
) -> Floats:
    """Terms that are uncorrelated with each other and with `columns`, each of mean square 1.

    "nonlinear" adds squares, cubes and products of the `numeric` columns. "interactions" adds
    the products of all columns that belong to two different `owners`.
    """
    every, terms = standardised(columns), [columns[:, :0]]
    if "nonlinear" in relaxations:
        z = every[:, np.flatnonzero(numeric)]
        crossed = z.T if z.shape[1] <= MAX_CROSSED_PARENTS else ()
        terms += [z**2, z**3, *(a * b for a, b in itertools.combinations(crossed, 2))]
    if "interactions" in relaxations:
        pairs = itertools.combinations(range(len(owners)), 2)
        terms += [every[:, a] * every[:, b] for a, b in pairs if owners[a] != owners[b]]
    if len(terms) == 1:
        return terms[0]
    return new_directions(linear_basis(columns), np.column_stack(terms)) * math.sqrt(len(columns))


def spread_terms(parents: Floats, numeric: Sequence[bool]) -> Floats:
    """For each column a rising term, and then for each numeric one a U-shaped term.

    Ranks keep far-out values in check.
    """
    rising = normal_scores(parents)
    return standardised(np.column_stack([rising, np.abs(rising[:, np.flatnonzero(numeric)])]))
