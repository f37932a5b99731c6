import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import bnppl
from tests.search.brute import brute_force, chain_data

PRIOR = bnppl.MixedPrior(bnppl.DirichletPrior(2), bnppl.NormalWishartPrior(mean=0, scale=1))


def mixed():
    data, rng = chain_data(25, 1), np.random.default_rng(0)
    data["X"] = data["A"] + rng.normal(size=25)
    data["Y"] = data["X"] + rng.normal(size=25) * 0.3
    return data


def by_evidence_ratio(data, row):
    """log p(x | D) = log p(D, x) − log p(D), each summed over all DAGs."""
    more = {name: np.append(values, row[name]) for name, values in data.items()}
    after, before = (logsumexp(brute_force(bnppl.read_table(d), PRIOR)[1]) for d in (more, data))
    return after - before


def predicted(data, row, target=None):
    new = {name: [value] for name, value in row.items() if name != target}
    return (
        bnppl.structures(data, PRIOR, predict=new, target=target, structure_prior="uniform")
        .frames()["predictions"]
        .iloc[0]
    )


ROW = {"A": 2, "X": 0.4, "Y": 1.5}


def test_a_rows_density_is_a_ratio_of_evidences():
    assert predicted(mixed(), ROW).log_predictive == pytest.approx(by_evidence_ratio(mixed(), ROW))


def test_a_categorical_target():
    expected = softmax([by_evidence_ratio(mixed(), {**ROW, "A": state}) for state in range(3)])
    found = predicted(mixed(), ROW, "A")
    assert [found[f"p({state})"] for state in range(3)] == pytest.approx(expected)
    assert found.prediction == str(expected.argmax())


def test_a_continuous_target():
    grid = np.linspace(-4, 7, 56)
    mass = softmax([by_evidence_ratio(mixed(), {**ROW, "X": x}) for x in grid])
    found = predicted(mixed(), ROW, "X")
    assert found["mean"] == pytest.approx(mass @ grid, abs=1e-4)
    assert found["sd"] == pytest.approx(np.sqrt(mass @ grid**2 - (mass @ grid) ** 2), abs=1e-3)


def test_a_target_far_narrower_than_its_column():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800) * 1e5
    data = {"X": x, "Y": x + rng.normal(size=800)}
    prior = bnppl.NormalWishartPrior(scale=1)
    found = bnppl.structures(data, prior, predict={"X": [2.5e5]}, target="Y").prediction.columns
    assert found["mean"][0] == pytest.approx(2.5e5, abs=1)
    assert found["sd"][0] == pytest.approx(1, abs=0.2)


def test_draws_stand_in_for_the_structures_that_are_not_listed():
    data = chain_data(12, 8, noise=0.8)
    new = {name: values[:1] for name, values in data.items()}
    found = bnppl.structures(
        data, bnppl.DirichletPrior(20), predict=new, top=1, draws=3000, structure_prior="uniform"
    ).prediction
    evidence = [
        bnppl.sensitivity(
            {name: np.append(values, values[:extra]) for name, values in data.items()},
            vary="ess=20:21:2",
            likelihood="conjugate",
            structure_prior="uniform",
        ).grid[0]["log_evidence"]
        for extra in (0, 1)
    ]
    assert found.exact_share < 0.5
    assert found.columns["log_predictive"][0] == pytest.approx(np.diff(evidence)[0], abs=0.1)
