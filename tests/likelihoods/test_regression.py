"""The regression likelihoods, against quadrature, published values and the NumPyro route."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import bnppl
from bnppl.exact import importance
from bnppl.exact.laplace import Differenced, find_modes
from bnppl.likelihoods.regression import exact, integrands
from tests.likelihoods.clinic import DAG, KINDS, clinic
from tests.support import run, run_json, shared, z_limit

QUICK = {"method": "bridge", "sampled_members": 0}
SMALL = clinic(40)
X = stats.zscore(SMALL["age"].to_numpy())


def family(data, node, parents, likelihood, **options):
    dag = "".join(f"[{p}]" for p in parents) + f"[{node}{'|' * bool(parents)}{':'.join(parents)}]"
    found = bnppl.score(data, dag, likelihood=likelihood, effects=False, **options)
    return found.families[node], found.family_se[node]


def quadrature(log_joint, *spans, points=61):
    axes = [np.linspace(*span, points) for span in spans]
    values = log_joint(*(axis[..., None] for axis in np.meshgrid(*axes)))
    return logsumexp(values) + sum(np.log(axis[1] - axis[0]) for axis in axes)


def normal(value, sd, mean=0):
    return stats.norm.logpdf(value[..., 0], mean, sd)


def logistic(a, b):
    chances = expit(a + b * X)
    return stats.bernoulli.logpmf(SMALL["death"] == "yes", chances).sum(-1) + normal(a, 2.5)


def poisson(a, b):
    mean = SMALL["visits"].mean() * np.exp(a + b * X)
    return stats.poisson.logpmf(SMALL["visits"], mean).sum(-1) + normal(a, 2.5)


def negative_binomial(a, b, log_size):
    mean, size = SMALL["visits"].mean() * np.exp(a + b * X), np.exp(log_size)
    terms = stats.nbinom.logpmf(SMALL["visits"], size, size / (size + mean))
    return terms.sum(-1) + normal(a, 2.5) + normal(log_size, 2, 1)


def ordinal(low, b, log_gap):
    """A flat Dirichlet has density 2 in the two cumulative probabilities."""
    high, level = low + np.exp(log_gap), np.minimum(SMALL["grade"].to_numpy(), 2)
    first, second = expit(low - b * X), expit(high - b * X)
    chances = np.choose(level, [first, second - first, 1 - second])
    prior = np.log(2) + stats.logistic.logpdf(low) + stats.logistic.logpdf(high) + log_gap
    return np.log(chances).sum(-1) + prior[..., 0]


@pytest.mark.parametrize(
    ("node", "kind", "rest", "spans"),
    [
        ("death", "logistic", logistic, [(-4, 3), (-2, 3)]),
        ("visits", "poisson", poisson, [(-0.7, 0.7), (-0.5, 1)]),
        ("visits", "negative-binomial", negative_binomial, [(-1, 1), (-0.6, 1), (-2, 12)]),
        ("grade", "ordinal", ordinal, [(-4, 2), (-2, 2), (-4, 2)]),
    ],
)
def test_a_score_matches_quadrature(node, kind, rest, spans):
    data = SMALL.assign(grade=np.minimum(SMALL["grade"], 2))
    value, se = family(data, node, ["age"], f"{node}={kind}", effect_scale=0.5)
    truth = quadrature(lambda a, b, *more: rest(a, b, *more) + normal(b, 0.5), *spans, points=41)
    assert 0 < se < 0.01
    assert value == pytest.approx(truth, abs=z_limit(4) * se + 1e-4)


def test_a_linear_score_is_a_multivariate_t_density():
    y, design = SMALL["weight"], pd.get_dummies(SMALL[["age", "sex", "grade"]]).to_numpy(float)
    u, sizes, _ = np.linalg.svd(design - design.mean(0), full_matrices=False)
    basis = u[:, sizes > 1e-8] * np.sqrt(40)
    shape = y.var() * (np.eye(40) + 1 + 4 * basis @ basis.T)
    truth = stats.multivariate_t(np.full(40, y.mean()), shape, df=1).logpdf(y)
    found = family(SMALL, "weight", ["age", "sex", "grade"], KINDS[:2], effect_scale=2)
    assert found == (pytest.approx(truth), 0)


@pytest.mark.parametrize("kind", integrands.INTEGRANDS)
def test_derivatives_match_differences(kind):
    designs, weights = np.array([[X, X**2 / 3]]), np.arange(40) % 3 + 1.0
    integrand = integrands.INTEGRANDS[kind](designs, SMALL["grade"].to_numpy(float), weights, 4)
    point = integrand.start + np.random.default_rng(0).normal(0, 0.2, integrand.start.shape)
    root = np.eye(point.size) / 100
    numerical = Differenced(lambda x: integrand.log_density(x[None])[0], point[0], root)
    for own, other in zip(integrand.derivatives(point), numerical.derivatives(point), strict=True):
        assert own == pytest.approx(other, rel=1e-4, abs=1e-3)


def test_standard_errors_are_calibrated_on_separated_data():
    y = (X > 0).astype(float)
    integrand = integrands.Logistic(3 * X[None, None], y, np.ones(40), 2)
    (mode,), (root,), _ = find_modes(integrand)

    def density(points):
        return integrand.log_density(points[None])[0]

    grid = lambda a, b: density(np.concatenate([a, b], -1).reshape(-1, 2))  # noqa: E731
    truth, runs = quadrature(grid, (-4, 4), (-1, 9), points=201), 200
    rngs = map(np.random.default_rng, range(runs))
    found = [importance.integrate(density, mode, root, "full", rng, "") for rng in rngs]
    z = np.array([(own.log_evidence - truth) / own.se for own in found])
    assert abs(z.mean()) < z_limit() / np.sqrt(runs)
    assert abs(z.std() - 1) < z_limit() / np.sqrt(2 * runs)


@pytest.mark.parametrize("node", ["weight", "grade", "visits", "death"])
def test_a_score_ignores_units_labels_copies_and_how_rows_are_stored(node):
    data, kinds = clinic(80).round(), KINDS[:1] + [k for k in KINDS if k.startswith(node)]
    value, se = family(data, node, ["age", "sex"], kinds)
    changed = data.assign(age=1e9 - 1000 * data["age"], sex=data["sex"].map({"f": "z", "m": "a"}))
    counted = data[["age", "sex", node]].value_counts().reset_index()
    for table, parents in (
        (changed, ["sex", "age"]),
        (data.assign(again=2 * data["age"]), ["age", "sex", "again"]),
        (bnppl.read_table(counted, counts="count"), ["age", "sex"]),
    ):
        other, other_se = family(table, node, parents, kinds)
        assert other == pytest.approx(value, abs=z_limit(12) * np.hypot(se, other_se) + 1e-6)


def test_rows_in_which_a_node_was_set_do_not_inform_it():
    data = clinic(80).assign(set=["death"] * 30 + [""] * 50)
    found = family(bnppl.read_table(data, intervened="set"), "death", ["age"], "regression")
    assert found == pytest.approx(family(data[30:], "death", ["age"], "regression"))


@pytest.mark.parametrize(
    ("likelihood", "message"),
    [
        ("regresion", "Did you mean 'regression'"),
        ("wieght=linear", "'weight'"),
        ("weight=poisson", "whole numbers"),
        ("sex=linear", "needs numbers"),
        ("death=ordinal", "only in alphabetical order"),
        ("weight=ordinal", "different values"),
        ("visits=poisson,visits=linear", "both poisson and linear"),
        ("visits=poisson+student-t", "for Gaussian nodes"),
        ("grade=log", "takes the log of 'grade'"),
    ],
)
def test_an_unsuited_likelihood_is_refused(likelihood, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.score(clinic(100), DAG, likelihood=["regression", likelihood])


def test_ordinal_labels_follow_the_stated_order_and_unused_columns_are_ignored():
    data, dag = clinic(100), "[weight][grade|weight]"
    expected = bnppl.score(data, dag, likelihood=KINDS).families
    for labels in (["none", "low", "medium", "high"], list("abcd")):
        named = data.assign(grade=np.array(labels)[data["grade"]])
        table = bnppl.read_table(named, states={"grade": labels})
        assert bnppl.score(table, dag, likelihood=KINDS).families == pytest.approx(expected)


def test_what_needs_a_conjugate_posterior_is_refused_by_name():
    data, prior = clinic(50), bnppl.MixedPrior(likelihood="regression")
    holed = data.assign(age=data["age"].mask(data.index == 3))
    with pytest.raises(bnppl.InputError, match=r"cannot be kept.*`likelihood='conjugate'`"):
        bnppl.check(holed, DAG, prior, missing="marginalize")
    for call in (
        lambda: bnppl.posterior(data, DAG, prior),
        lambda: bnppl.structures(data, prior, predict=data),
    ):
        with pytest.raises(bnppl.InputError, match="cannot use the regressions"):
            call()


def reference_cases():
    return json.loads(shared("reference/regression.json").read_text(encoding="utf-8"))


def arguments(case):
    kinds = (word for kind in case["likelihood"] for word in ("--likelihood", kind))
    scale = ("--effect-scale", case["effect-scale"])
    return shared(f"data/{case['data']}"), "--dag", case["dag"], *kinds, *scale


@pytest.mark.parametrize("index", range(8))
def test_the_reference_values(index):
    case = reference_cases()[index]
    found = run_json("score", *arguments(case), "--no-effects")
    assert found["rows"] == case["rows"]
    assert found["log_marginal_likelihood"] == pytest.approx(case["total"], abs=0.02)
    assert found["families"] == pytest.approx(case["families"], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("index", [3, 6, 7])
def test_check_agrees_on_the_reference_cases(index):
    assert run("check", *arguments(reference_cases()[index])).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("count", ["poisson", "negative-binomial"])
def test_check_agrees_and_catches_a_wrong_prior(count, monkeypatch):
    data, kinds = clinic(150), [*KINDS, f"visits={count}"]
    found = bnppl.check(data, DAG, likelihood=kinds, **QUICK)
    assert (found.verdict, found.tie.verdict) == ("agree", "agree")
    assert found.se > 0
    assert {"death/coefficients", "grade/thresholds"} <= {
        name.replace(".", "/") for name in found.to_arviz().posterior.data_vars
    }
    monkeypatch.setattr(integrands, "INTERCEPT_SD", 1.0)
    families = bnppl.check(data, DAG, likelihood=kinds, **QUICK).estimates["bridge"].families
    wrong = {node for node, own in families.items() if own.verdict == "disagree"}
    assert wrong == {"sex", "visits", "death"}


@pytest.mark.slow
def test_a_wrong_design_that_both_routes_share_in_part_is_caught(monkeypatch):
    bases = exact._gram_schmidt
    monkeypatch.setattr(exact, "_gram_schmidt", lambda columns: 2 * bases(columns))
    assert bnppl.check(clinic(150), DAG, likelihood=KINDS, **QUICK).verdict == "disagree"


def test_a_sweep_of_the_effect_scale_gives_the_scores_and_names_the_arcs():
    data, other = clinic(), DAG.replace("death|age:weight", "death|age")
    options = {"likelihood": KINDS, "vary": "effect-scale=0.25:4:3", "versus": other}
    found = bnppl.sensitivity(data, DAG, **options)
    assert "weight→death" in found.summary()
    for point in found.grid:
        own = bnppl.score(data, DAG, likelihood=KINDS, effect_scale=point["effect_scale"])
        allowed = z_limit(3) * np.hypot(own.se, found.se)
        assert point["log_marginal_likelihood"] == pytest.approx(
            own.log_marginal_likelihood, abs=allowed
        )


def test_equivalent_dags_differ_and_that_is_no_fault():
    found = bnppl.equivalence(
        clinic(), "[age][visits|age]", likelihood="regression,visits=poisson", sampled_members=0
    )
    assert found.verdict == "disagree"
    assert found.prior["likelihood_equivalent"] is False
