"""The posterior of one categorical node: a Dirichlet for each parent configuration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats, Ints
from bnppl.data.statistics import distinct_rows, family_counts, positions_among
from bnppl.data.table import Table
from bnppl.exact.special import log_rising
from bnppl.likelihoods.dirichlet.prior import Dirichlet
from bnppl.networks.discrete import draw_states


@dataclass(frozen=True, eq=False)
class CategoricalPosterior:
    """θ_ij ~ Dirichlet(α_ijk + N_ijk). Only the parent configurations that occur are listed."""

    node: str
    parents: tuple[str, ...]
    configurations: Ints  # (rows, parents) state numbers
    counts: Floats  # (rows, states)
    concentration: Floats  # (rows, states)

    def log_concentration(self, prior: Dirichlet, configurations: Ints) -> Floats:
        """log(α_ijk + N_ijk) for any parent configurations, seen or not."""
        values = prior.log_local(self.node, self.parents, configurations, len(self.counts))
        position = positions_among(self.configurations, configurations)
        with np.errstate(divide="ignore"):
            log_counts = np.log(self.counts[position[position >= 0]])
        values[position >= 0] = np.logaddexp(values[position >= 0], log_counts)
        return values

    def log_mean(self, prior: Dirichlet, configurations: Ints) -> Floats:
        """log E θ_ijk. It is uniform given parents that a prior network rules out."""
        values = self.log_concentration(prior, configurations)
        values[np.isneginf(values).all(axis=1)] = 0
        return values - logsumexp(values, axis=1, keepdims=True)

    def log_predictive(self, prior: Dirichlet, new: Table) -> Floats:
        configurations, row = distinct_rows(new.codes(self.parents))
        return self.log_mean(prior, configurations)[row, new.codes([self.node])[:, 0]]

    def log_joint_predictive(self, prior: Dirichlet, new: Table) -> float:
        """The evidence of the new counts, with this posterior as their prior."""
        configurations, counts = family_counts(new, self.node, self.parents)
        log_alpha = self.log_concentration(prior, configurations)
        possible = ~np.isneginf(log_alpha).all(axis=1)
        uniform = -counts[~possible].sum() * math.log(counts.shape[1])
        log_alpha, counts = log_alpha[possible], counts[possible]
        if np.isneginf(log_alpha[counts > 0]).any():
            return -math.inf
        return log_evidence(log_alpha, counts) + float(uniform)

    def draw(self, prior: Dirichlet, parent_codes: Ints, rng: np.random.Generator) -> Ints:
        configurations, row = distinct_rows(parent_codes)
        return draw_states(np.exp(self.log_mean(prior, configurations)), row, rng)


def fit(prior: Dirichlet, table: Table, node: str, parents: Sequence[str]) -> CategoricalPosterior:
    configurations, counts = family_counts(table.observed_for(node), node, parents)
    concentration = prior.local(node, parents, configurations) + counts
    return CategoricalPosterior(node, tuple(parents), configurations, counts, concentration)


def log_evidence(log_alpha: Floats, counts: Floats) -> float:
    """log Π_j Γ(α_ij)/Γ(α_ij + N_ij) Π_k Γ(α_ijk + N_ijk)/Γ(α_ijk). Counts need not be whole."""
    if not counts.size:
        return 0.0
    cells = log_rising(log_alpha[counts > 0], counts[counts > 0])
    return float(cells.sum() - log_rising(logsumexp(log_alpha, axis=1), counts.sum(axis=1)).sum())


def table_evidence(concentration: Floats, counts: Floats) -> float:
    with np.errstate(divide="ignore"):
        return log_evidence(np.log(concentration), counts)


def family_evidence(prior: Dirichlet, table: Table, node: str, parents: Sequence[str]) -> float:
    configurations, counts = family_counts(table.observed_for(node), node, parents)
    return log_evidence(prior.log_local(node, parents, configurations), counts)
