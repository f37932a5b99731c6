"""The kind of model in docs/architecture.md, added from outside bnppl."""

import importlib
import re
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import bnppl
from bnppl.likelihoods import LocalPrior, Prior, register
from tests.support import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
# B is large where A is positive. Each pair meets the same values of C, so no arc involves C.
A, B, C = [0, 0, 0, 0, 0, 1, 1, 1, 2, 3], [0, 0, 0, 1, 2, 2, 4, 6, 3, 5], [0, 0, 1, 1, 1, 3]
COUNTS = {"A": np.repeat(A, len(C)), "B": np.repeat(B, len(C)), "C": np.tile(C, len(A))}
TABLE, DAG = bnppl.read_table(COUNTS, continuous="all"), "[A][B|A]"


@pytest.fixture(scope="module")
def prior(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside")
    (folder / "poisson").mkdir()
    (folder / "poisson/__init__.py").touch()
    for name, code in re.findall(r"```py\n# (\S+)\n(.*?)```", PAGE, re.S):
        (folder / name).write_text(code, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("poisson.prior").PoissonPrior(shape=2)


def test_it_is_scored_searched_and_swept(prior):
    assert bnppl.structures(TABLE, prior).best.dag.arcs == (("A", "B"),)
    swept = bnppl.sensitivity(TABLE, DAG, prior)
    [stated] = [point for point in swept.grid if point["shape"] == 2]
    score = bnppl.score(TABLE, DAG, prior).log_marginal_likelihood
    assert stated["log_marginal_likelihood"] == pytest.approx(score)
    assert len({point["log_marginal_likelihood"] for point in swept.grid}) == len(swept.grid)


@pytest.mark.slow
def test_it_is_checked_and_a_planted_fault_is_caught(prior, monkeypatch):
    options = {"method": "bridge", "sampled_members": 0}
    found = bnppl.check(TABLE, DAG, prior, **options)
    assert (found.verdict, found.prior["likelihood_equivalent"]) == ("agree", False)
    assert "B.rates" in found.to_arviz().posterior
    right = sys.modules["poisson.exact"].log_family
    monkeypatch.setattr("poisson.exact.log_family", lambda *family: right(*family) + 0.2)
    assert bnppl.check(TABLE, DAG, prior, **options).verdict == "disagree"


@pytest.mark.slow
def test_it_has_a_model_a_test_of_equivalence_and_a_report(prior, tmp_path):
    model = bnppl.model(TABLE, DAG, prior)
    found, score = bnppl.evidence(model), bnppl.score(TABLE, DAG, prior)
    assert found.log_evidence == pytest.approx(score.log_marginal_likelihood, abs=4 * found.se)
    assert bnppl.equivalence(TABLE, DAG, prior).levels["closed_form"].verdict == "disagree"
    bnppl.report(TABLE, DAG, prior, quick=True).save(tmp_path)
    assert bnppl.load(tmp_path).verdict == "agree"


def test_mistakes_in_a_registration_are_named():
    @dataclass(frozen=True)
    class Forgotten(Prior):
        pass

    with pytest.raises(bnppl.InputError, match="Forgotten is not registered"):
        bnppl.score(TABLE, DAG, Forgotten())
    with pytest.raises(bnppl.InputError, match="subclass"):
        register(dict)
    with pytest.raises(bnppl.InputError, match="module of a package"):
        register(Forgotten)(type("Loose", (LocalPrior,), {"__module__": "__main__"}))


def test_its_default_range_holds_the_stated_value_and_stays_above_its_floor(prior):
    swept = bnppl.sensitivity(TABLE, DAG, type(prior)(shape=50))
    assert swept.parameters[0].reference == 50
    with pytest.raises(bnppl.InputError, match="needs LOW above 0"):
        bnppl.sensitivity(TABLE, DAG, prior, vary="shape=0:5")


def test_it_refuses_a_table_that_does_not_suit(prior):
    with pytest.raises(bnppl.InputError, match="continuous"):
        bnppl.score(COUNTS, DAG, prior)
