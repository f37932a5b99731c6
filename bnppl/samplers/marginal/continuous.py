"""Continuous local variables integrated out, group by group, by adaptive quadrature.

The estimators see a smooth density of the few global parameters. Its error is then removed by
importance sampling, which also draws the local variables.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.derived import Derived
from bnppl.samplers.lattice import MAX_DIMENSION as MAX_LATTICE_DIMENSION
from bnppl.samplers.lattice import normal_scores
from bnppl.samplers.marginal.newton import Laplace, newton, of_a_quadratic
from bnppl.samplers.marginal.rules import Rule, Shape, Tails, quadrature
from bnppl.samplers.marginal.terms import IMPOSSIBLE, Reduced, TermModel, in_batches

# The powers of the prior and of the likelihood with which a climb begins.
_FROM_THE_DATA, _FROM_THE_PRIOR, _FROM_A_DRAW = (1e-7, 1.0), (1.0, 1e-9), (1.0, 1.0)
_RANDOM_STARTS = 2
_VALUES_AT_ONCE = 2**21


class Groups(NamedTuple):
    """Coordinates are padded with -1. A group may hold discrete variables too, its labels."""

    rows: Ints  # (groups, size) coordinates of the continuous variables
    labels: Ints  # (groups, count) coordinates of the discrete ones
    states: Ints  # of each label
    of_terms: Ints  # the group of each term, or -1 if it touches no local variable


class _Given(NamedTuple):
    """What is held fixed in an integral."""

    point: Any  # the global parameters
    labels: Any


@dataclass(frozen=True, eq=False)
class IntegratedOut(Derived):
    inner: TermModel
    sites: tuple[str, ...]
    groups: Groups
    shape: Shape
    refined: bool = False

    @property
    def source(self) -> object:
        return self.inner.source

    @property
    def rows(self) -> Ints:
        return self.groups.rows

    @functools.cached_property
    def reduced(self) -> Reduced:
        return Reduced.without(self.inner.dimension, np.hstack([self.rows, self.groups.labels]))

    @property
    def dimension(self) -> int:
        return len(self.reduced.kept)

    @functools.cached_property
    def rule(self) -> Rule:
        return quadrature(len(self.rows), self.rows.shape[1], self.shape, self.refined)

    def draw(self, key: Any) -> Any:
        return self.inner.draw(key)[self.reduced.kept]

    def parts(self, point: Any) -> tuple[Any, Any]:
        """The nodes are held fixed in the gradient. That makes it the posterior mean of the
        gradient given the local variables, which is the marginal's own (Fisher's identity)."""

        def integrals(labels: Any) -> Any:
            fits = self._fits(_Given(jax.lax.stop_gradient(point), labels))
            integral = self._exact_integral() if self.shape == Shape.QUADRATIC else self._integral
            return integral(_Given(point, labels), fits)

        labels, log_possible = self._labellings()
        each = jax.nn.logsumexp(jax.vmap(integrals)(labels) + log_possible, 0)
        log_prior, log_likelihood = self._apart(point)
        total = jnp.where(each.min() > IMPOSSIBLE / 2, each.sum(), -jnp.inf)
        return log_prior, log_likelihood + total

    def _labellings(self) -> tuple[Any, Any]:
        """Every joint state of a group's labels, and whether each group has it, in logs."""
        states = self.groups.states
        joint = np.array(list(np.ndindex(*states.max(0))), float)[:, None]
        return jnp.minimum(joint, states - 1), jnp.where((joint < states).all(-1), 0, IMPOSSIBLE)

    def _joined(self, given: _Given, values: Any) -> Any:
        return self.reduced.joined(given.point, jnp.hstack([values, given.labels]))

    def _apart(self, point: Any) -> tuple[Any, Any]:
        """The prior and the likelihood in the terms that touch no local variable."""
        given = _Given(point, jnp.zeros(self.groups.labels.shape))
        terms = self.inner.terms(self._joined(given, jnp.zeros(self.rows.shape)))
        is_prior, apart = self.inner.layout.is_prior, self.groups.of_terms < 0
        prior, likelihood = np.flatnonzero(apart & is_prior), np.flatnonzero(apart & ~is_prior)
        return terms[prior].sum(), terms[likelihood].sum()

    def _by_group(self, given: _Given, values: Any, powers: Any = None) -> tuple[Any, Any]:
        """The log density of (groups, size) values: in all, and in each group."""
        terms = self.inner.terms(self._joined(given, values))
        if powers is not None:
            terms *= jnp.where(self.inner.layout.is_prior, powers[0], powers[1])
        each = jax.ops.segment_sum(terms, self.groups.of_terms, len(self.rows))  # it drops -1
        if (self.rows >= 0).all():
            return terms.sum(), each
        padding = jnp.where(self.rows < 0, Tails().log_density(values), 0).sum(-1)
        return terms.sum() + padding.sum(), each + padding

    def _fits(self, given: _Given, seeds: Any = None) -> Laplace:
        """Laplace's approximations, with a first axis of starts.

        An irregular density is climbed from the likelihood's peak, from the prior's, and from a
        draw of the prior for each seed. The likelihood's own peak is kept too, since it spans the
        modes that a narrow prior has within it.
        """
        # Not at zero itself, where NumPyro's logistic likelihood has wrong derivatives.
        origin = 0.01 * jnp.sin(1.0 + np.arange(self.rows.size)).reshape(self.rows.shape)
        if self.shape != Shape.IRREGULAR:
            climb = of_a_quadratic if self.shape == Shape.QUADRATIC else newton
            fit = climb(functools.partial(self._by_group, given), origin)
            return Laplace(fit.mode[None], fit.precision[None])

        def stage(start: Any, powers: Any) -> tuple[Any, Laplace]:
            fit = newton(lambda values: self._by_group(given, values, powers), start)
            return fit.mode, fit

        def drawn(seed: Any) -> Any:
            key, point = jax.random.key(seed.astype(int)), self._joined(given, origin)
            return jnp.where(
                self.rows < 0, 0, self.inner.redrawn(key, point, self.sites)[self.rows]
            )

        starts, first = jnp.stack([origin, origin]), [_FROM_THE_DATA, _FROM_THE_PRIOR]
        if seeds is not None:
            starts = jnp.concatenate([starts, jax.vmap(drawn)(seeds)])
            first += [_FROM_A_DRAW] * len(seeds)
        powers = np.stack([first, np.ones((len(first), 2))], 1)
        stages = jax.lax.map(lambda own: jax.lax.scan(stage, *own)[1], (starts, powers))
        return Laplace(*(jnp.concatenate([own[:1, 0], own[:, 1]]) for own in stages))

    def _weighed(self, given: _Given, fits: Laplace, scores: Any, tails: Tails) -> tuple[Any, Any]:
        """The values at these scores around each fit, and the log of their density over the sum of
        the fits' densities: (starts · points, groups, size) and (starts · points, groups)."""
        values = jax.vmap(lambda fit: fit.values(tails.bent(scores)))(fits)
        values = values.reshape(-1, *self.rows.shape)
        # The scores are found again from the values, which rounding may have drawn together.
        proposals = jax.vmap(
            lambda fit: tails.log_density(fit.scores(values)).sum(-1) - fit.log_volume
        )(fits)
        log_proposal = proposals[0] if len(proposals) == 1 else jax.nn.logsumexp(proposals, 0)
        log_density = jax.lax.map(
            lambda own: self._by_group(given, own)[1],
            values,
            batch_size=min(max(_VALUES_AT_ONCE // len(self.groups.of_terms), 1), len(values)),
        )
        return values, _finite(log_density - log_proposal)

    def _integral(self, given: _Given, fits: Laplace) -> Any:
        """In logs, for each group."""
        log_weights = self._weighed(given, fits, self.rule.scores, self.rule.tails)[1]
        of_rule = np.tile(np.log(self.rule.weights), len(fits.mode))[:, None]
        return jax.nn.logsumexp(log_weights + of_rule, 0)

    def _exact_integral(self) -> Any:
        """A normal density's peak gives its integral. Only the gradient needs the rule."""

        @jax.custom_jvp
        def integral(given: _Given, fits: Laplace) -> Any:
            heights = self._by_group(given, fits.mode[0])[1]
            return _finite(
                heights + fits.log_volume[0] + self.rows.shape[1] * np.log(2 * np.pi) / 2
            )

        @integral.defjvp
        def derivative(values: Any, tangents: Any) -> tuple[Any, Any]:
            given, fits = values

            def by_the_rule(point: Any) -> Any:
                return self._integral(given._replace(point=point), fits)

            slope = jax.jvp(by_the_rule, (given.point,), (tangents[0].point,))[1]
            return integral(given, fits), slope

        return integral

    def sampled(self, point: Any, scores: Any, seeds: Any, choice: Any) -> tuple[Any, Any]:
        """An unbiased estimate of the marginal density, in logs, and the inner model's point with
        each group drawn from its importance sample."""
        tails = Tails.for_groups(self.rows.shape[1], self.shape)

        def weighed(labels: Any, log_possible: Any) -> tuple[Any, Any]:
            given = _Given(point, labels)
            values, log_weights = self._weighed(given, self._fits(given, seeds), scores, tails)
            labelled = jax.vmap(lambda own: jnp.hstack([own, labels]))(values)
            return labelled, log_weights + log_possible

        values, log_weights = (
            own.reshape(-1, *own.shape[2:]) for own in jax.vmap(weighed)(*self._labellings())
        )
        top = log_weights.max(0)
        cumulative = jnp.exp(log_weights - top).cumsum(0)
        chosen = (cumulative[:-1] < choice * cumulative[-1]).sum(0)
        drawn = jnp.take_along_axis(values, chosen[None, :, None], 0)[0]
        integral = (top + jnp.log(cumulative[-1] / len(scores))).sum()
        return integral + sum(self._apart(point)), self.reduced.joined(point, drawn)

    def completed(
        self, points: Floats, rng: np.random.Generator, count: int
    ) -> tuple[Floats, Floats]:
        """`sampled` at each point, with `count` draws in each group from a shifted lattice."""
        groups, size = self.rows.shape
        lattice = count if count >= 16 and size <= MAX_LATTICE_DIMENSION else 1
        work = count * (len(self.groups.of_terms) + self.rows.size) + self.rows.size * size
        step, found = max(_VALUES_AT_ONCE // work, 1), []
        for some in np.split(points, range(step, len(points), step)):
            scores = normal_scores(rng, (len(some) * groups, count, size), lattice)
            scores = scores.reshape(len(some), groups, count, size).swapaxes(1, 2)
            seeds = rng.integers(2**52, size=(len(some), _RANDOM_STARTS)).astype(float)
            choice = rng.random((len(some), groups))
            found.append(in_batches(self, "sampled", work, some, scores, seeds, choice))
        log_density, whole = map(np.concatenate, zip(*found, strict=True))
        return whole, log_density


def _finite(logs: Any) -> Any:
    return jnp.where((logs > IMPOSSIBLE) & (logs < jnp.inf), logs, IMPOSSIBLE)
