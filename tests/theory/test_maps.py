import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import stats

from bnppl.theory import discrete, gaussian
from bnppl.theory.gaussian import Normal, Regression

seeds = st.integers(0, 2**31)
orders = st.integers(1, 4).flatmap(lambda n: st.permutations(range(n)))


def random_table(rng, shape):
    return rng.dirichlet(np.ones(np.prod(shape))).reshape(shape)


def random_normal(rng, n):
    root = rng.normal(size=(n + 2, n))
    return Normal(rng.normal(size=n), root.T @ root)


def autodiff_log_jacobian(function, point):
    with jax.enable_x64():
        flat, unravel = ravel_pytree(point)
        matrix = jax.jit(jax.jacfwd(lambda x: ravel_pytree(function(unravel(x)))[0]))(flat)
    return np.linalg.slogdet(np.asarray(matrix))[1]


@given(seeds, orders)
def test_discrete_maps_are_inverses_in_any_order(seed, order):
    rng = np.random.default_rng(seed)
    joint = random_table(rng, rng.integers(2, 5, len(order)))
    conditionals = discrete.from_joint(joint, order)
    assert [table.shape[-1] for table in conditionals] == [joint.shape[i] for i in order]
    for table in conditionals:
        np.testing.assert_allclose(table.sum(axis=-1), 1)
    np.testing.assert_allclose(discrete.to_joint(conditionals, order), joint)


@given(seeds, orders)
def test_gaussian_maps_are_inverses_and_keep_the_likelihood(seed, order):
    rng = np.random.default_rng(seed)
    joint = random_normal(rng, len(order))
    regressions = gaussian.from_joint(joint, order)
    for back, original in zip(gaussian.to_joint(regressions, order), joint, strict=True):
        np.testing.assert_allclose(back, original, atol=1e-9)
    rows = rng.normal(size=(5, len(order)))
    x = rows[:, order]
    total = sum(gaussian.log_likelihood(r, x[:, i], x[:, :i]) for i, r in enumerate(regressions))
    expected = stats.multivariate_normal(joint.mean, np.linalg.inv(joint.precision)).logpdf(rows)
    np.testing.assert_allclose(total, expected)


@pytest.mark.parametrize("shape", [(2, 2), (3, 2, 4)])
def test_discrete_jacobian_matches_autodiff(shape):
    tables = discrete.from_joint(random_table(np.random.default_rng(0), shape), range(len(shape)))

    def free_cells(free):
        whole = [jnp.concat([t, 1 - t.sum(-1, keepdims=True)], axis=-1) for t in free]
        return discrete.to_joint(whole).ravel()[:-1]

    expected = autodiff_log_jacobian(free_cells, [table[..., :-1] for table in tables])
    assert discrete.log_jacobian(tables) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("n", [2, 4])
def test_gaussian_jacobian_matches_autodiff(n):
    regressions = gaussian.from_joint(random_normal(np.random.default_rng(0), n), range(n))

    def free_entries(point):
        mean, precision = gaussian.to_joint(point)
        return mean, precision[np.triu_indices(n)]

    expected = autodiff_log_jacobian(free_entries, regressions)
    assert gaussian.log_jacobian(regressions) == pytest.approx(expected, abs=1e-10)


def test_shared_parents_leave_a_reversals_jacobian_as_in_the_bivariate_case():
    pair = gaussian.from_joint(random_normal(np.random.default_rng(1), 4), range(4))[2:]
    expected = autodiff_log_jacobian(lambda point: gaussian.reverse_arc(*point), pair)
    ratio = gaussian.log_jacobian(pair) - gaussian.log_jacobian(gaussian.reverse_arc(*pair))
    assert ratio == pytest.approx(expected, abs=1e-10)


@given(seeds, st.integers(2, 5))
def test_a_reversal_equals_going_through_the_joint(seed, n):
    joint = random_normal(np.random.default_rng(seed), n)
    direct = gaussian.reverse_arc(*gaussian.from_joint(joint, range(n))[-2:])
    through = gaussian.from_joint(joint, [*range(n - 2), n - 1, n - 2])[-2:]
    for found, expected in zip(itertools.chain(*direct), itertools.chain(*through), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_plain_numbers_are_parameters_too():
    pair = [Regression(1.0, np.zeros(0), 2.0), Regression(0.5, np.array([3.0]), 1.0)]
    assert gaussian.to_joint(pair).mean.tolist() == [1.0, 3.5]
    assert gaussian.reverse_arc(*pair)[0].v == 19.0


def test_log_dirichlet_draws_survive_tiny_concentrations():
    alpha = np.array([1e-12, 3e-12, 0.0])
    draws = discrete.sample_log_dirichlet(np.random.default_rng(0), alpha, 4000)
    assert np.isfinite(draws[:, :2]).all()
    assert np.exp(draws).mean(axis=0) == pytest.approx([0.25, 0.75, 0], abs=0.03)
