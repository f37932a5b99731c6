import numpy as np
import pytest
from scipy.special import softmax

import bnppl
from tests.likelihoods.clinic import clinic
from tests.support import run, run_json, shared

DAGS = {
    "both": "[age][weight|age][death|age:weight]",
    "age only": "[age][weight|age][death|age]",
    "turned": "[weight][age|weight][death|age:weight]",
}


def test_probabilities_follow_the_scores_and_shared_errors_cancel():
    data = clinic(150)
    found = bnppl.compare(data, DAGS, likelihood="regression")
    scores = [bnppl.score(data, dag, likelihood="regression") for dag in DAGS.values()]
    totals = [own.log_marginal_likelihood for own in scores]
    assert [m.log_marginal_likelihood for m in found.models] == pytest.approx(totals, abs=1e-9)
    assert [m.se for m in found.models] == pytest.approx([own.se for own in scores])
    assert [m.probability for m in found.models] == pytest.approx(softmax(totals))
    pair = bnppl.compare(data, [DAGS["both"], DAGS["turned"]], likelihood="regression")
    assert [m.log_bayes_factor_se for m in pair.models] == [0, 0]
    assert any("rests only on the form" in note for note in pair.warnings)


def test_the_command_keeps_the_order_and_names_the_arcs():
    dags = ["none=[ALG][ANL][STAT]", "[ALG][ANL|ALG][STAT|ALG]", "back=[ANL][ALG|ANL]"]
    arguments = ["compare", "example:marks", *(word for dag in dags for word in ("--dag", dag))]
    found = run_json(*arguments)
    assert [(m["name"], m["se"]) for m in found["models"]] == [
        ("none", 0),
        ("DAG 2", 0),
        ("back", 0),
    ]
    assert found["best"] == "DAG 2"
    assert "back lacks ALG→STAT; reverses ALG→ANL." in run(*arguments).stdout


def test_all_dags_are_scored_on_the_same_cells():
    data = clinic(100)
    data.loc[:9, "weight"] = np.nan
    found = bnppl.compare(
        data, ["[age]", "[age][weight|age]"], likelihood="conjugate", missing="drop"
    )
    alone = bnppl.score(data[10:], "[age][weight]", likelihood="conjugate").log_marginal_likelihood
    assert (found.rows, found.models[0].log_marginal_likelihood) == (90, pytest.approx(alone))


def test_equivalent_dags_tie():
    assert " tie" in bnppl.compare("example:marks", ["[ALG][ANL|ALG]", "[ANL][ALG|ANL]"]).headline


@pytest.mark.parametrize(
    ("dags", "message"),
    [
        (["[age]"], "from 2"),
        (["a=[age]", "a=[sex]"], "named 'a'"),
        (["[age]", "b=[age|age]"], "In 'b'"),
        (DAGS, "likelihood='regression'"),
    ],
)
def test_bad_comparisons_are_refused(dags, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.compare(clinic(50), dags, likelihood="conjugate")


def test_quitting_smoking_adds_weight():
    given = "sex:race:age:education:smokeintensity:smokeyrs:exercise:active:wt71"
    roots = "".join(f"[{name}]" for name in ["qsmk", *given.split(":")])
    dags = [f"{roots}[wt82_71|{given}]", f"{roots}[wt82_71|qsmk:{given}]"]
    without, best = bnppl.compare(
        shared("data/real/nhefs.csv"), dags, likelihood="regression"
    ).models
    assert without.log_bayes_factor == pytest.approx(-25.43, abs=0.005)
    assert best.effects[0].estimate == pytest.approx(3.4, abs=0.05)
