"""The checks of regressions fail on their planted faults, and pass without them."""

import numpy as np
import pytest

import bnppl
from studies.regression_checks.scenarios import PLANTED, SOUND, simulate
from tests.likelihoods.clinic import DAG, KINDS, clinic
from tests.support import LEVEL


def criticise(case, **options):
    table, dag, likelihood = case
    options = {"group": "site", "ordered": True, "false_alarm_rate": LEVEL, **options}
    return bnppl.assumptions(table, dag, likelihood=likelihood, quick=True, **options)


@pytest.mark.parametrize("name", PLANTED)
@pytest.mark.slow
def test_a_planted_fault_is_found_and_its_remedy_is_the_likelihood_that_was_scored(name):
    fault = PLANTED[name]
    table, dag, likelihood = case = simulate(fault, 2000, np.random.default_rng(0))
    design = fault.fails in ("groups", "drift", "serial_dependence")
    result = criticise(case) if design else criticise(case, group=None, ordered=False)
    (found,) = [f for f in result.violations if (f.assumption, f.nodes[0]) == (fault.fails, "Y")]
    assert {f.nodes[0] for f in result.violations} <= {"Y", *found.nodes}
    assert found.likelihood == (fault.remedy and f"Y={fault.remedy}")
    if fault.remedy:
        repaired = bnppl.score(table, dag, likelihood=[*likelihood, found.likelihood])
        evidences = [fit.log_evidence for fit in result.relaxed if fit.nodes == ("Y",)]
        assert pytest.approx(repaired.families["Y"], abs=0.05) in evidences
        assert found.matters is not None


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_pass_and_are_told_what_could_be_missed(name):
    result = criticise(simulate(SOUND[name], 600, np.random.default_rng(0)))
    assert not result.violations
    holding = [f for f in result.findings if f.status == "holds" and f.nodes[0] == "Y"]
    assert len(holding) >= 5
    assert all(found.missed > 0 and found.plot for found in holding)


def test_every_check_of_a_regression_has_a_plot():
    figures = bnppl.assumptions(clinic(), DAG, likelihood=KINDS, quick=True).figures()
    new = {"additivity", "calibration", "overdispersion", "excess_zeros", "proportional_odds"}
    assert new <= figures.keys()


def test_a_table_of_counts_is_tested_against_a_continuous_ancestor():
    data, dag = clinic(2000), "[age][grade|age][death|grade]"
    result = bnppl.assumptions(data, dag, likelihood="grade=ordinal", quick=True)
    assert ("death", "age") in [found.nodes for found in result.violations]


def dropped(data):
    result = bnppl.assumptions(
        data, DAG, likelihood=KINDS, quick=True, false_alarm_rate=LEVEL, missing="drop"
    )
    return [found for found in result.findings if found.assumption == "dropped_rows"]


@pytest.mark.parametrize(("cause", "words"), [("death", "share of yes"), ("age", "mean")])
def test_dropped_rows_that_differ_are_found(cause, words):
    data, uniform = clinic(1500), np.random.default_rng(1).random(1500)
    assert dropped(data) == []
    (alike,) = dropped(data.assign(weight=data["weight"].mask(uniform < 0.2)))
    assert alike.status == "holds"
    risky = data["death"] == "yes" if cause == "death" else data["age"] > 55
    (found,) = dropped(data.assign(weight=data["weight"].mask(uniform < 0.05 + 0.3 * risky)))
    assert (found.status, found.nodes[0]) == ("violated", cause)
    assert words in found.detail


def test_a_spread_that_differs_between_states_is_plotted_against_the_state():
    rng = np.random.default_rng(0)
    ward = rng.choice(["a", "b", "c"], 900)
    table = {"ward": ward, "Y": rng.normal(0, np.where(ward == "c", 3, 1))}
    result = bnppl.assumptions(table, "[ward][Y|ward]", likelihood="regression", quick=True)
    (found,) = [own for own in result.violations if own.assumption == "constant_variance"]
    assert "differs between the states of ward" in found.detail
    assert found.panel.x_label == "indicator of ward=c"
