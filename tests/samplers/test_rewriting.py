"""The repairs to a traced model keep its values, and remove what they are meant to."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special

from bnppl.samplers import rewriting
from bnppl.samplers.density import float64
from bnppl.samplers.target import Block, Target


def largest_batch(function, *arguments):
    """The most matrices in one call to LAPACK."""
    every = rewriting.equations(jax.make_jaxpr(function)(*arguments).jaxpr)
    calls = [own for own in every if own.primitive.name in rewriting.LINEAR_ALGEBRA]
    return max(math.prod(own.invars[0].aval.shape[:-2]) for own in calls)


@pytest.mark.parametrize(
    "function",
    [
        lambda m: jnp.linalg.cholesky(m).sum(),
        lambda m: jnp.linalg.solve(m, m[0] ** 2).sum(),
        lambda m: jnp.linalg.eigvalsh(m)[0] * jnp.linalg.slogdet(m)[1],
        lambda m: jax.lax.scan(lambda c, _: (jnp.linalg.inv(c + m), None), m, length=2)[0].sum(),
    ],
)
def test_lapack_gets_small_batches_wherever_it_is_called(function):
    roots = np.random.default_rng(0).normal(size=(101, 6, 6))
    matrices, batched = roots @ roots.mT + np.eye(6), jax.vmap(jax.grad(function))
    with float64():
        split = rewriting.with_small_batches(batched)
        assert largest_batch(split, matrices) < 25 < largest_batch(batched, matrices)
        assert np.asarray(jax.jit(split)(matrices)) == pytest.approx(jax.jit(batched)(matrices))


def test_a_model_with_linear_algebra_is_compiled_with_small_batches(monkeypatch):
    def model():
        correlation = numpyro.sample("correlation", dist.LKJ(3))
        numpyro.sample("y", dist.MultivariateNormal(0, correlation), obs=np.eye(3))

    split, rewrite = [], rewriting._in_turns
    monkeypatch.setattr(rewriting, "_in_turns", lambda call: split.append(call) or rewrite(call))
    assert np.isfinite(Target([Block(model, {})]).log_density(np.zeros((1, 1, 3)))).all()
    assert {"cholesky", "triangular_solve"} <= {call.primitive.name for call in split}


def test_steps_in_float32_are_widened_inside_calls_and_loops():
    counts = np.array([1_234_567, 7_654_321], np.int32)

    def total(counts):
        def step(carry, count):
            return carry + jax.scipy.special.gammaln(count) + count / 3, None

        return jax.lax.scan(step, np.float32(0), counts)[0]

    truth = (special.gammaln(counts) + counts / 3).sum()
    with float64():
        assert abs(float(total(counts)) - truth) > 0.01
        assert float(jax.jit(rewriting.in_float64(total))(counts)) == pytest.approx(truth, abs=1e-6)
