import itertools
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.sweeps.worst_case import contamination, witnesses
from bnppl.views.page.answers import sensitivity_answer
from studies.worst_prior import small_tables
from tests.support import run, run_json

FIRST, SECOND = "[A][B|A][C|A:B]", "[C][B|C][A]"
ODD = {"A": "a b", "B": "it's", "C": "c=1,2"}


def frame(kinds, seed=0, rows=60):
    """Three weakly related columns, each categorical (d) or continuous (c)."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 3)) + 0.7 * rng.normal(size=(rows, 1))
    return pd.DataFrame(
        {
            name: np.where(own > 0.3, "hi", "lo") if kind == "d" else own
            for name, kind, own in zip("ABC", kinds, values.T, strict=True)
        }
    )


def worst(*arguments, **options):
    return bnppl.sensitivity(*arguments, worst_case=True, **options).worst_case


def log_bayes_factor(table, prior):
    first, second = (bnppl.score(table, dag, prior) for dag in (FIRST, SECOND))
    return first.log_marginal_likelihood - second.log_marginal_likelihood


@pytest.mark.parametrize(
    ("kinds", "name", "prior"),
    [
        ("ddd", "ess", bnppl.DirichletPrior),
        ("ccc", "alpha_mu", bnppl.NormalWishartPrior),
        ("ccc", "effect_scale", lambda **own: bnppl.MixedPrior(likelihood="regression", **own)),
    ],
)
def test_the_bounds_by_node_are_those_of_a_grid_and_are_attained(kinds, name, prior):
    table = bnppl.read_table(frame(kinds))
    found = worst(table, FIRST, prior(), versus=SECOND)
    bounds, values = found.conclusions[0].ess_by_node, np.geomspace(*found.ranges[name], 300)
    families = [*bnppl.DAG.parse(FIRST).families, *bnppl.DAG.parse(SECOND).families]
    scores = np.array([bnppl.Scorer(table, prior(**{name: x})).families(families) for x in values])
    signs = np.array(
        [
            [(own == node) * (1 - k // 3 * 2) for node in "ABC"]
            for k, (own, _) in enumerate(families)
        ]
    )
    a, b, c = (scores @ signs).T
    grid = a[:, None, None] + b[:, None] + c
    assert bounds.exact
    assert bounds.low - 1e-7 <= grid.min() < bounds.low + 1e-3
    assert bounds.high + 1e-7 >= grid.max() > bounds.high - 1e-3
    for at, value in ((bounds.at_low, bounds.low), (bounds.at_high, bounds.high)):
        assert log_bayes_factor(table, prior(**at)) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("number", [1, 3, 16], ids=["2x3", "2x2x2", "three Gaussian columns"])
def test_a_global_search_finds_no_smaller_contamination(number):
    found = small_tables.compared((0, number))
    assert found["safe"] < found["epsilon"]
    assert (found["beaten"], found["matched"]) == (False, True)


def test_a_search_that_does_not_descend_is_beaten(monkeypatch):
    def first_guess(part, known, epsilon, effort, rng):
        return part.starts(rng, 3, epsilon)[-1]

    monkeypatch.setattr(contamination, "_worst", first_guess)
    assert small_tables.compared((0, 3))["beaten"]


@pytest.mark.parametrize(
    ("kinds", "stated", "classes"),
    [
        ("ddd", "--ess 5", 3),
        ("ddd", "--ess 5 --ess it\\'s=20", 3),
        ("ddd", "--ess 5 --prior-network belief.bif", 3),
        ("ddd", "--ess 5 --intervened set", 3),
        ("ccc", "", 3),
        ("ddc", "--likelihood conjugate", 3),
        ("dcc", "--preset bnlearn", 3),
        ("ccc", "--likelihood regression", 2),
    ],
)
def test_every_saved_witness_flips_its_arc_in_another_command(
    kinds, stated, classes, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bnppl.sweeps.results.Sensitivity, "figures", lambda self: {})
    table = frame(kinds).rename(columns=ODD)
    if "intervened" in stated:
        table["set"] = [ODD["B"]] * 10 + [""] * 50
    table.to_csv("t.csv", index=False)
    belief = {ODD["A"]: ["hi", "lo"]}, {ODD["A"]: [0.3, 0.7]}
    bnppl.DiscreteNetwork(bnppl.DAG.from_arcs([], [ODD["A"]]), *belief).save("belief.bif")
    dag = bnppl.DAG.from_arcs(itertools.combinations(ODD.values(), 2))
    stated = shlex.split(stated)
    asked = ["--dag", dag, "--worst-case", "--structure-factor", 20, "--out", "."]
    found = run_json("sensitivity", "t.csv", *stated, *asked)["worst_case"]
    assert len({witness["prior_class"] for witness in found["witnesses"]}) == classes
    for witness in found["witnesses"]:
        conclusion = found["conclusions"][witness["conclusion"]]
        without = bnppl.DAG.from_arcs(set(dag.arcs) - {tuple(conclusion["arc"])}, dag.nodes)
        instead = "leave that option out" in witness["description"]
        options = [*(stated[:2] if instead else stated), *shlex.split(witness["options"])]
        models = run_json("compare", "t.csv", "--dag", dag, "--dag", without, *options)["models"]
        odds = {own["dag"]: np.log(own["probability"]) for own in models}
        log_odds = odds[str(dag)] - odds[str(without)]
        assert log_odds == pytest.approx(witness["log_odds"], abs=1e-7)
        assert log_odds * conclusion["side"] < 0


def test_a_witness_that_does_not_flip_is_not_saved_and_a_warning_says_so(monkeypatch):
    real = witnesses.contaminated
    monkeypatch.setattr(witnesses, "contaminated", lambda p, q, eps, s: real(p, q, eps / 2, s))
    result = bnppl.sensitivity(
        frame("ddd"), "[A][B|A]", versus="[A][B]", worst_case=True, likelihood="conjugate"
    )
    assert "contamination" not in {own.prior_class for own in result.worst_case.witnesses}
    assert "Do not rely on that figure" in result.warnings[0]


def test_the_bounds_on_an_arcs_probability_are_attained_by_a_structure_prior(tmp_path):
    table = frame("ddd")
    found = worst(table, structure_factor=3, structure_prior="uniform")
    arc = next(own for own in found.arc_probabilities if (own.tail, own.head) == ("A", "B"))
    for belief, bound in ((0.1, arc.low), (0.9, arc.high)):  # odds of 3² either way
        (tmp_path / "b.csv").write_text(f"from,to,probability\nA,B,{belief}\n")
        arcs = bnppl.structures(table, structure_prior=f"beliefs={tmp_path / 'b.csv'}").arcs
        [moved] = (own.probability for own in arcs if (own.tail, own.head) == ("A", "B"))
        assert moved == pytest.approx(bound)


@pytest.mark.parametrize("structure_prior", [None, "uniform", "classes", "penalty=1"])
def test_the_winners_rivals_are_the_classes_of_the_next_best_dags(structure_prior):
    table = frame("ddd", rows=25)
    ranked = bnppl.structures(table, structure_prior=structure_prior, top=11).classes
    totals = sorted(-own.log_marginal_likelihood - own.log_structure_prior for own in ranked)
    rivals = worst(table, structure_prior=structure_prior).conclusions
    leads = [own.log_bayes_factor + own.log_prior_odds for own in rivals]
    assert leads[:5] == pytest.approx(np.array(totals[1:6]) - totals[0])


def test_an_overturned_absent_arc_is_named_and_keeps_the_report_from_a_yes():
    options = {"likelihood": "conjugate", "vary": "ess=1:2", "worst_case": True}
    for factor, short in ((1.0001, "Yes"), (1000, "Not under every")):
        result = bnppl.sensitivity(frame("ddd"), "[A][B]", structure_factor=factor, **options)
        safe = [replace(own, contamination=None) for own in result.worst_case.conclusions]
        result = replace(result, worst_case=replace(result.worst_case, conclusions=tuple(safe)))
        assert sensitivity_answer(result, None).short.startswith(short)
    assert "2 by a structure prior (" in " ".join(result.summary().split())


def test_what_is_proved_found_and_not_tested_is_kept_apart():
    result = bnppl.sensitivity(
        frame("ddd"), "[A][B|A]", versus="[A][B]", worst_case=True, likelihood="conjugate"
    )
    [found] = result.worst_case.conclusions
    text = " ".join(result.summary().split())
    assert f"prior up to {found.safe_epsilon:g}. Found: one that does at ε = " in text
    unfound = replace(result.worst_case, conclusions=(replace(found, contamination=None),))
    assert "which is no proof" in " ".join(replace(result, worst_case=unfound).summary().split())

    result = bnppl.sensitivity(
        frame("ccc"), "[A][B|A][C]", likelihood="regression", worst_case=True
    )
    assert "Contamination. Not tested" in result.summary()
    assert "ε" not in result.summary()


def test_equivalent_dags_have_no_conclusion_to_overturn_but_have_bounds():
    found = worst(frame("ddd"), "[A][B|A]", versus="[B][A|B]", likelihood="conjugate")
    [own] = found.conclusions
    assert (own.side, own.contamination, found.witnesses) == (0, None, ())
    assert own.ess_by_node.low < 0 < own.ess_by_node.high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--structure-factor 3", "--worst-case"),
        ("--worst-case --structure-factor 0.5", "--structure-factor"),
        ("--worst-case --dag [H][Smoking|H] --hidden H=2", "sum over nodes"),
    ],
)
def test_bad_options_are_refused(options, message):
    outcome = run("sensitivity", "example:coronary", *options.split())
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr
