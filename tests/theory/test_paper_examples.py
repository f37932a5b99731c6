import functools
import importlib
import re

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import compute_log_probs
from scipy.special import logsumexp

import bnppl
from bnppl import theory
from bnppl.exact.subset_formula import subset_formula
from studies.paper import examples
from tests.support import LEVEL, ROOT


def test_assumptions_2_and_3_a_family_has_one_likelihood_and_prior_in_every_structure():
    point = {"ANL.variance": 90.0, "ANL.intercept": -3.0, "ANL.coefficients": np.ones(1)}

    def own_terms(model, at):
        found = compute_log_probs(handlers.seed(model, 0), (), {}, at)[0]
        return [found[site] for site in ("ANL", *point)]

    def terms(dag):
        return np.array(jax.jit(own_terms)(bnppl.model("example:marks", dag), point))

    alone = terms("[ALG][ANL|ALG][VECT]")
    assert terms("[VECT][ALG|VECT][ANL|ALG]") == pytest.approx(alone)
    assert terms("[ALG][ANL|VECT][VECT]") != pytest.approx(alone)


@pytest.mark.parametrize(("strengths", "holds"), [((2,), True), ((1, 50), False)])
def test_theorem_5_holds_for_one_dirichlet_and_fails_for_a_mixture(strengths, holds):
    names, dag = ("X", "Y"), bnppl.DAG.parse("[X][Y|X]")
    rows = {"X": [0] * 5, "Y": [0] * 5}  # both nodes favour the weak component, which couples them
    prior = theory.mixture(*(theory.dirichlet(names, np.full((2, 2), a / 4)) for a in strengths))
    joints = prior.sample(np.random.default_rng(1), 100_000)

    def evidence(parameters, structure):
        each = theory.log_likelihood(parameters, structure, rows).sum(axis=-1)
        return logsumexp(each, b=1 / len(each))

    def log_marginal(subset):
        complete = bnppl.DAG({n: sorted(subset)[:i] for i, n in enumerate(sorted(subset))})
        return evidence(theory.local_parameters(joints, names, complete), complete)

    def log_marginals(subsets):
        return [log_marginal(subset) if subset else 0.0 for subset in subsets]

    integral = evidence(theory.sample_parameters(prior, dag, 100_000), dag)
    gap = abs(subset_formula(log_marginals, dag.families).sum() - integral)
    assert gap < 0.05 if holds else gap > 0.3


def test_the_two_binary_variables_get_beta_priors():
    assert min(examples.two_binary_variables(0).values()) > LEVEL / 2


def test_the_inconsistent_prior_is_independent_in_one_direction_only():
    found = examples.inconsistent_prior(0)
    assert found["Y → X"] < LEVEL < found["X → Y"]


def test_the_page_on_the_paper_names_real_functions_and_tests():
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    tests, functions = re.findall(r"`(test_\w+)`", page), re.findall(r"`bnppl\.([\w.]+)`", page)
    assert len(tests) > 15
    assert [name for name in tests if f"def {name}(" not in source] == []
    for module in ("exact.subset_formula", "theory"):
        importlib.import_module(f"bnppl.{module}")
    for name in functions:
        assert functools.reduce(getattr, name.split("."), bnppl)
