"""A report that learns, constrains or is joined with structures."""

import html
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.views.page import arcs, findings, methods, network, record
from tests.support import run_json

TIERS = "age;dose;death"


def cohort():
    rng = np.random.default_rng(0)
    age = rng.normal(size=200)
    dose = 0.8 * age + rng.normal(size=200)
    death = np.where(1.5 * age + rng.logistic(size=200) > 0, "yes", "no")
    return pd.DataFrame({"age": age, "dose": dose, "death": death})


def shown(report, *sections):
    return str([e for section in sections for e in section.elements(report)])


@pytest.fixture(scope="module")
def table():
    frame = cohort()
    frame = frame.assign(age=frame.age > 0, dose=frame.dose > 0)
    return frame.astype(object).mask(np.outer(frame.index < 7, [0, 1, 0]).astype(bool))


@pytest.fixture(scope="module")
def learned(table):
    return bnppl.report(table, tiers=TIERS, quick=True)


def test_without_a_dag_it_is_learned_under_the_constraints_and_the_page_says_so(table, learned):
    searched = bnppl.structures(table, tiers=TIERS)
    assert learned.check.dag == searched.best.dag
    assert learned.structure_class.probability == pytest.approx(searched.best.probability)
    assert "chosen on these data" in learned.subject
    assert "Dropped 7 of 200 rows" in learned.subject
    assert f"{searched.best.probability:.3f}" in learned.answers["sensitivity"].detail
    order = TIERS.split(";")
    assert all(order.index(a.tail) < order.index(a.head) for a in learned.sensitivity.arcs)
    assert "(age) before (dose) before (death)" in shown(learned, record)
    assert "selected on the same data" in shown(learned, methods)
    assert {(own.tail, own.head) for own in learned.effects} == set(learned.check.dag.arcs)
    assert {"P(arc)", "Effect (95% interval)"} < set(next(arcs.elements(learned)).header)


def test_a_dag_that_no_prior_overturns_is_not_called_robust_if_it_is_improbable(learned):
    steady = tuple(replace(a, favoured=a.present) for a in learned.sensitivity.arcs)
    steady = replace(learned, sensitivity=replace(learned.sensitivity, robust=True, arcs=steady))
    for probability, short in ((0.9, "Yes, over the"), (0.09, "Yes, but the DAG is not probable")):
        own = replace(learned.structure_class, probability=probability)
        assert replace(steady, structure_class=own).answers["sensitivity"].short.startswith(short)


def test_saved_parts_bring_their_constraints_to_the_page(table, learned):
    parts = [learned.check, learned.sensitivity, learned.assumptions]
    report = bnppl.report([*parts, bnppl.structures(table, tiers=TIERS, effects=True)])
    assert report.constraints == learned.constraints
    assert (report.chosen_on_data, report.effects) == (True, learned.effects)
    assert "(age) before (dose) before (death)" in shown(report, network)

    report = bnppl.report([*parts, bnppl.structures(table)])
    assert "not run under the same constraints" in report.warnings[0]
    assert "Constraints of structures" in shown(report, record)
    with pytest.raises(bnppl.InputError, match="same table"):
        bnppl.report([*parts, bnppl.structures(table[::2])])


def test_a_dag_that_the_joined_search_forbids_is_not_allowed_rather_than_improbable(table, learned):
    report = bnppl.report([learned.check, bnppl.structures(table, forbid="age--death")])
    assert "Not allowed in the search" in report.answers["sensitivity"].detail
    [row] = (row for row in next(arcs.elements(report)).rows if row[0] == "age → death")
    assert row[1:3] == ("not allowed", "not allowed")
    assert "age→death" not in shown(report, findings)


def test_evidence_against_an_arc_of_the_dag_is_a_finding_even_if_some_prior_turns_it(learned):
    first, *others = sorted(learned.sensitivity.arcs, key=lambda arc: not arc.present)
    against = replace(first, favoured=False, value=-47.0, status="fragile")
    swept = replace(learned.sensitivity, arcs=(against, *others))
    assert f"{first.label} (−47.0)" in shown(replace(learned, sensitivity=swept), findings)


def test_a_given_dag_gets_its_classs_probability_however_low_it_ranks(table):
    every = bnppl.structures(table, top=11).classes
    found = bnppl.structures(table, dag=every[6].dag, top=1).given
    assert (found.probability, found.change) == (
        pytest.approx(every[6].probability),
        every[6].change,
    )


def test_the_assumptions_advise_no_arc_that_the_constraints_rule_out(table):
    def advice(**rules):
        found = bnppl.assumptions(table, "[age][death]", quick=True, **rules).violations
        return " ".join(own.next_step for own in found if own.assumption == "independence")

    assert "death→age is not allowed. Try age→death, which" in advice(tiers="age;death")
    assert "age→death is not allowed. Try death→age, which" in advice(tiers="death;age")
    assert "not allowed" not in advice()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dag": "[death][age|death]", "tiers": TIERS}, "death→age"),
        ({"hidden": "H=2"}, "Give a `dag`"),
        ({"search": "none"}, "Give a `dag`"),
        ({"missing": "marginalize", "worst_case": True}, "sum over nodes"),
    ],
)
def test_what_cannot_be_done_is_refused(table, options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.report(table, **options)


@pytest.mark.slow
def test_the_command_on_the_page_gives_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort().to_csv("my cohort.csv", index=False)
    options = ["--tiers", TIERS, "--likelihood", "regression", "--effect-scale", "death=2"]
    options += ["--worst-case", "--max-parents", 1, "--quick", "--seed", 3]
    first = run_json("report", "my cohort.csv", *options, "--out", "first.html")
    page = (tmp_path / "first.html").read_text("utf-8")
    command = html.unescape(page.partition('id="command">')[2].partition("</pre>")[0])
    assert run_json(*shlex.split(command)[1:]) == first
    assert (tmp_path / "report.html").read_text("utf-8") == page
    assert ["age", "death"] in first["structure_class"]["arcs"]


def test_a_page_whose_search_allowed_no_arc_calls_none_doubtful(table, learned):
    report = bnppl.report([learned.check, bnppl.structures(table, max_parents=0)])
    rows = next(arcs.elements(report)).rows
    assert {cell for row in rows for cell in row[1:3]} == {"not allowed"}
    assert "Doubtful arcs" not in report.to_html()
