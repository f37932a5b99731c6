from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnppl
from bnppl import DirichletPrior, InputError, MixedPrior, NormalWishartPrior
from bnppl.fitted.predictive import fit_family, row_terms
from bnppl.problem import prepare

FIXED = NormalWishartPrior(alpha_mu=2, alpha_w=5.5, mean=0.3, scale=1.5)
NETWORK = bnppl.DiscreteNetwork(
    "[B][A|B]",
    {"A": ["x", "y", "z"], "B": ["no", "yes"]},
    {"A": [[0.2, 0.5, 0.3], [0.6, 0.3, 0.1]], "B": [0.3, 0.7]},
)
CASES = {
    "discrete": ("[A][B|A]", DirichletPrior(3)),
    "k2": ("[B][A|B]", DirichletPrior(local="k2")),
    "prior network": ("[A][B|A]", DirichletPrior(4, network=NETWORK, network_weight=0.8)),
    "gaussian": ("[X][Y|X][Z|Y:X]", FIXED),
    "mixed": ("[A][B|A][X|A][Y|X:B:A][Z|X:Y]", MixedPrior(DirichletPrior(2), FIXED)),
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = NETWORK.sample(60, seed=1).to_frame()
    frame["X"] = rng.normal(size=60) + (frame.A == "x")
    frame["Y"] = 2 * frame.X + rng.normal(size=60)
    frame["Z"] = 1 + frame.X - frame.Y + rng.normal(size=60)
    return bnppl.read_table(frame)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("split", [3, 50])
@pytest.mark.parametrize("experiments", [False, True])
def test_prediction_is_the_gain_in_marginal_likelihood(table, case, split, experiments):
    if experiments:
        table = replace(table, intervened={n: np.arange(60) % 3 == 1 for n in ("B", "Y")})

    def evidence(rows):
        return bnppl.score(table.take(np.array(rows)), *CASES[case]).log_marginal_likelihood

    old, new = list(range(split)), list(range(split, split + 8))
    fit = bnppl.posterior(table.take(np.array(old)), *CASES[case])
    rows = table.take(np.array(new))
    assert fit.log_predictive(rows) == pytest.approx(
        [evidence([*old, row]) - evidence(old) for row in new], abs=1e-9
    )
    assert fit.log_joint_predictive(rows) == pytest.approx(evidence(old + new) - evidence(old))


def test_one_family_can_be_predicted_alone(table):
    problem = prepare(table, *CASES["mixed"])
    terms = [
        row_terms(fit_family(problem.prior, node, parents), problem.prior.dirichlet, problem.table)
        for node, parents in problem.dag.families
    ]
    whole = bnppl.posterior(table, *CASES["mixed"]).log_predictive(table.to_frame())
    assert np.sum(terms, axis=0) == pytest.approx(whole)


@pytest.mark.parametrize("case", CASES)
def test_a_table_on_disk_is_fitted_from_its_statistics(table, case, monkeypatch):
    expected = bnppl.posterior(table, *CASES[case]).to_frame()
    monkeypatch.setattr(bnppl.Table, "on_disk", True)
    pd.testing.assert_frame_equal(bnppl.posterior(table, *CASES[case]).to_frame(), expected)


def test_parameters_worked_by_hand():
    fit = bnppl.posterior({"A": ["a", "a", "a", "b"]}, "[A]", DirichletPrior(2))
    assert fit.families["A"].concentration.tolist() == [[4, 2]]
    first = fit.to_frame().iloc[0]
    assert (first["mean"], first["sd"]) == pytest.approx((4 / 6, stats.beta(4, 2).std()))
    assert "P(a)" in fit.summary()


def test_a_weak_prior_gives_least_squares():
    marks = bnppl.read_table("example:marks").to_frame()
    prior = NormalWishartPrior(alpha_mu=1e-9, alpha_w=2, scale=1e-9)
    fit = bnppl.posterior(marks, "[ALG][ANL|ALG]", prior).to_frame().query("node == 'ANL'")
    line = stats.linregress(marks.ALG, marks.ANL)
    assert list(fit["mean"][:2]) == pytest.approx([line.intercept, line.slope])
    # The posterior has α_W + m − 2 = 88 degrees of freedom where least squares has 86.
    expected = np.sqrt(86 / 88) * np.array([line.intercept_stderr, line.stderr])
    assert list(fit["sd"][:2]) == pytest.approx(expected)


def test_samples_follow_the_predictive_distribution():
    rows = {
        "A": list("xyzxyzxyy"),
        "X": [1.3, -0.4, 0.6, 0.2, 1.1, -0.9, 1.8, 0.1, -0.3],
        "Y": [2.1, -1.6, 2.0, -0.5, 2.9, -1.2, 3.1, 1.2, -0.8],
    }
    fit = bnppl.posterior(rows, "[A][X|A][Y|X]", MixedPrior(normal_wishart=FIXED))
    drawn = fit.sample(100_000, seed=0)
    assert drawn.digest() == fit.sample(100_000, seed=0).digest()
    # Under p, the mean of q/p is 1 for any density q.
    frame = drawn.to_frame()
    log_q = np.log(1 / 3) + stats.norm.logpdf(frame.X, 0.4, 0.7)
    log_q += stats.norm.logpdf(frame.Y, 1.5 * frame.X, 0.8)
    ratio = np.exp(log_q - fit.log_predictive(drawn))
    assert abs(ratio.mean() - 1) < 4 * stats.sem(ratio) < 0.04


def test_a_very_wide_family_needs_no_full_table():
    frame = pd.DataFrame(np.random.default_rng(0).choice(["a", "b"], (30, 70))).add_prefix("X")
    fit = bnppl.posterior(frame, {"X0": list(frame)[1:]}, likelihood="conjugate")
    assert np.isfinite(fit.log_predictive(fit.sample(5))).all()
    assert set(fit.attachments()) == {"dag.txt", "dag.dot", "parameters.csv"}
    with pytest.raises(InputError, match="'X0' is too large"):
        fit.network()


def test_what_the_prior_rules_out_has_predictive_probability_zero():
    states = {"A": ["a", "b"], "B": ["a", "b"]}
    network = bnppl.DiscreteNetwork("[A][B|A]", states, {"A": [1, 0], "B": [[0.5, 0.5], [1, 0]]})
    fit = bnppl.posterior({"A": ["a"], "B": ["a"]}, "[A][B|A]", DirichletPrior(network=network))
    new = {"A": ["a", "b"], "B": ["b", "b"]}
    assert fit.log_predictive(new) == pytest.approx([np.log(0.25), -np.inf])
    assert fit.log_joint_predictive(new) == -np.inf
    assert fit.network().tables["B"] == pytest.approx(np.array([[0.75, 0.25], [0.5, 0.5]]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"A": ["w"], "X": [1.5]}, "'A' holds 'w'"),
        ({"A": ["x", "x"], "X": [1.5, None]}, "missing cells in 'X'"),
        ({"A": ["x"]}, "'X'"),
    ],
)
def test_rows_that_cannot_be_predicted_are_named(table, rows, message):
    with pytest.raises(InputError, match=message):
        bnppl.posterior(table, "[A][X|A]").log_predictive(rows)


def test_few_whole_numbers_are_read_as_the_fitted_table_was(table):
    fit = bnppl.posterior(table, "[X]")
    assert fit.log_predictive(bnppl.read_table({"X": [2, 1]})) == pytest.approx(
        fit.log_predictive({"X": [2.0, 1.0, 0.5]})[:2]
    )


@pytest.mark.parametrize("case", CASES)
def test_a_saved_posterior_predicts_the_same(table, case, tmp_path):
    fit = bnppl.posterior(table.take(slice(4)), *CASES[case])
    fit.save(tmp_path / "fit", keep_rows=True)
    assert bnppl.load(tmp_path / "fit").log_predictive(table) == pytest.approx(
        fit.log_predictive(table)
    )
    assert bnppl.read_dag(tmp_path / "fit/dag.dot") == fit.dag


def test_the_saved_network_holds_the_posterior_means(table, tmp_path):
    fit = bnppl.posterior(table, *CASES["prior network"])
    fit.save(tmp_path / "discrete")
    network = bnppl.read_network(tmp_path / "discrete/posterior.bif")
    row = {"A": "z", "B": "no"}
    predicted = fit.log_predictive({name: [label] for name, label in row.items()})
    assert np.log(network.probability(row)) == pytest.approx(predicted[0])

    fit = bnppl.posterior(table, *CASES["gaussian"])
    fit.save(tmp_path / "gaussian")
    network = bnppl.read_network(tmp_path / "gaussian/posterior.json")
    saved = [network.intercepts["Z"], *network.coefficients["Z"].values(), network.variances["Z"]]
    assert saved == pytest.approx(list(fit.to_frame().query("node == 'Z'")["mean"]))
