"""Every command screens the table and keeps its rows, and Python says what the command says."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bnppl
from tests.support import run, run_json, shared

DAG = "[a][b|a]"
COMMANDS = {
    "score": ["--dag", DAG],
    "check": ["--dag", DAG],
    "equivalence": ["--dag", DAG],
    "structures": [],
    "compare": ["--dag", DAG, "--dag", "[a][b]"],
    "sensitivity": [],
    "assumptions": ["--dag", DAG],
    "report": ["--json"],
}


def measures(rows=100):
    a, noise = np.random.default_rng(0).normal(size=(2, rows))
    return pd.DataFrame({"a": 50 + 5 * a, "b": 100 + 5 * (a + noise)}).round(1)


def answers(missing):
    frame = pd.DataFrame({"a": ["no", "yes"] * 50, "b": ["no", "yes", "no", "no"] * 25})
    return frame.assign(b=frame.b.where(np.arange(100) >= missing))


def visits():
    patients = measures(60).assign(patient=np.arange(60) + 500)
    return patients.loc[patients.index.repeat(3)]


def saved(frame, folder):
    frame.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: measures().assign(b=lambda f: f.b.where(f.index > 3, 999)), "--na-values"),
        (visits, "--group patient"),
    ],
)
def test_every_command_stops_on_a_question(command, make, named, tmp_path):
    done = run(command, saved(make(), tmp_path), *COMMANDS[command])
    assert done.exit_code == 2
    assert named in done.stderr


def test_subjects_are_settled_either_way(tmp_path):
    path = saved(visits(), tmp_path)
    first, every = (run_json("structures", path, "--group", own) for own in ("patient", "none"))
    assert (first["rows"], every["rows"]) == (60, 180)
    assert first["best"] == run_json("structures", saved(measures(60), tmp_path))["best"]


def test_a_search_leaves_out_what_is_no_variable():
    frame = measures().assign(country="NL", subject=np.arange(1, 101))
    plain = bnppl.structures(measures(), roots="a").arcs
    with pytest.warns(bnppl.ResultWarning, match="LEFT OUT") as caught:
        assert bnppl.structures(frame, roots="a,country").arcs == plain
    assert len(caught) == 2
    with pytest.warns(bnppl.ResultWarning, match="LEFT OUT 'country'"):
        assert bnppl.structures(frame, columns="a,b,country", roots="a").arcs == plain


@pytest.mark.parametrize(("missing", "rows"), [(5, 95), (6, 100)])
def test_over_five_per_cent_of_the_rows_are_kept(missing, rows):
    frame = answers(missing)
    for result in (
        bnppl.score(frame, DAG),
        bnppl.score(frame, DAG, bnppl.DirichletPrior(2)),
        bnppl.compare(frame, [DAG, "[a][b]"]),
        bnppl.structures(frame),
        bnppl.posterior(frame, DAG),
    ):
        assert result.rows == rows
        assert ("marginalize" in result.chosen) == (rows == 100)
    assert bnppl.score(frame, DAG, missing="drop").rows == 100 - missing


def test_a_few_rows_are_kept_if_they_hold_a_whole_state():
    frame = pd.concat([answers(0)] * 3, ignore_index=True)
    frame.loc[:11, "b"] = None
    assert bnppl.score(frame, DAG).rows == 288
    frame.loc[:11, "a"] = "dead"
    assert bnppl.score(frame, DAG).rows == 300


def test_a_count_in_a_block_design_may_be_the_outcome():
    frame = pd.DataFrame([(s, f"b{b}", 3 + b) for s in "ABCD" for b in range(6)])
    with pytest.raises(bnppl.InputError, match="counts='none'"):
        bnppl.structures(frame.set_axis(["spray", "block", "count"], axis=1))
    assert bnppl.structures(frame.set_axis(["spray", "town", "count"], axis=1)).rows == 132


def test_an_almost_empty_column_does_not_set_alpha():
    frame = answers(0).assign(remark=["late", "early"] * 2 + [None] * 96)
    dags = ["[a][b|a][remark]", "[a][b][remark]"]
    assert bnppl.compare(frame, dags).prior["ess"] == bnppl.structures(answers(0)).prior["ess"]


@pytest.mark.parametrize(
    ("arguments", "mixed"),
    [
        (["score", "--dag", DAG], True),
        (["structures"], True),
        (["sensitivity"], False),
        (["assumptions", "--dag", DAG, "--quick"], False),
        (["equivalence", "--dag", DAG, "--sampled-members", 0], False),
    ],
)
def test_rows_that_cannot_be_kept_stop_the_run(arguments, mixed, tmp_path):
    frame = answers(20).assign(a=measures().a) if mixed else answers(20)
    command = arguments[0], saved(frame, tmp_path), *arguments[1:]
    done = run(*command)
    assert done.exit_code == 2
    assert all(text in done.stderr for text in ("20 of 100 rows", "'b'", "--missing drop"))
    assert run_json(*command, "--missing", "drop")["rows"] == 80


def test_python_prints_and_warns_of_what_the_command_prints(tmp_path):
    frame = answers(3).assign(other=1.5)
    with pytest.warns(bnppl.ResultWarning, match="DROPPED 3 of 100") as caught:
        result = bnppl.score(frame, DAG)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        done = run("score", saved(frame, tmp_path), "--dag", DAG)
        bnppl.score(answers(0), DAG)
    assert "Left out" in str(result)
    assert f"{result}\n" == done.stderr + done.stdout


def test_a_model_and_a_scorer_read_a_table_as_the_commands_do():
    coded = measures().assign(b=lambda frame: frame.b.where(frame.index > 3, 999))
    for make in (lambda frame: bnppl.model(frame, DAG)), bnppl.Scorer:
        with pytest.raises(bnppl.InputError, match="na_values"):
            make(coded)
        with pytest.warns(bnppl.ResultWarning, match="DROPPED 3 of 100"):
            make(answers(3))
    counted = answers(0).value_counts().rename("Freq").reset_index()
    counted.loc[3] = "no", "yes", 0
    assert bnppl.Scorer(counted).table.rows == 100
    with pytest.raises(bnppl.InputError, match="group='none'"):
        bnppl.model(visits(), DAG)
    assert callable(bnppl.model(visits(), DAG, group="none"))


def test_a_warning_of_the_command_is_one_in_python():
    frame = pd.DataFrame({"a": ["x", "y"] * 50}).assign(b=measures().b + [0, 500] * 50)
    with pytest.warns(bnppl.ResultWarning) as caught:
        result = bnppl.score(frame, DAG, likelihood="conjugate")
    assert tuple(str(each.message) for each in caught) == result.warnings


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ("trouble/defaults/code999.csv", "--na-values"),
        ("trouble/defaults/weighted.sav", "--counts none"),
        ("data/real/pbc_visits.csv", "--group id"),
        ("data/real/pbc.csv", "--missing drop"),
    ],
)
def test_the_reference_tables_that_stop(path, named):
    done = run("structures", shared(path))
    assert done.exit_code == 2
    assert named in done.stderr
