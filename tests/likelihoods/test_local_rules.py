"""K2, BDJ and BDs."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl import DirichletPrior, InputError
from bnppl.exact import sufficient
from tests.support import run, run_json

SIZES = dict(zip("ABCDE", (2, 3, 4, 5, 3), strict=True))
# Written out, because on some tables two rules give almost the same score.
CODES = {
    "A": "1110000001111111111101100110111001010000",
    "B": "1000021101211222122122212012211011220211",
    "C": "2211222131131022001313103300212031332030",
    "D": "2240403241434034013023342224020243143402",
    "E": "1100010100011111000111111001011100110101",
}
SPARSE = pd.DataFrame(
    {n: pd.Categorical([*map(int, CODES[n])], range(r)) for n, r in SIZES.items()}
)
DAG = "[A][C|A][D|A:C][E|A:C:D]"


def by_definition(frame, node, parents, local, ess):
    """The product of each row's predictive probability, given the rows before it."""
    rows = [tuple(row) for row in frame[list(parents)].to_numpy()]
    alpha = {"k2": 1, "bdj": 0.5, "bds": ess / SIZES[node] / len(set(rows))}[local]
    cells = list(zip(rows, frame[node], strict=True))
    return sum(
        math.log((alpha + cells[:i].count(cell)) / (SIZES[node] * alpha + rows[:i].count(cell[0])))
        for i, cell in enumerate(cells)
    )


@pytest.mark.parametrize("subsets_at_once", [7, 2**14])
@pytest.mark.parametrize("local", ["k2", "bdj", "bds"])
def test_every_family_equals_its_definition(local, subsets_at_once, monkeypatch):
    monkeypatch.setattr(sufficient, "_SUBSETS_AT_ONCE", subsets_at_once)
    families = [
        (n, p)
        for n in SIZES
        for k in range(5)
        for p in itertools.combinations(sorted(set(SIZES) - {n}), k)
    ]
    found = bnppl.Scorer(SPARSE, DirichletPrior(3, local)).families(families)
    assert found == pytest.approx([by_definition(SPARSE, *f, local, 3) for f in families])


def test_bds_counts_configurations_only_in_the_rows_that_inform_the_node():
    table = bnppl.read_table(SPARSE.assign(set=np.where(SPARSE.C == 0, "D", "")), intervened="set")
    found = bnppl.score(table, DAG, DirichletPrior(3, "bds")).families["D"]
    assert found == pytest.approx(by_definition(SPARSE[SPARSE.C != 0], "D", "AC", "bds", 3))


@pytest.mark.parametrize(
    ("local", "labels"),
    [
        ("bde", (False, True)),
        ("bds", (True, False)),
        ("bdj", (False, False)),
        ("k2", (False, False)),
    ],
)
def test_each_is_labelled_and_the_label_of_equivalence_is_true(local, labels):
    found = run_json("score", "example:coronary", "--local-prior", local)
    assert (found["prior"]["depends_on_data"], found["prior"]["likelihood_equivalent"]) == labels
    assert ("not likelihood equivalent" in found["notes"][-1]) != labels[1]
    tested = bnppl.equivalence(SPARSE, DAG, DirichletPrior(local=local), sampled_members=0)
    assert {tested.levels[name].verdict == "agree" for name in ("prior", "closed_form")} == {
        labels[1]
    }


@pytest.mark.slow
@pytest.mark.parametrize("local", ["bdj", "bds"])
def test_each_agrees_with_its_integral_and_bdeu_does_not(local):
    options = {"prior": DirichletPrior(10, local), "method": "bridge", "sampled_members": 0}
    assert bnppl.check(SPARSE, DAG, **options).verdict == "agree"
    claim = bnppl.score(SPARSE, DAG, DirichletPrior(10)).log_marginal_likelihood
    assert bnppl.check(SPARSE, DAG, claim=claim, **options).verdict == "disagree"


def test_the_posterior_of_bds_keeps_its_prior_when_it_is_saved(tmp_path):
    prior = DirichletPrior(3, "bds")
    bnppl.posterior(SPARSE, DAG, prior).save(tmp_path)
    # Rows that are there already add no configuration, so they leave the prior as it is.
    both, first = (bnppl.score(f, DAG, prior) for f in (pd.concat([SPARSE, SPARSE[:9]]), SPARSE))
    added = both.log_marginal_likelihood - first.log_marginal_likelihood
    assert bnppl.load(tmp_path).log_joint_predictive(SPARSE[:9]) == pytest.approx(added)


def test_bds_is_swept_and_criticised():
    prior = DirichletPrior(local="bds")
    point = bnppl.sensitivity(SPARSE, DAG, prior, vary="ess=1:3:2").grid[-1]
    expected = bnppl.score(SPARSE, DAG, DirichletPrior(3, "bds")).log_marginal_likelihood
    assert point["log_marginal_likelihood"] == pytest.approx(expected)
    findings = bnppl.assumptions(SPARSE, DAG, prior, quick=True).findings
    assert [f.status for f in findings if f.assumption == "common_ess"] == ["untested"]


def test_what_these_priors_cannot_do_is_refused():
    with pytest.raises(InputError, match="which parent configurations occur"):
        bnppl.check(
            SPARSE.mask(np.eye(40, 5) > 0), DAG, DirichletPrior(local="bds"), missing="marginalize"
        )
    refused = run("sensitivity", "example:coronary", "--local-prior", "bdj")
    assert (refused.exit_code, "no hyperparameter" in refused.stderr) == (2, True)
