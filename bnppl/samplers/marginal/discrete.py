"""Discrete latent sites summed out exactly, by the forward algorithm.

The variables of each independent group are put in a row, in which any term depends only on
`window` neighbours: one for the labels of a mixture, two for a Markov chain. Variables that are a
window apart never share a term, so they can take each state together, and the model is evaluated
once for each joint state of one window.
"""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.special import log_softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.samplers.marginal.dependence import Prober, components, in_rows
from bnppl.samplers.marginal.terms import (
    IMPOSSIBLE,
    Layout,
    ModelTerms,
    Reduced,
    TermModel,
    in_batches,
)

MAX_TABLE = 5_000_000  # joint states of a window, times the model's terms
_PROBES = 24
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class SummedOut(TermModel):
    """Its terms are those that touch no discrete site, then each group's prior and likelihood."""

    inner: ModelTerms
    rows: Ints  # (groups, length) coordinates of the discrete variables, padded with -1
    states: Ints  # of each of those
    window: int
    places: Ints  # for each term, the flat place in `rows` of the last variable it touches, or -1

    @property
    def source(self) -> object:
        return self.inner.source

    @functools.cached_property
    def reduced(self) -> Reduced:
        return Reduced.without(self.inner.dimension, self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """The states along each place of a window."""
        return tuple(self.states.reshape(-1, self.window).max(0).tolist())

    @functools.cached_property
    def layout(self) -> Layout:
        inner, (groups, length) = self.inner.layout, self.rows.shape
        apart, kept = self.places < 0, self.reduced.kept
        # Where each inner term of a prior ends up.
        moved = np.where(apart, apart.cumsum() - 1, apart.sum() + self.places // length)
        names = [name for name, own in inner.coordinates.items() if np.isin(own, kept).all()]
        return Layout(
            {name: np.searchsorted(kept, inner.coordinates[name]) for name in names},
            {name: np.unique(moved[inner.priors[name]]) for name in names},
            np.concatenate([inner.is_prior[apart], np.arange(2 * groups) < groups]),
        )

    def draw(self, key: Any) -> Any:
        return self.inner.draw(key)[self.reduced.kept]

    def redrawn(self, key: Any, point: Any, sites: Collection[str]) -> Any:
        whole = self.reduced.joined(point, jnp.zeros(self.rows.shape))
        drawn = self.inner.redrawn(key, whole, [*sites, *self.inner.block.outline.states])
        return drawn[self.reduced.kept]

    def terms(self, point: Any) -> Any:
        terms = self._at_every_state(point)
        of_prior = jnp.where(self.inner.layout.is_prior, terms, 0)
        prior, whole = (jax.nn.logsumexp(self._forward(own)[-1], -1) for own in (of_prior, terms))
        likelihood = jnp.where(whole > IMPOSSIBLE / 2, whole - prior, -jnp.inf)
        return jnp.concatenate([terms[0, np.flatnonzero(self.places < 0)], prior, likelihood])

    def filtered(self, point: Any) -> Any:
        return self._forward(self._at_every_state(point))

    def _by_place(self, joint_state: Any) -> Any:
        """The state of each variable, from the states along a window."""
        return jnp.tile(joint_state, self.rows.shape[1] // self.window)

    def _joint_states(self) -> Ints:
        return np.indices(self.shape).reshape(self.window, -1).T

    def _at_every_state(self, point: Any) -> Any:
        def at(joint_state: Any) -> Any:
            values = jnp.minimum(self._by_place(joint_state), self.states - 1).astype(float)
            return self.inner.terms(self.reduced.joined(point, values))

        return jax.vmap(at)(self._joint_states())

    def _forward(self, terms: Any) -> Any:
        """(length, groups, joint states): after each place, the log sum over the variables that
        have left the window. A variable takes over the axis of the one a window before it."""
        (groups, length), shape = self.rows.shape, self.shape
        terms = jnp.where(terms > IMPOSSIBLE, terms, IMPOSSIBLE)
        tables = jax.ops.segment_sum(terms.T, self.places, groups * length)  # it drops -1
        possible = (
            jax.vmap(self._by_place, out_axes=1)(self._joint_states()) < self.states[..., None]
        )
        tables = jnp.where(possible, tables.reshape(possible.shape), IMPOSSIBLE)

        def advance(message: Any, tables: Any) -> tuple[Any, Any]:
            messages = []
            for axis, table in enumerate(tables):
                message = jax.nn.logsumexp(message, 1 + axis, keepdims=True) + table
                messages.append(message)
            return message, jnp.stack(messages)

        first = np.where(np.arange(math.prod(shape)) == 0, 0, IMPOSSIBLE).reshape(shape)
        by_window = tables.swapaxes(0, 1).reshape(-1, self.window, groups, *shape)
        if length == self.window:
            messages = advance(first[None], by_window[0])[1]
        else:
            messages = jax.lax.scan(advance, jnp.broadcast_to(first, (groups, *shape)), by_window)[
                1
            ]
        return messages.reshape(length, groups, -1)

    def completed(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The inner model's points, with the discrete sites drawn given the rest, and their log
        importance weights. Those are zero unless a dependence was overlooked."""
        size = math.prod(self.shape) * max(self.rows.size, len(self.places))
        step, whole, log_weights = max(_VALUES_AT_ONCE // size, 1), [], []
        for some in np.split(points, range(step, len(points), step)):
            values, log_chance = self._backward(in_batches(self, "filtered", size, some), rng)
            whole.append(np.hstack([some, values.reshape(len(some), -1)])[:, self.reduced.order])
            summed = self.terms_at(some).sum(1)
            log_weights.append(self.inner.terms_at(whole[-1]).sum(1) - summed - log_chance)
        return np.concatenate(whole), np.concatenate(log_weights)

    def _backward(self, messages: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(points, groups, length) states drawn backwards, and the log of their probability."""
        count, length, groups, _ = messages.shape
        values, log_chance = np.zeros((count, groups, length)), np.zeros(count)

        def chosen(logs: Floats) -> Ints:
            index = (logs + rng.gumbel(size=logs.shape)).argmax(-1, keepdims=True)
            log_chance[:] += np.take_along_axis(log_softmax(logs, -1), index, -1).sum((1, 2))
            return index

        joint = chosen(messages[:, -1])
        for place in reversed(range(length)):
            axis = place % self.window
            states, stride = self.shape[axis], math.prod(self.shape[axis + 1 :])
            state = joint // stride % states
            values[:, :, place] = state[..., 0]
            if place:
                options = joint + (np.arange(states) - state) * stride
                earlier = chosen(np.take_along_axis(messages[:, place - 1], options, -1))
                joint = np.take_along_axis(options, earlier, -1)
        return values, log_chance


class Discrete(NamedTuple):
    counts: Ints  # of each coordinate's states; zero for a continuous one
    links: sparse.csr_array | None  # of the terms to the discrete coordinates


def find_discrete(model: ModelTerms, rng: np.random.Generator) -> Discrete:
    counts = np.zeros(model.dimension, int)
    for name, states in model.block.outline.states.items():
        counts[model.layout.coordinates[name]] = states
    coordinates = np.flatnonzero(counts)
    scales = np.resize([0.01, 1.0], (_PROBES, 1))
    points = scales * rng.uniform(-1, 1, (_PROBES, model.dimension))
    points[:, coordinates] = rng.integers(counts[coordinates], size=(_PROBES, len(coordinates)))
    moved = points.copy()
    moved[:, coordinates] += rng.integers(
        1, counts[coordinates].clip(2), (_PROBES, len(coordinates))
    )
    moved[:, coordinates] %= counts[coordinates]
    # From the first state to the last, which reaches every term that a threshold can.
    points[:2, coordinates], moved[:2, coordinates] = 0, counts[coordinates] - 1
    return Discrete(counts, Prober(model, points, moved).links(coordinates))


def summed_out(model: ModelTerms, discrete: Discrete) -> SummedOut:
    (counts, links), by_site = discrete, model.block.outline.states
    found = None if links is None else _arranged(model, links, np.flatnonzero(counts), counts)
    if not found or math.prod(found.shape) * max(found.rows.size, len(found.places)) > MAX_TABLE:
        raise InputError(
            f"The discrete sites {listing(by_site)} have too many joint states to sum over: their "
            "variables must be few, or fall into small independent groups or Markov chains. Use "
            "continuous parameters, or sum them out in a numpyro.factor."
        )
    return found


def _arranged(
    model: ModelTerms, links: sparse.csr_array, coordinates: Ints, counts: Ints
) -> SummedOut:
    """In the order, of two, that gives the narrower window."""
    own = links[:, coordinates].astype(np.int32)
    banded = reverse_cuthill_mckee(sparse.csr_array(own.T @ own), symmetric_mode=True)
    terms, touched = links.nonzero()
    options = []
    for ordered in (coordinates, coordinates[banded]):
        groups = components(links, ordered)[0]
        rows, place = in_rows(ordered, groups, groups.max() + 1), np.zeros(model.dimension, int)
        place[rows[rows >= 0]] = np.nonzero(rows >= 0)[1]
        last = np.full(links.shape[0], -1)
        np.maximum.at(last, terms, place[touched])
        window = int((last[terms] - place[touched]).max(initial=0)) + 1
        rows, group = in_rows(ordered, groups, len(rows), window), np.zeros(model.dimension, int)
        group[ordered] = groups
        last[terms] += group[touched] * rows.shape[1]
        options.append(SummedOut(model, rows, np.where(rows < 0, 1, counts[rows]), window, last))
    return min(options, key=lambda option: math.prod(option.shape))
