"""Rough costs in seconds of one core, known before any work, for refusing what cannot finish.

They are fixed figures and not timings, so the same request gets the same answer on any machine.
"""

import math

from bnppl.scoring.scorer import Scorer
from bnppl.search.candidates import count_families
from bnppl.search.constraints import Constraints

_TO_COUNT_A_ROW = 3e-9
_TO_SCORE_A_FAMILY = 3e-7
_TO_ADD_A_TERM = 1.5e-8


def count_subsets(constraints: Constraints, max_parents: int) -> int:
    """About how many distinct subsets the families span."""
    every = sum(math.comb(len(constraints.names), size) for size in range(max_parents + 2))
    return min(every, count_families(constraints, max_parents))


def counting_seconds(scorer: Scorer, constraints: Constraints, max_parents: int) -> float:
    """Paid once. Gaussian scores come from one scatter matrix, whatever the number of rows."""
    table = scorer.table
    passes = 1 + len(table.intervened) if table.states else 0
    return count_subsets(constraints, max_parents) * passes * table.stored_rows * _TO_COUNT_A_ROW


def scoring_seconds(scorer: Scorer, constraints: Constraints, max_parents: int) -> float:
    """Paid for each prior."""
    sizes = count_families(constraints, max_parents), count_subsets(constraints, max_parents)
    own = sum(part.scoring_seconds(*sizes, max_parents) for part in scorer.prior.parts)
    return own + sizes[0] * _TO_SCORE_A_FAMILY


def summing_seconds(variables: int) -> float:
    """The most that the exact sum over DAGs and the search for the best one take."""
    return (2 * 3**variables + variables**2 * 2**variables) * _TO_ADD_A_TERM + 0.005
