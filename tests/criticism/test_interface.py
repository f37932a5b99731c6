"""The command, awkward tables, sorted tables and real data."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.criticism.catalogue import ASSUMPTIONS
from bnppl.views.figures.style import figure_bytes
from tests.support import LEVEL, run, run_json, shared

COLLEGE = "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
AIR = "[Solar.R][Wind][Temp|Solar.R:Wind][Ozone|Temp:Wind:Solar.R]"


def statuses(result, assumption):
    return {f.nodes[0]: f.status for f in result.findings if f.assumption == assumption}


def violators(result, assumption):
    return {node for node, status in statuses(result, assumption).items() if status == "violated"}


def test_json_has_a_finding_with_a_reason_for_every_assumption():
    printed = run_json("assumptions", "example:marks", "--quick")
    assert {"schema", "prior", "rows", "notes"} <= printed.keys()
    assert {found["assumption"] for found in printed["findings"]} == set(ASSUMPTIONS) - {
        *("additivity", "calibration", "overdispersion", "excess_zeros", "proportional_odds"),
        "dropped_rows",  # these need a regression, or a missing cell
    }
    for found in printed["findings"]:
        assert found["status"] in ("holds", "untested")
        assert found["matters"] is None
        assert all(found[key] for key in ("nodes", "detail", "next_step"))


def test_saving_keeps_the_findings_and_writes_each_plot(tmp_path):
    arguments = ("example:coronary", "--quick", "--out", tmp_path)
    printed = run_json("assumptions", *arguments)
    assert bnppl.load(tmp_path).to_dict() == printed
    assert all((tmp_path / f["plot"]).exists() for f in printed["findings"] if f["plot"])
    assert len(pd.read_csv(tmp_path / "findings.csv")) == len(printed["findings"])


def test_the_numbers_on_a_log_axis_do_not_collide():
    figure = bnppl.assumptions("example:coronary", quick=True).figures()["common_ess"]
    for axes in figure.axes:
        axes.set_xlim(2.5, 70)  # matplotlib labels minor ticks over so short a range
    figure.canvas.draw()
    for axes in figure.axes:
        labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
        boxes = [label.get_window_extent() for label in labels]
        assert boxes
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_names_stay_text_in_plots():
    rng = np.random.default_rng(0)
    table = {r"$\bad$": rng.standard_normal(60), "g": rng.choice([r"$\x$", "_"], 60)}
    result = bnppl.assumptions(table, bnppl.DAG({r"$\bad$": ()}), group="g", quick=True)
    assert figure_bytes(result.figures()["groups"], "png")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--group", "nope"], "'nope', which is no column"),
        (["--false-alarm-rate", "0.9"], "--false-alarm-rate"),
        (["--false-alarm-rate", "nan"], "--false-alarm-rate"),
        (["--effort", "0"], "--effort"),
    ],
)
def test_bad_options_are_named(options, message):
    result = run("assumptions", "example:marks", "--quick", *options)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_group_needs_two_values():
    with pytest.raises(bnppl.InputError, match="'g' has 1"):
        bnppl.assumptions({"X": [0.5, 1.5, 2.7], "g": ["a"] * 3}, "[X]", group="g", quick=True)


RNG = np.random.default_rng(0)
X, Z = RNG.standard_normal((2, 60))
AWKWARD = {
    "two rows": {"X": X[:2], "Y": Z[:2]},
    "five rows": {"X": X[:5], "Y": Z[:5]},
    "a copy": {"X": X, "Y": 1e8 * X},
    "a constant": {"X": np.full(60, 0.5), "Y": Z},
    "two values": {"X": (X > 0) + 0.5, "Y": (Z > 0) + 0.5},
    "one odd value": {"X": (X.max() == X) + 0.5, "Y": Z},
    "one state": {"X": ["a"] * 60, "Y": ["b"] * 60},
    "rare states": {"X": [f"s{n % 25}" for n in range(60)], "Y": Z},
    "holes": {"X": np.where(Z > 1, np.nan, X), "Y": Z},
}


@pytest.mark.filterwarnings("error", "ignore::bnppl.core.errors.ResultWarning")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_get_finite_numbers_or_a_reason(name):
    table = {**AWKWARD[name], "g": np.resize(["u", "v", None], len(AWKWARD[name]["X"]))}
    prior = bnppl.MixedPrior(normal_wishart=bnppl.NormalWishartPrior(scale=1.0))
    result = bnppl.assumptions(
        table, "[X][Y|X]", prior, group="g", ordered=True, quick=True, missing="drop"
    )
    for found in result.findings:
        assert "nan" not in found.detail + found.matters_detail
        if found.status != "untested":
            assert 0 <= found.p_value <= 1
            assert np.isfinite(found.effect)
    assert "nan" not in result.summary()
    json.dumps(result.to_dict(), allow_nan=False)


def test_units_and_offsets_change_no_finding():
    frame = bnppl.read_table("example:marks").to_frame()
    dag = bnppl.score("example:marks").dag
    plain, moved = (
        bnppl.assumptions(data, dag, ordered=True, quick=True).findings
        for data in (frame, frame * 1e-3 + 1e5)
    )
    assert [f.p_value or 0 for f in moved] == pytest.approx(
        [f.p_value or 0 for f in plain], rel=0.1, abs=1e-9
    )


@pytest.mark.parametrize("example", ["coronary", "marks"])
def test_a_frequency_table_gives_the_findings_of_its_rows(example):
    table = bnppl.read_table(f"example:{example}").take(slice(0, None, 2))
    counts = np.random.default_rng(0).integers(3, size=table.stored_rows)
    repeated = table.take(np.repeat(np.arange(table.stored_rows), counts))
    counted, rows = (
        bnppl.assumptions(t, quick=True) for t in (replace(table, counts=counts), repeated)
    )
    assert [f.p_value for f in counted.findings] == pytest.approx(
        [f.p_value for f in rows.findings]
    )
    ordered = bnppl.assumptions(replace(table, counts=counts), ordered=True, quick=True)
    assert set(statuses(ordered, "drift").values()) == {"untested"}


@pytest.mark.parametrize(
    ("example", "keys"), [("marks", ["STAT"]), ("coronary", ["MWork", "Smoking"])]
)
def test_sorting_a_shuffled_table_is_not_drift(example, keys):
    frame = bnppl.read_table(f"example:{example}").to_frame().sample(frac=1, random_state=0)
    dag = bnppl.score(f"example:{example}").dag
    assert bnppl.assumptions(frame, dag, quick=True).sorted_by == ()
    ordered = frame.sort_values(keys, ascending=False, kind="stable")
    result = bnppl.assumptions(ordered, dag, ordered=True, quick=True, false_alarm_rate=LEVEL)
    assert result.sorted_by == tuple(keys)
    assert not violators(result, "drift") | violators(result, "serial_dependence")


def test_coronary_is_sorted_despite_one_misplaced_cell():
    result = bnppl.assumptions("example:coronary", ordered=True, quick=True)
    assert set(result.sorted_by) == set(result.dag.nodes)


@pytest.mark.parametrize("dag", [COLLEGE, "[SES][PE|SES][CP|SES:PE]"])
def test_college_plans_is_sorted(dag):
    result = bnppl.assumptions(shared("data/real/college_plans.csv"), dag, ordered=True, quick=True)
    assert set(statuses(result, "drift").values()) == {"untested"}
    assert "sorted by SEX" in result.summary()


def test_a_flip_under_a_model_that_the_data_reject_does_not_matter():
    path, prior = shared("data/real/college_plans.csv"), bnppl.DirichletPrior(5)
    result = bnppl.assumptions(path, COLLEGE, prior, quick=True)
    (weight,) = [weight for weight in result.arcs if weight.standard > 0 > weight.relaxed]
    assert weight.averaged > 0
    assert [found.matters for found in result.violations] == [()]


@pytest.mark.parametrize("dag", [AIR, AIR + "[Month][Day]"])
def test_airquality_is_serially_dependent(dag):
    result = bnppl.assumptions(
        shared("data/real/airquality.csv"),
        dag,
        ordered=True,
        quick=True,
        likelihood="conjugate",
        missing="drop",
    )
    assert "Temp" in violators(result, "serial_dependence")
    assert "Row 117 " in next(f.detail for f in result.violations if f.assumption == "outliers")


def test_abalone_is_nonlinear():
    dag = "[Sex][Length|Sex][Whole|Sex:Length]"
    result = bnppl.assumptions(
        shared("data/real/abalone.csv"), dag, quick=True, likelihood="conjugate"
    )
    assert violators(result, "linearity") == {"Whole"}


def test_sachs_is_not_normal_gains_by_logs_and_differs_between_conditions():
    dag = shared("data/real/sachs_dag17.csv")
    raw = bnppl.assumptions(
        shared("data/real/sachs_obs.csv"), dag, quick=True, likelihood="conjugate"
    )
    assert len(violators(raw, "normality")) == 11
    assert sum(fit.log_bayes_factor for fit in raw.relaxed if fit.relaxation == "log") > 1000
    path = shared("data/real/sachs_all_conditions.csv")
    assert (
        len(
            violators(
                bnppl.assumptions(path, dag, group="condition", quick=True, likelihood="conjugate"),
                "groups",
            )
        )
        == 11
    )
