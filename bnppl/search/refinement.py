"""Scores of many families that have no closed form.

Every family gets Laplace's approximation. Those that carry posterior mass are then corrected by
importance sampling, and the rest are moved by the mean correction of their node.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.scoring.scorer import Scorer, at_precision
from bnppl.search.candidates import Candidates
from bnppl.search.chains import pilot_dags
from bnppl.search.lattice import parent_table, through_each_family
from bnppl.search.results import Approximation

MIN_SHARE = 1e-4  # of a node's posterior, for a family to be corrected
_MAX_SUMMED_VARIABLES = 18
_ROUNDS, _ROWS_IN_A_ROUND = 3, 5e6  # families corrected × stored rows


@dataclass(frozen=True, eq=False)
class Refined:
    scores: Floats
    errors: Floats
    laplace: Floats
    corrected: Flags
    sampled: Flags  # those that have no closed form

    def record(self, dags: Ints, shares: Floats) -> Approximation:
        left = self.sampled & ~self.corrected
        return Approximation(
            families=int(self.sampled.sum()),
            corrected=int(self.corrected.sum()),
            largest_correction=float(np.abs(self.scores - self.laplace).max()),
            uncorrected_share=float((shares @ left[dags]).max()),
        )

    def arc_errors(self, families: Candidates, typical: Ints) -> Floats:
        """Of the arcs and of the adjacencies. A probability moves with a family's score by its
        covariance with that family, which the `typical` DAGs estimate."""
        into = families.parents[typical]
        present = np.stack([into, into | into.swapaxes(1, 2)], 1).reshape(len(typical), -1)
        varying = np.flatnonzero(present.any(0) & ~present.all(0))
        centred = (present[:, varying] - present[:, varying].mean(0)) / len(typical)
        variance = np.zeros(present.shape[1])
        for chosen in typical.T:
            used = np.unique(chosen)
            variance[varying] += self.errors[used] ** 2 @ ((used[:, None] == chosen) @ centred) ** 2
        return np.sqrt(variance).reshape(2, *into.shape[1:]).swapaxes(1, 2)


def refine(scorer: Scorer, families: Candidates, log_priors: Floats) -> Refined:
    names, nodes, prior = families.names, families.nodes, scorer.prior
    rough, finer = (at_precision(precision, scorer, prior) for precision in ("laplace", "quick"))
    laplace = rough.family_scores(nodes, families.parents)[0]
    sampled = np.array([prior.of(name).sampled(name) for name in names])[nodes]
    scores, errors, corrected = laplace.copy(), np.zeros(len(nodes)), np.zeros(len(nodes), bool)
    most = max(10 * len(names), int(_ROWS_IN_A_ROUND / scorer.table.stored_rows))
    for _ in range(_ROUNDS if len(names) <= _MAX_SUMMED_VARIABLES else 1):
        shares = _shares(families, scores + log_priors) * (sampled & ~corrected)
        new = np.sort(np.argsort(-shares, kind="stable")[: min(most, (shares > MIN_SHARE).sum())])
        if not len(new):
            break
        pairs = zip(nodes[new], families.parents[new], strict=True)
        asked = [(names[node], [names[k] for k in np.flatnonzero(own)]) for node, own in pairs]
        (scores[new], errors[new]), corrected[new] = finer.estimates(asked), True
        for span in (span for span in families.spans if corrected[span].any()):
            shifts, rest = (scores - laplace)[span][corrected[span]], ~corrected[span]
            scores[span][rest] = laplace[span][rest] + shifts.mean()
            errors[span][rest] = shifts.std()
    return Refined(scores, errors, laplace, corrected, sampled)


def _shares(families: Candidates, weights: Floats) -> Floats:
    """Roughly each family's posterior probability: summed over orders, or from a short run."""
    if len(families.names) > _MAX_SUMMED_VARIABLES:
        dags = pilot_dags(families, weights)
        return np.bincount(dags.ravel(), minlength=len(families)) / len(dags)
    table = parent_table(families, weights, np.logaddexp)
    totals = through_each_family(families, weights, table, np.logaddexp)
    return np.concatenate([softmax(totals[span]) for span in families.spans])
