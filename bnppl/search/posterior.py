"""The posterior over DAGs by each method, in one form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.search.chains import Length, run_chains
from bnppl.search.convergence import diagnose
from bnppl.search.ranking import Listing, Ranking
from bnppl.search.results import ChainDiagnostics
from bnppl.search.space import MAX_EXACT_VARIABLES, Space
from bnppl.search.sums import DagSum, OutOfReach, draw_dags, pick

MAX_LISTED = 400_000
MAX_COUNTED_VARIABLES = 14
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class StructurePosterior:
    """`dags` with `shares` stand for the whole posterior. The first `listed` have exact shares.

    No DAG beyond those has a probability above exp(`log_ceiling`). `log_total`, the log of the
    weight of all DAGs, is None after MCMC.
    """

    best: Ints
    arcs: Floats
    dags: Ints
    shares: Floats
    listed: int = 0
    log_ceiling: float = 0.0
    log_total: float | None = None
    errors: Floats | None = None  # of the arcs and of the adjacencies, stacked
    diagnostics: ChainDiagnostics | None = None

    def typical(self, count: int) -> Ints:
        """So many equally weighted DAGs, by systematic resampling."""
        return self.dags[pick(self.shares, (np.arange(count) + 0.5) / count)]


@dataclass(frozen=True, eq=False)
class Enumeration:
    """Every allowed DAG, for a prior that gives each class the same probability."""

    dags: Ints
    log_priors: Floats

    def totals(self, weights: Floats) -> Floats:
        return weights[self.dags].sum(1) + self.log_priors

    def best(self, space: Space, weights: Floats) -> Ints:
        totals = self.totals(weights)
        tied = self.dags[totals >= totals.max() - NEGLIGIBLE - 64 * np.spacing(abs(totals.max()))]
        in_column_order = Ranking(space.families, weights).best()
        return in_column_order if (tied == in_column_order).all(1).any() else tied[0]

    def posterior(self, space: Space, weights: Floats) -> StructurePosterior:
        totals = self.totals(weights)
        shares = softmax(totals)
        return StructurePosterior(
            best=self.best(space, weights),
            arcs=space.families.arc_probabilities(self.dags, shares),
            dags=self.dags,
            shares=shares,
            listed=len(shares),
            log_ceiling=-math.inf,
            log_total=float(logsumexp(totals)),
        )


def count_structures(space: Space, max_variables: int = MAX_COUNTED_VARIABLES) -> int | None:
    """The number of allowed DAGs, where that is quick to find and exact in floating point."""
    if len(space.names) > max_variables or len(space.families) > 20_000:
        return None
    try:
        count = math.exp(DagSum(space.families, np.zeros(len(space.families)), 3e7).log_total)
    except OutOfReach:
        return None
    return round(count) if count < 1e10 else None


def enumerate_classes(space: Space) -> Enumeration:
    count = count_structures(space, MAX_EXACT_VARIABLES)
    if count is None or count > MAX_LISTED:
        raise InputError(
            f"A prior that is uniform over classes needs every allowed DAG listed, and there are "
            f"over {MAX_LISTED:,}. Use at most 5 `columns`, tighter constraints such as "
            "`max_parents`, or `structure_prior='uniform'`."
        )
    dags = Ranking(space.families, np.zeros(len(space.families))).leading(everything=True).dags
    classes = space.class_numbers(dags)
    return Enumeration(dags, -np.log(np.bincount(classes))[classes])


def exact_posterior(
    space: Space, weights: Floats, draws: int, seed: int, max_terms: float, everything: bool
) -> StructurePosterior:
    total = DagSum(space.families, weights, max_terms)
    ranking = Ranking(space.families, weights)
    listing = ranking.leading(everything)
    dags, shares = listing.dags, np.exp(weights[listing.dags].sum(1) - total.log_total)
    if (rest := 1 - shares.sum()) > NEGLIGIBLE and listing.ceiling > -math.inf:
        others, counts = _unlisted(draw_dags(total, draws, np.random.default_rng(seed)), listing)
        dags, shares = np.vstack([dags, others]), np.append(shares, rest * counts / counts.sum())
    return StructurePosterior(
        best=ranking.best(),
        arcs=total.arcs,
        dags=dags,
        shares=shares,
        listed=len(listing.dags),
        log_ceiling=listing.ceiling - total.log_total,
        log_total=total.log_total,
    )


def _unlisted(draws: Ints, listing: Listing) -> tuple[Ints, Ints]:
    listed = {dag.tobytes() for dag in listing.dags}
    return np.unique(
        draws[[dag.tobytes() not in listed for dag in draws]], axis=0, return_counts=True
    )


def sampled_posterior(
    space: Space, weights: Floats, length: Length, seed: int
) -> StructurePosterior:
    run = run_chains(space.families, weights, length, seed)
    dags, counts = np.unique(np.concatenate(run.draws), axis=0, return_counts=True)
    if len(space.names) <= MAX_EXACT_VARIABLES:
        best = Ranking(space.families, weights).best()
    else:
        seen = np.vstack([run.searched, dags])
        best = seen[weights[seen].sum(1).argmax()]
    diagnostics, errors = diagnose(space.families, weights, run, best)
    shares = counts / counts.sum()
    arcs = space.families.arc_probabilities(dags, shares)
    return StructurePosterior(best, arcs, dags, shares, errors=errors, diagnostics=diagnostics)
