"""Continuous local variables integrated out, group by group, by adaptive quadrature.

The estimators see a smooth density of the few global parameters. Its error is then removed by
importance sampling, which also draws the local variables.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.samplers.derived import Derived
from bnppl.samplers.lattice import MAX_DIMENSION as MAX_LATTICE_DIMENSION
from bnppl.samplers.lattice import normal_scores
from bnppl.samplers.marginal.newton import Laplace, newton, of_a_quadratic
from bnppl.samplers.marginal.rules import Rule, Shape, Tails, quadrature
from bnppl.samplers.marginal.terms import Reduced, TermModel, in_batches

# The powers of the prior and of the likelihood with which a climb from either side begins.
_FROM_THE_PRIOR, _FROM_THE_DATA = (1.0, 1e-9), (1e-3, 1.0)
_RANDOM_STARTS, _START_SPREAD = 2, 1.5  # in standard deviations of the prior
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class IntegratedOut(Derived):
    inner: TermModel
    sites: tuple[str, ...]
    rows: Ints  # (groups, size) coordinates of the local variables, padded with -1
    groups: Ints  # of each term, or -1 if it touches no local variable
    shape: Shape
    refined: bool = False

    @property
    def source(self) -> object:
        return self.inner.source

    @functools.cached_property
    def reduced(self) -> Reduced:
        return Reduced.without(self.inner.dimension, self.rows)

    @property
    def dimension(self) -> int:
        return len(self.reduced.kept)

    @functools.cached_property
    def rule(self) -> Rule:
        return quadrature(self.rows.shape[1], self.shape, self.refined)

    def draw(self, key: Any) -> Any:
        return self.inner.draw(key)[self.reduced.kept]

    def parts(self, point: Any) -> tuple[Any, Any]:
        """The nodes are held fixed in the gradient. That makes it the posterior mean of the
        gradient given the local variables, which is the marginal's own (Fisher's identity)."""
        fits = self._fits(jax.lax.stop_gradient(point))
        if self.shape == Shape.QUADRATIC:
            integral = self._exact_integral(self.rule)(point, fits)
        else:
            integral = self._integral(self.rule, point, fits)
        log_prior, log_likelihood = self._apart(point)
        return log_prior, log_likelihood + integral

    def _apart(self, point: Any) -> tuple[Any, Any]:
        """The prior and the likelihood in the terms that touch no local variable."""
        terms = self.inner.terms(self.reduced.joined(point, jnp.zeros(self.rows.shape)))
        is_prior, apart = self.inner.layout.is_prior, self.groups < 0
        prior, likelihood = np.flatnonzero(apart & is_prior), np.flatnonzero(apart & ~is_prior)
        return terms[prior].sum(), terms[likelihood].sum()

    def _by_group(self, point: Any, values: Any, powers: Any = None) -> tuple[Any, Any]:
        """The log density of (groups, size) values: in all, and in each group."""
        terms = self.inner.terms(self.reduced.joined(point, values))
        if powers is not None:
            terms *= jnp.where(self.inner.layout.is_prior, powers[0], powers[1])
        each = jax.ops.segment_sum(terms, self.groups, len(self.rows))  # it drops -1
        if (self.rows >= 0).all():
            return terms.sum(), each
        padding = jnp.where(self.rows < 0, Tails().log_density(values), 0).sum(-1)
        return terms.sum() + padding.sum(), each + padding

    def _fits(self, point: Any, noise: Any = None) -> Laplace:
        """Laplace's approximations, with a first axis of starts.

        An irregular density is climbed from the prior's peak and from the likelihood's, and with
        `noise` from random points of the prior too.
        """
        # Not at zero itself, where NumPyro's logistic likelihood has wrong derivatives.
        origin = 0.01 * jnp.sin(1.0 + np.arange(self.rows.size)).reshape(self.rows.shape)
        if self.shape != Shape.IRREGULAR:
            climb = of_a_quadratic if self.shape == Shape.QUADRATIC else newton
            fit = climb(functools.partial(self._by_group, point), origin)
            return Laplace(fit.mode[None], fit.precision[None])

        def from_one_side(powers: Any, shift: Any) -> Laplace:
            def stage(start: Any, powers: Any) -> tuple[Any, Laplace]:
                fit = newton(lambda values: self._by_group(point, values, powers), start)
                return fit.values(shift[None])[0], fit

            fits = jax.lax.scan(stage, origin, jnp.stack([powers, jnp.ones(2)]))[1]
            return Laplace(fits.mode[1], fits.precision[1])

        powers, shifts = [_FROM_THE_DATA, _FROM_THE_PRIOR], jnp.zeros((2, *origin.shape))
        if noise is not None:
            powers += [_FROM_THE_PRIOR] * len(noise)
            shifts = jnp.concatenate([shifts, _START_SPREAD * noise])
        return jax.lax.map(lambda own: from_one_side(*own), (jnp.array(powers), shifts))

    def _weighed(self, point: Any, fits: Laplace, scores: Any, tails: Tails) -> tuple[Any, Any]:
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
            lambda own: self._by_group(point, own)[1],
            values,
            batch_size=min(max(_VALUES_AT_ONCE // len(self.groups), 1), len(values)),
        )
        log_weights = log_density - log_proposal
        return values, jnp.where(log_weights < jnp.inf, log_weights, -jnp.inf)

    def _integral(self, rule: Rule, point: Any, fits: Laplace) -> Any:
        log_weights = self._weighed(point, fits, rule.scores[:, None], rule.tails)[1]
        of_rule = np.tile(np.log(rule.weights), len(fits.mode))[:, None]
        return jax.nn.logsumexp(log_weights + of_rule, 0).sum()

    def _exact_integral(self, rule: Rule) -> Any:
        """A normal density's peak gives its integral. Only the gradient needs the rule."""

        @jax.custom_jvp
        def integral(point: Any, fits: Laplace) -> Any:
            heights = self._by_group(point, fits.mode[0])[1]
            return (heights + fits.log_volume[0]).sum() + self.rows.size * np.log(2 * np.pi) / 2

        @integral.defjvp
        def derivative(values: Any, tangents: Any) -> tuple[Any, Any]:
            point, fits = values
            slope = jax.jvp(lambda at: self._integral(rule, at, fits), (point,), (tangents[0],))[1]
            return integral(point, fits), slope

        return integral

    def sampled(self, point: Any, scores: Any, noise: Any, choice: Any) -> tuple[Any, Any]:
        """An unbiased estimate of the marginal density, in logs, and the inner model's point with
        each group drawn from its importance sample."""
        tails = Tails.for_groups(self.rows.shape[1], self.shape)
        values, log_weights = self._weighed(point, self._fits(point, noise), scores, tails)
        top = log_weights.max(0).clip(-1e300)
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
        work = count * (len(self.groups) + self.rows.size) + self.rows.size * size
        step, found = max(_VALUES_AT_ONCE // work, 1), []
        for some in np.split(points, range(step, len(points), step)):
            scores = normal_scores(rng, (len(some) * groups, count, size), lattice)
            scores = scores.reshape(len(some), groups, count, size).swapaxes(1, 2)
            starts = _RANDOM_STARTS if self.shape == Shape.IRREGULAR else 0
            noise = rng.standard_normal((len(some), starts, groups, size))
            choice = rng.random((len(some), groups))
            found.append(in_batches(self, "sampled", work, some, scores, noise, choice))
        log_density, whole = map(np.concatenate, zip(*found, strict=True))
        return whole, log_density

    def separates(self, first: Floats, second: Floats, rng: np.random.Generator) -> bool:
        """Whether each group's terms stay as they are when other groups take their values from a
        second point. The dependences were found elsewhere, and must hold at the posterior too."""
        swapped = rng.random((len(first), len(self.rows) + 1)) < 0.5
        swapped[:, -1] = False  # for the global coordinates and terms, whose group is -1
        of_coordinates = np.full(first.shape[1], -1)
        of_coordinates[self.rows[self.rows >= 0]] = np.nonzero(self.rows >= 0)[0]
        mixed = np.where(swapped[:, of_coordinates], second, first)
        before, after = self.inner.terms_at(first), self.inner.terms_at(mixed)
        return bool((np.isclose(before, after, 1e-9, 1e-9) | swapped[:, self.groups]).all())
