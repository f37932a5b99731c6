import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import bnppl
from bnppl.search import prediction
from tests.search.brute import brute_force, chain_data
from tests.support import run_json, shared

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


def labels():
    """Three dependent columns, with 3, 2 and 2 states."""
    rows = ["a,x,no"] * 5 + ["a,y,no", "b,x,yes", "c,x,no"] * 2 + ["b,y,yes", "c,y,yes"] * 4
    return dict(zip("ABC", np.array([row.split(",") for row in rows]).T, strict=True))


def of_labels(new, target=None, data=None):
    options = {"predict": new, "target": target, "structure_prior": "uniform"}
    return bnppl.structures(data or labels(), PRIOR, **options)


def test_missing_cells_are_summed_over():
    new = {"A": [None, "b", None, "c"], "B": ["x", None, None, "y"], "C": ["no"] * 4}
    expected = [
        logsumexp(
            [
                by_evidence_ratio(labels(), {"A": a, "B": b, "C": "no"})
                for a in given_a or "abc"
                for b in given_b or "xy"
            ]
        )
        for given_a, given_b in zip(new["A"], new["B"], strict=True)
    ]
    assert of_labels(new).prediction.columns["log_predictive"] == pytest.approx(expected)


@pytest.mark.parametrize("source", ["path", "stream"])
def test_an_absent_column_is_summed_over_with_a_note(source, tmp_path):
    path = tmp_path / "new.csv"
    path.write_text("b\ny\n")
    joint = [
        logsumexp([by_evidence_ratio(labels(), {"A": a, "B": "y", "C": c}) for a in "abc"])
        for c in ("no", "yes")
    ]
    with path.open("rb") as stream:
        result = of_labels(path if source == "path" else stream, "C")
    assert result.prediction.columns["p(yes)"] == pytest.approx([softmax(joint)[1]])
    assert any("lack values of 'A'" in note for note in result.notes)


def test_a_continuous_target_given_a_row_that_lacks_a_label():
    values = np.linspace(-30, 30, 3001)
    grid = {"A": np.repeat([0, 1, 2], len(values)), "Y": np.tile(values, 3)}
    grid["X"] = np.full(len(grid["A"]), ROW["X"])
    result = bnppl.structures(mixed(), PRIOR, predict=grid, structure_prior="uniform")
    mean = softmax(result.prediction.columns["log_predictive"]) @ grid["Y"]
    assert predicted(mixed(), {"X": ROW["X"]}, "Y")["mean"] == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"A": [1], "Y": [0.5]}, "no column 'X'. Add it"),
        ({"A": [1, 1], "X": [0.5, None], "Y": [0.5, 1.5]}, "missing cells in 'X'"),
        ({"AA": [1], "X": [0.5], "Y": [0.5]}, "no column 'A'. Did you mean 'AA'"),
    ],
)
def test_what_cannot_be_summed_over_is_refused_in_the_users_terms(new, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.structures(mixed(), PRIOR, predict=new)


def test_rows_with_none_of_the_columns_are_refused():
    with pytest.raises(bnppl.InputError, match="no column 'A'"):
        of_labels({"other": ["x", "y"]}, "C")


def test_a_posterior_names_the_absent_column_and_no_option():
    fit = bnppl.posterior(labels(), "[A][B|A]", PRIOR)
    with pytest.raises(bnppl.InputError, match="The rows to predict have no column 'A'"):
        fit.log_predictive({"B": ["x"]})


def test_a_state_named_like_a_missing_cell_is_not_summed_over(tmp_path):
    data = labels()
    data["A"] = np.where(data["A"] == "a", "NA", data["A"])
    path = tmp_path / "new.csv"
    path.write_text("A,B\nNA,x\nb,y\n")
    table = bnppl.read_table(data, na_values=["?"])
    assert "NA" in table.states["A"]
    with pytest.raises(bnppl.InputError, match="cannot be told from one of its states"):
        of_labels(path, "C", table)


def test_a_state_named_total_may_be_summed_over():
    table = {"A": ["none", "partial", "total"] * 10, "B": ["x", "y", "y"] * 10}
    new = {"A": ["total", None], "B": ["y", "x"]}
    result = bnppl.structures(table, likelihood="conjugate", predict=new, target="B")
    assert any("sum over their states" in note for note in result.notes)


def test_a_value_that_an_experiment_set_is_not_summed_over():
    new = {"A": ["a", None], "B": ["x", "y"], "set": ["", "A"]}
    with pytest.raises(bnppl.InputError, match="An experiment set 'A'"):
        of_labels(bnppl.read_table(new, intervened="set"), "C")


def test_too_many_ways_to_fill_in_the_rows_are_refused(monkeypatch):
    monkeypatch.setattr(prediction, "_MAX_EVALUATIONS", 10)
    with pytest.raises(bnppl.InputError, match="filled in 6 ways"):
        of_labels({"B": ["x", "y"]}, "C")


def test_the_clinic_rows_that_lack_a_column():
    files = shared("trouble/files")
    options = ("--target", "cough", "--ess", 1, "--structure-prior", "uniform")
    result = run_json(
        "structures", files / "clinic.csv", "--predict", files / "new-rows.csv", *options
    )
    assert result["prediction"]["columns"]["p(yes)"] == pytest.approx(
        [0.702702, 0.197033], abs=5e-7
    )
