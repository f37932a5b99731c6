"""K2, BDJ and BDs, whose scores are no ratios of subset marginals."""

from collections.abc import Sequence

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.exact.families import Families
from bnppl.exact.histogram import CountHistogram
from bnppl.exact.sets import ranks
from bnppl.exact.special import log_rising
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.dirichlet.prior import Dirichlet

_FEW_STARTS = 6


def local_rule_scores(prior: Dirichlet, data: Statistics, families: Families) -> Floats:
    """Π_j Γ(r·a)/Γ(r·a + N_j) · Π_k Γ(a + N_jk)/Γ(a), where a is the family's one α_ijk."""
    assert prior.rule is not None
    subsets, node_and_parents, parents = families.subsets
    histograms = list(data.histograms(subsets))
    states = np.array([len(prior.states.get(name, ())) for name in subsets.names])[families.nodes]
    if prior.rule.fixed:
        row_total = prior.rule.fixed * states
    else:
        occupied = np.concatenate([s.totals(np.minimum(s.counts, 1)[None])[0] for s in histograms])
        row_total = prior.spec.ess / occupied[parents].clip(1)
    cells = _rising_sums(histograms, node_and_parents, np.log(row_total / states))
    return cells - _rising_sums(histograms, parents, np.log(row_total))


def _rising_sums(histograms: Sequence[CountHistogram], subset: Ints, log_start: Floats) -> Floats:
    """Σ log Γ(a + N)/Γ(a) over the occupied cells of each given subset, with its own a."""
    starts, start = np.unique(log_start, return_inverse=True)
    if len(starts) <= _FEW_STARTS:  # then it is quicker to sum every subset for each
        totals = [s.totals(log_rising(starts[:, None], s.counts)) for s in histograms]
        return np.hstack(totals)[start, subset]
    pairs, pair = ranks(subset * len(starts) + start)
    subset, start = np.divmod(pairs, len(starts))
    sums, first = np.zeros(len(pairs)), 0
    for histogram in histograms:
        here = slice(*np.searchsorted(subset, [first, first + histogram.subsets]))
        own, kinds = subset[here] - first, len(histogram.counts)
        by_subset = np.argsort(histogram.owner, kind="stable")
        begins, ends = np.searchsorted(histogram.owner[by_subset], [own, own + 1])
        # Each pair's entries of the histogram, laid end to end.
        owner = np.repeat(np.arange(len(own)), ends - begins)
        entry = by_subset[np.arange(len(owner)) + (ends - np.cumsum(ends - begins))[owner]]
        terms, term = ranks(start[here][owner] * kinds + histogram.kind[entry])
        values = log_rising(starts, histogram.counts[terms % kinds], terms // kinds)
        sums[here] = np.bincount(owner, values[term] * histogram.repeats[entry], len(own))
        first += histogram.subsets
    return sums[pair]
