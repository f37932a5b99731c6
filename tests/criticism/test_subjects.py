"""Many small groups: the test of whether the rows of one subject are alike."""

import numpy as np
import pytest
from scipy import stats

import bnppl
from bnppl.criticism.subjects import resemblance
from tests.criticism.test_shares import at, criticise
from tests.support import LEVEL

KINDS = "regression,level=ordinal,count=poisson"


def visits(subjects, effect):
    """Two rows for each subject. Half of the latent variance is the subject's if `effect` is 1."""
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(subjects), 2)
    z = effect * rng.normal(size=(4, subjects))[:, ids] + rng.normal(size=(4, len(ids)))
    return {
        "id": ids,
        "x": z[0],
        "flag": np.where(z[1] > 0.5, "yes", "no"),
        "level": np.digitize(z[2], [-1, 0, 1]),
        "count": stats.poisson(4).ppf(stats.norm.cdf(z[3] / z[3].std())),
    }


@pytest.mark.parametrize("likelihood", ["conjugate", KINDS])
@pytest.mark.parametrize(("effect", "status"), [(0, "holds"), (1, "violated")])
def test_a_subject_effect_is_found_in_each_kind_of_node(likelihood, effect, status):
    result = criticise(visits(2000, effect), "[x][flag][level][count]", likelihood, group="id")
    assert [f.status for f in result.findings if f.assumption == "groups"] == [status] * 4
    assert at(result, "groups", "x").effect == pytest.approx(effect / 2, abs=0.1)


@pytest.mark.parametrize("noise", ["normal", "skewed", "uneven", "rare"])
def test_independent_rows_raise_few_alarms(noise):
    rng, subjects, runs = np.random.default_rng(0), np.repeat(np.arange(60), 3), 500
    arm, alarms = subjects % 2, 0
    for z in rng.normal(size=(runs, 180)):
        y = {"normal": z, "skewed": np.exp(z), "uneven": z * (1 + 3 * arm), "rare": z > 1.7}[noise]
        fitted = (np.bincount(arm, y) / 90)[arm]
        test = resemblance(y - fitted, fitted, subjects, np.ones(180))
        alarms += test is not None and test.p_value < 0.02
    assert alarms <= stats.binom(runs, 0.02).isf(LEVEL)


def test_an_arc_that_only_repeated_rows_support_is_overturned():
    ids = np.repeat(np.arange(300), 15)
    arm = np.arange(300) % 2
    age = np.repeat(np.random.default_rng(0).normal(size=150), 2) + 0.2 * arm
    data = {"id": ids, "arm": np.where(arm, "a", "b")[ids], "age": age[ids]}
    finding = at(criticise(data, "[arm][age|arm]", "regression", group="id"), "groups", "age")
    assert finding.effect == pytest.approx(1)
    assert "one row for each id" in finding.next_step
    (arc,) = finding.matters
    assert arc.grade == "major"
    assert arc.standard > 0 > arc.relaxed
    apart = criticise(data, "[arm][age]", "regression", group="id")
    assert at(apart, "independence", "age").next_step.startswith("No arc is advised")


def test_rows_with_no_subject_are_not_one_subject():
    x = np.random.default_rng(0).normal(size=100)
    ids = [f"s{k}" for k in range(50)] + [None] * 50
    finding = at(criticise({"id": ids, "x": x}, "[x]", group="id"), "groups", "x")
    assert finding.status == "untested"
    assert finding.detail.startswith("No id has two rows")


def test_a_model_with_parameters_for_each_group_has_a_limit():
    with pytest.raises(bnppl.InputError, match="at most 200 groups"):
        bnppl.model(visits(201, 0), "[x]", bnppl.MixedPrior(), group="id")
