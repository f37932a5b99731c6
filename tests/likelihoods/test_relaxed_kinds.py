"""Each relaxed model of `assumptions` is a likelihood with the same evidence."""

import shlex

import numpy as np
import pandas as pd
import pytest

import bnppl
from tests.support import LEVEL, run, run_json, z_limit

DAG = "[K][L|K][X][Y|K:X]"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    kind, label = rng.choice(["u", "v"], (2, 120))
    x, noise = np.exp(rng.standard_normal((2, 120)) / 2)
    return pd.DataFrame({"K": kind, "L": label, "X": x, "Y": x + noise})


@pytest.fixture(scope="module")
def criticised(table):
    return bnppl.assumptions(table, DAG, likelihood="conjugate")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("relaxation", "node"),
    [(name, "Y") for name in ("student-t", "varying-variance", "nonlinear", "hierarchical")]
    + [("hierarchical", "L")],
)
def test_a_kind_has_the_evidence_that_bridge_sampling_gave(table, criticised, relaxation, node):
    (fit,) = [f for f in criticised.relaxed if (f.relaxation, f.nodes) == (relaxation, (node,))]
    found = bnppl.score(table, DAG, likelihood={node: relaxation})
    error = np.hypot(fit.se, found.se)
    assert found.families[node] == pytest.approx(fit.log_evidence, abs=z_limit(5) * error)
    assert all(effect.low < effect.estimate < effect.high for effect in found.effects)


@pytest.mark.parametrize("base", [["conjugate"], ["regression"]])
def test_the_log_kind_has_its_jacobian_and_the_evidence_that_was_reported(table, base):
    found = bnppl.score(table, DAG, likelihood=[*base, "X,Y=log"]).families
    logs = bnppl.score(table.assign(X=np.log(table.X), Y=np.log(table.Y)), DAG, likelihood=base)
    fits = bnppl.assumptions(table, DAG, likelihood=base, quick=True).relaxed
    for node in "XY":
        assert found[node] == pytest.approx(logs.families[node] - np.log(table[node]).sum())
        (fit,) = [f for f in fits if (f.relaxation, f.nodes) == ("log", (node,))]
        assert found[node] == pytest.approx(fit.log_evidence)


def test_after_a_log_the_evidence_is_still_that_of_the_values(table):
    before = bnppl.assumptions(table, DAG, likelihood="Y=log", quick=True)
    (fit,) = [f for f in before.relaxed if f.nodes == ("Y",) and f.relaxation == "log"]
    after = bnppl.score(table, DAG, likelihood="X,Y=log")
    assert fit.log_evidence == pytest.approx(after.families["Y"])


@pytest.mark.slow
def test_check_agrees_on_relaxed_kinds(table):
    kinds = "X=log,Y=student-t+varying-variance+nonlinear,L=hierarchical"
    found = bnppl.check(table, DAG, likelihood=kinds, method="bridge", sampled_members=0)
    assert (found.verdict, found.tie.verdict) == ("agree", "agree")


@pytest.mark.parametrize("name", ["income", "it's `a`, $(b)=log c"])
def test_the_printed_advice_can_be_pasted_and_ends_the_violations(name, tmp_path):
    rng, path, dag = np.random.default_rng(0), tmp_path / "table.csv", tmp_path / "dag.csv"
    x = rng.standard_normal(600)
    visits = rng.negative_binomial(2, 1 / (1 + np.exp(1 + x / 2) / 2))
    columns = {"x": x, name: np.exp(x + rng.standard_normal(600)), "visits": visits}
    pd.DataFrame(columns).to_csv(path, index=False)
    pd.DataFrame({"from": "x", "to": [name, "visits"]}).to_csv(dag, index=False)
    command = [path, "--dag", dag, "--likelihood", "visits=poisson"]
    options = ["--quick", "--false-alarm-rate", LEVEL]
    printed = run("assumptions", *command, *options).stdout
    pasted = shlex.split(printed.partition("to any command:")[2])
    assert {f"{name}=log", "visits=negative-binomial"} <= set(pasted)
    after = run_json("assumptions", *command, *pasted, *options)
    assert [found for found in after["findings"] if found["status"] == "violated"] == []
    scores = [
        run_json("score", *command, *more)["log_marginal_likelihood"] for more in ([], pasted)
    ]
    assert scores[1] > scores[0] + 100


@pytest.mark.parametrize("base", [["conjugate"], ["regression"]])
def test_a_log_is_advised_only_where_the_whole_dag_gains(base):
    rng = np.random.default_rng(0)
    age, noise = rng.uniform(1, 90, 1000), rng.standard_normal((2, 1000))
    data = {"age": age, "crp": np.exp(0.02 * age + noise[0] / 2), "z": 0.05 * age + noise[1] - 2}
    found = bnppl.assumptions(data, "[age][crp|age][z|age]", likelihood=base, quick=True)
    assert [term for term in found.advised_likelihood if "log" in term] == ["crp=log"]


def test_student_t_noise_on_a_point_mass_is_warned_of_and_not_advised():
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 300))
    data, dag = {"x": x, "cost": np.exp(x + noise) * (rng.random(300) < 0.5)}, "[x][cost|x]"
    (warning,) = bnppl.score(data, dag, likelihood="x,cost=student-t").warnings
    assert warning.startswith("cost has one value")
    found = bnppl.assumptions(data, dag, quick=True)
    assert not any("student-t" in term for term in found.advised_likelihood)
    assert found.violations[0].next_step.startswith("cost has one value")
