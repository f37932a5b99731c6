import itertools

import numpy as np
import pytest
from scipy import stats

import bnppl
from bnppl import theory
from bnppl.theory import discrete, gaussian
from tests.support import LEVEL

NAMES = ("A", "B", "C")
DAGS = ["[A][B][C]", "[C][B|C][A|B]", "[A][C][B|C:A]", "[B][C|B][A|B:C]"]
ALPHA = np.random.default_rng(0).gamma(3, size=(2, 3, 2))
MEAN, SCALE = np.array([1.0, -2, 0.5]), np.array([[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 3]])
DIRICHLET = theory.dirichlet(NAMES, ALPHA)
WISHART = theory.normal_wishart(NAMES, MEAN, SCALE, alpha_mu=2, alpha_w=6.5)


def shipped_prior():
    table = bnppl.read_table({name: [0.1, 0.7, 1.9] for name in NAMES})
    return bnppl.NormalWishartPrior(2, 6.5, mean=MEAN, scale=SCALE).resolve(table)


def family_alpha(node, parents):
    return np.einsum(f"ABC->{''.join(parents)}{node}", ALPHA)


def local_log_prior(prior, node, parents, local):
    if prior is DIRICHLET:
        return discrete.dirichlet_terms(local, family_alpha(node, parents)).sum()
    return gaussian.prior_terms(local, shipped_prior().local(node, parents)).sum()


def one_draw(prior, seed):
    joint = prior.sample(np.random.default_rng(seed), 1)
    return joint[0] if prior is DIRICHLET else gaussian.Normal(*(part[0] for part in joint))


@pytest.mark.parametrize("prior", [DIRICHLET, WISHART], ids=["dirichlet", "normal-wishart"])
@pytest.mark.parametrize("order", list(itertools.permutations(NAMES)), ids="".join)
def test_theorems_6_and_7_the_prior_of_a_complete_structure_factors(prior, order):
    families = {node: order[:i] for i, node in enumerate(order)}
    local = theory.local_parameters(one_draw(prior, 1), NAMES, bnppl.DAG(families))
    product = sum(local_log_prior(prior, n, given, local[n]) for n, given in families.items())
    assert theory.complete_log_prior(prior, order, list(local.values())) == pytest.approx(product)


@pytest.mark.parametrize("dag", DAGS)
def test_theorem_3_a_structure_keeps_every_joint_that_it_can_represent(dag):
    cells = dict(zip(NAMES, np.indices(ALPHA.shape).reshape(3, -1), strict=True))
    local = theory.local_parameters(one_draw(DIRICHLET, 2), NAMES, dag)
    joint = np.exp(theory.log_likelihood(local, dag, cells)).reshape(ALPHA.shape)
    assert joint.sum() == pytest.approx(1)
    for node, again in theory.local_parameters(joint, NAMES, dag).items():
        np.testing.assert_allclose(again, local[node])
    complete = len(bnppl.DAG.parse(dag).arcs) == 3
    assert np.allclose(joint, one_draw(DIRICHLET, 2)) == complete


def test_theorem_3_a_complete_gaussian_structure_has_the_joints_likelihood():
    joint, rows = one_draw(WISHART, 3), np.random.default_rng(0).normal(size=(4, 3))
    local = theory.local_parameters(joint, NAMES, DAGS[-1])
    np.testing.assert_allclose(
        theory.log_likelihood(local, DAGS[-1], dict(zip(NAMES, rows.T, strict=True))),
        stats.multivariate_normal(joint.mean, np.linalg.inv(joint.precision)).logpdf(rows),
    )


@pytest.mark.parametrize("prior", [DIRICHLET, WISHART], ids=["dirichlet", "normal-wishart"])
@pytest.mark.parametrize("dag", DAGS)
def test_theorem_4_builds_the_local_priors_of_any_structure(prior, dag):
    point, center = (
        theory.local_parameters(joint, NAMES, dag) for joint in (one_draw(prior, 4), prior.center)
    )
    expected = sum(
        local_log_prior(prior, n, given, point[n]) - local_log_prior(prior, n, given, center[n])
        for n, given in bnppl.DAG.parse(dag).families
    )
    assert theory.log_prior(prior, dag, point) == pytest.approx(expected)


def test_theorem_4_by_sampling_gives_independent_nodes_with_the_local_marginals():
    draws = theory.sample_parameters(WISHART, "[A][B][C|A]", 8000)
    local = shipped_prior().local("C", ["A"])
    assert (
        stats.kstest(draws["C"].v, stats.invgamma(local.shape, scale=local.rate).cdf)[1] > LEVEL / 4
    )
    for column in gaussian.standardized(draws["C"], local)[:, 1:].T:
        assert stats.kstest(column, "norm")[1] > LEVEL / 4
    assert stats.spearmanr(draws["A"].v, draws["B"].v)[1] > LEVEL / 4
    shared = theory.local_parameters(WISHART.sample(np.random.default_rng(0), 4000), NAMES, DAGS[0])
    assert stats.spearmanr(shared["A"].v, shared["B"].v)[1] < 1e-9


@pytest.mark.parametrize(
    "prior",
    [
        theory.logistic_normal("XY", (2, 2), 0.7),
        theory.mixture(*(theory.dirichlet("XY", np.full((2, 2), a)) for a in (1, 6))),
    ],
    ids=["logistic-normal", "mixture"],
)
def test_a_controls_density_is_that_of_its_draws(prior):
    rng = np.random.default_rng(0)
    uniform = theory.dirichlet("XY", np.ones((2, 2)))
    joints = uniform.sample(rng, 300_000)
    weights = np.exp(prior.log_density(joints) - uniform.log_density(joints))
    assert weights.mean() == pytest.approx(1, abs=0.03)
    second_moment = (prior.sample(rng, 300_000)[:, 0, 0] ** 2).mean()
    assert np.average(joints[:, 0, 0] ** 2, weights=weights) == pytest.approx(second_moment, 0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.dirichlet("XY", np.ones(4)), "distinct names"),
        (lambda: theory.dirichlet("X", [1, 0]), "alpha"),
        (lambda: theory.normal_wishart("XY", [0, 0], [[1, 2], [2, 1]], 1, 4), "positive definite"),
        (lambda: theory.normal_wishart("XY", [0, 0], np.eye(2), 1, 1), "alpha_w"),
        (lambda: theory.mixture(DIRICHLET, WISHART), "same variables"),
        (lambda: theory.tilted(DIRICHLET, np.exp), "w_12"),
        (lambda: theory.sample_parameters(theory.tilted(WISHART, np.exp), "[A]", 99), "between"),
        (lambda: theory.sample_parameters(DIRICHLET, "[A][Z|A]", 5), "'Z'"),
        (lambda: theory.parameter_independence(DIRICHLET, draws=10), "at least 500"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(bnppl.InputError, match=message):
        call()
