"""Contaminating the prior joint distribution of continuous variables.

q keeps the stated means and variances, and has any correlations R. Without that limit the least
share of a wide enough q would overturn anything. In units that give T_0 a unit diagonal, the
mixture's scale matrix is (1 − ε)·T_0 + ε·R.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.data.statistics import grouped_moments
from bnppl.data.table import split_by_kind
from bnppl.graph import Family
from bnppl.likelihoods.normal_wishart.prior import NormalWishart
from bnppl.sweeps.worst_case.contamination import PROOF_GRID

# Continuous variables, the categorical ones that split their rows, and a node set by experiment.
_Key = tuple[tuple[str, ...], tuple[str, ...], str]


class Increments:
    """What the rows add to T_0, found once for all the contrasts that have a set."""

    def __init__(self, prior: NormalWishart) -> None:
        self.prior, self._of = prior, cache(self._groups)

    def parts(
        self, signed: Sequence[tuple[Family, int]], rng: np.random.Generator
    ) -> list["Correlations"]:
        """A set of one variable has no correlation to change."""
        table, signs = self.prior.table, Counter[_Key]()
        for (node, parents), sign in signed:
            given, continuous = split_by_kind(table, sorted(parents))
            rest = tuple(given), node * (node in table.intervened)
            signs[tuple(sorted([*continuous, node])), *rest] += sign
            signs[tuple(continuous), *rest] -= sign
        terms = [
            (key[0], sign, *group)
            for key, sign in signs.items()
            if sign and len(key[0]) > 1
            for group in self._of(key)
        ]
        return [Correlations(self.prior, terms)] if terms else []

    def _groups(self, key: _Key) -> list[tuple[int, Floats]]:
        return list(self._each_group(*key))

    def _each_group(
        self, names: tuple[str, ...], given: tuple[str, ...], experiment: str
    ) -> Iterator[tuple[int, Floats]]:
        prior, at = self.prior, self.prior.positions(names)
        table = prior.table.observed_for(experiment) if experiment else prior.table
        for _, data in grouped_moments(table, names, given):
            shift = (prior.mean[at] - data.mean) * (
                data.rows / (1 + data.rows / prior.alpha_mu)
            ) ** 0.5
            root = np.vstack([data.root, shift]) / np.sqrt(prior.scale_of(at).diagonal())
            yield data.rows, root.T @ root


class Correlations:
    """q is a matrix L with rows of length 1, which gives `names` the correlations R = L·L'.

    A group of m rows adds (α_WY/2)·log|T| − ((α_WY + m)/2)·log|T + S| to a set's log marginal.
    """

    def __init__(
        self, prior: NormalWishart, terms: Sequence[tuple[tuple[str, ...], int, int, Floats]]
    ) -> None:
        used = {name for term in terms for name in term[0]}
        self.names = tuple(name for name in prior.names if name in used)
        self._sizes = np.array([len(term[0]) for term in terms])
        size, widest = len(self.names), int(self._sizes.max())
        scale = prior.scale_of(prior.positions(self.names))
        self.stated = scale / np.sqrt(np.outer(scale.diagonal(), scale.diagonal()))
        # Smaller sets are padded with an identity matrix, which changes no determinant.
        self._index = np.zeros((len(terms), widest), int)
        self._increments = np.zeros((len(terms), widest, widest))
        for number, (names, _, _, increment) in enumerate(terms):
            self._index[number, : len(names)] = [self.names.index(name) for name in names]
            self._increments[number, : len(names), : len(names)] = increment
        inside = np.arange(widest) < self._sizes[:, None]
        self._inside = inside[:, :, None] & inside[:, None, :]
        self._select = np.eye(size)[self._index] * inside[..., None]
        self._signs, self._rows = np.array([term[1:3] for term in terms], float).T
        self._freedom = prior.alpha_w - len(prior.names) + self._sizes
        self._at_stated = self._values(self._blocks(self.stated[None]))

    def _blocks(self, scale: Floats) -> Floats:
        blocks = scale[:, self._index[:, :, None], self._index[:, None, :]]
        return np.where(self._inside, blocks, np.eye(self._index.shape[1]))

    def _values(self, blocks: Floats, others: Floats | None = None) -> Floats:
        """Each group's term: a part that rises with `blocks` and one that falls with `others`."""
        prior, posterior = (
            np.linalg.slogdet(own)[1] for own in (blocks, blocks + self._increments)
        )
        last = posterior if others is None else np.linalg.slogdet(others + self._increments)[1]
        return self._freedom / 2 * (prior - posterior) - self._rows / 2 * last

    def starts(self, rng: np.random.Generator, count: int, epsilon: float) -> Floats:
        """Random correlations, from those of full rank to those that are all nearly ±1."""
        size = len(self.names)
        spread = rng.uniform(0.02, 1, (count, 1, 1)) ** np.arange(size).clip(max=8)
        return _unit_rows(rng.normal(size=(count, size, size)) * spread)

    def change(self, q: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        share = epsilon[:, None, None]
        blocks = self._blocks((1 - share) * self.stated + share * (q @ q.mT))
        weights = self._signs[:, None, None] * self._inside
        slopes = self._freedom[:, None, None] * np.linalg.inv(blocks)
        slopes -= (self._freedom + self._rows)[:, None, None] * np.linalg.inv(
            blocks + self._increments
        )
        every = self._select.reshape(-1, len(self.names))
        gradient = every.T @ ((weights * slopes) @ self._select).reshape(len(q), *every.shape) @ q
        along = gradient - q * (q * gradient).sum(2, keepdims=True)
        length = np.abs(along).max((1, 2), keepdims=True).clip(min=1e-300)
        return (self._values(blocks) - self._at_stated) @ self._signs, -along / length

    def moved(self, q: Floats, direction: Floats, step: Floats) -> Floats:
        return _unit_rows(q + direction * step[:, None, None] / 4)

    def tidied(self, q: Floats) -> Floats:
        return q

    def least_change(self) -> Floats:
        """A correlation matrix of k variables lies between 0 and k·I."""
        share, eye = PROOF_GRID[:, None, None], np.eye(self._index.shape[1])
        low = self._blocks((1 - share) * self.stated)
        high = low + share[..., None] * self._sizes[:, None, None] * (eye * self._inside)
        bound = np.where(self._signs > 0, self._values(low, high), self._values(high, low))
        return (bound - self._at_stated) @ self._signs


def _unit_rows(matrices: Floats) -> Floats:
    return matrices / np.linalg.norm(matrices, axis=-1, keepdims=True)
