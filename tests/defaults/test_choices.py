"""With no options, the model suits the table. Each case also fails under BDeu and BGe."""

import itertools
import math
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, gammaln

import bnppl
from bnppl.graph.dag import all_dags
from bnppl.scoring.defaults.settle import settle
from tests.support import run, run_json, shared, z_limit

CONJUGATE = {"likelihood": "conjugate", "structure_prior": "uniform"}


def adjacency(result, one, other):
    return next(a.probability for a in result.adjacencies if {a.tail, a.head} == {one, other})


def kinds(frame, **options):
    """Each node's chosen likelihood, without the analysis."""
    settled = settle(frame, None, **options)
    described = bnppl.Scorer(settled.table, settled.prior).prior.describe()
    return described.get("likelihoods") or dict.fromkeys(settled.table.names, "conjugate")


def exactly_uncorrelated(rng, rows, columns):
    noise = rng.normal(size=(rows, columns))
    return np.linalg.qr(noise - noise.mean(0))[0].T * math.sqrt(rows)


def separated_groups():
    """x and y have no correlation at all within a group."""
    rng = np.random.default_rng(0)
    x, y = np.hstack([exactly_uncorrelated(rng, 100, 2) + shift for shift in (-15, 15)])
    return pd.DataFrame({"g": np.repeat(["a", "b"], 100), "x": x, "y": y})


def ratings(rows=300, levels=7):
    rng = np.random.default_rng(1)
    latent = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 3))
    scores = np.digitize(latent, np.linspace(-2, 2, levels - 1)) + 1
    return pd.DataFrame(scores, columns=["q1", "q2", "q3"])


def labels(rows=400):
    rng = np.random.default_rng(2)
    a = rng.choice(3, rows, p=[0.7, 0.2, 0.1])
    b = np.where(rng.random(rows) < 0.5, a, rng.integers(3, size=rows))
    c = rng.choice(4, rows, p=[0.8, 0.1, 0.05, 0.05])
    return pd.DataFrame({"a": a, "b": b, "c": c}).map(lambda state: f"s{state}")


def sites():
    rng = np.random.default_rng(3)
    site = np.tile(np.arange(1, 13), 25)
    shifts = np.array([2, -2, -2, 2] * 3)  # with no trend in the sites' numbers
    return pd.DataFrame({"site": site, "y": shifts[site - 1] + rng.normal(size=300)})


def skewed(rows=1500):
    rng = np.random.default_rng(4)
    first, second, third = exactly_uncorrelated(rng, rows, 3)
    logs = {"a": first, "b": first + second / 2, "c": first + second / 2 + third / 2}
    return np.exp(pd.DataFrame(logs))


def test_groups_make_no_arc_between_their_members():
    assert adjacency(bnppl.structures(separated_groups()), "x", "y") < 0.3
    assert adjacency(bnppl.structures(separated_groups(), **CONJUGATE), "x", "y") > 0.9


def test_two_causes_of_an_outcome_stay_apart():
    rng = np.random.default_rng(5)
    age, weight = exactly_uncorrelated(rng, 800, 2)
    ill = rng.random(800) < expit(2.5 * (age + weight))
    frame = pd.DataFrame({"age": age, "weight": weight, "ill": ill})
    assert adjacency(bnppl.structures(frame), "age", "weight") < 0.3
    assert adjacency(bnppl.structures(frame, **CONJUGATE), "age", "weight") > 0.9


def test_rating_scales_are_ordinal():
    found = bnppl.structures(ratings())
    assert set(found.prior["likelihoods"].values()) == {"ordinal"}
    assert len(found.best.dag.arcs) >= 2
    assert len(bnppl.structures(ratings(), **CONJUGATE).best.dag.arcs) < 2


def test_a_scale_whose_lowest_levels_are_rare_gets_a_precise_score():
    counts = [1, 1, 1, 1, 3, 5, 15, 12, 17, 27, 220, 37, 56, 13, 71, 24, 31]
    frame = pd.DataFrame({"years": np.repeat(np.arange(17), counts)})
    found = bnppl.score(frame, "[years]", likelihood="ordinal")
    # With no parent, the ordinal model is a table of probabilities under Dirichlet(1).
    exact = gammaln(17) - gammaln(17 + sum(counts)) + gammaln(np.add(counts, 1)).sum()
    assert found.se < 0.01
    assert abs(found.log_marginal_likelihood - exact) < z_limit() * found.se


def test_scales_keep_their_tables_if_the_evidence_prefers_those():
    a, b = np.array(list(itertools.product(range(3), repeat=2)) * 30).T
    found = bnppl.structures(pd.DataFrame({"a": a, "b": b, "c": (a + b) % 3}))
    assert "likelihoods" not in found.prior
    assert len(found.best.dag.arcs) == 2


def test_numbered_sites_have_no_order_and_doses_have():
    assert kinds(sites())["site"] == "logistic"
    assert adjacency(bnppl.structures(sites()), "site", "y") > 0.95
    assert adjacency(bnppl.structures(sites(), **CONJUGATE), "site", "y") < 0.5
    trend = sites().assign(y=lambda frame: frame.y / 4 + frame.site)
    for name, kind in ("site", "logistic"), ("dose", "ordinal"):
        assert kinds(trend.rename(columns={"site": name}))[name] == kind
    assert kinds(sites().rename(columns={"site": "dose"}))["dose"] == "logistic"
    assert set(kinds(bnppl.read_table(sites(), continuous="site")).values()) == {"conjugate"}


def test_skewed_columns_are_logged():
    found = bnppl.structures(skewed())
    assert set(found.prior["likelihoods"].values()) == {"log"}
    assert adjacency(found, "a", "c") < 0.3
    assert set(kinds(np.log(skewed()) + 20).values()) == {"conjugate"}


@pytest.mark.parametrize(
    "cause",
    [
        np.exp(np.linspace(-2.5, 2.5, 300)),  # which logs would bend
        np.tile([0, 0.5, 1, 2, 4, 8], 50),  # which ranks would bend
        np.linspace(-20, 20, 300),  # which BGe's T_0 would blur
    ],
)
def test_two_effects_that_are_linear_in_their_cause_stay_apart(cause):
    noise = np.random.default_rng(13).normal(size=(300, 2))
    noise = np.linalg.qr(np.column_stack([np.ones(300), cause, noise]))[0].T[2:] * math.sqrt(300)
    frame = pd.DataFrame({"x": cause, "y": cause + noise[0], "z": cause + noise[1]})
    assert adjacency(bnppl.structures(frame, effects=False), "y", "z") < 0.5
    wrong = "x=log" if cause.min() > 0 else "ordinal" if cause.min() == 0 else "conjugate"
    assert adjacency(bnppl.structures(frame, likelihood=wrong, effects=False), "y", "z") > 0.9


def test_estimates_do_not_count_the_rows_twice():
    frame = pd.DataFrame({"arm": np.repeat(["a", "b"], 100), "well": np.arange(200) % 100 < 40})
    frame.loc[140:154, "well"] = True
    assert bnppl.structures(frame).prior["ess"] > 100
    assert bnppl.posterior(frame, "[arm][well|arm]").prior["ess"] == 20
    prior = bnppl.DirichletPrior(200, network="marginals")
    (effect,) = bnppl.score(frame, "[arm][well|arm]", prior, effects=True).effects
    assert 0.12 < effect.estimate < 0.15 < effect.high


def test_a_posterior_does_not_blur_groups_that_lie_far_apart():
    chosen = bnppl.posterior(separated_groups(), "[g][x|g]")
    assert chosen.prior["alpha_mu"] <= 0.01
    assert "alpha_mu" in chosen.chosen
    assert bnppl.posterior("example:marks").prior["alpha_mu"] == 1


def test_a_column_that_is_skewed_only_by_its_groups_is_not_logged():
    rng = np.random.default_rng(6)
    rare = np.arange(600) < 60
    frame = pd.DataFrame({"g": rare, "y": 5 + 20 * rare + rng.uniform(-4, 4, 600)})
    assert kinds(frame[["y"]])["y"] == "log"
    assert kinds(frame)["y"] == "linear"


def test_independent_columns_of_many_states_get_no_arc():
    """Every row has its own pair of parents, so such a family gains without any evidence."""
    one, other = np.divmod(np.random.default_rng(7).permutation(200**2)[:1200], 200)
    frame = pd.DataFrame({"a": one, "b": other, "c": np.arange(1200) % 200}).map("s{}".format)
    found = bnppl.structures(frame)
    assert not found.best.dag.arcs
    assert any("ruled out" in note for note in found.notes)
    compared = bnppl.compare(frame, ["[a][b][c|a:b]", "[a][b][c]"])
    assert "cannot test" in compared.warnings[0]
    assert not bnppl.compare(labels(), ["[a][b][c|a:b]", "[a][b][c]"]).warnings


def test_a_node_of_many_states_in_a_mixed_table_keeps_its_table():
    rng = np.random.default_rng(8)
    code = np.arange(1500) % 150
    frame = pd.DataFrame({"code": code, "x": code % 2 + rng.normal(size=1500) / 2})
    frame = frame.assign(code=frame.code.map("c{}".format), y=rng.normal(size=1500), z=frame.x > 1)
    found = bnppl.structures(frame, effects=False)
    assert found.prior["likelihoods"]["code"] == "conjugate"
    assert adjacency(found, "code", "x") > 0.95


def many_clinics():
    """The clinics explain a tenth of y, beside an arc whose effect is far larger."""
    x, noise, z = exactly_uncorrelated(np.random.default_rng(12), 900, 3)
    clinic = np.arange(900) % 30
    y = noise - pd.Series(noise).groupby(clinic).transform("mean") + (clinic % 2) * 0.8
    return pd.DataFrame({"clinic": [f"c{k}" for k in clinic], "y": y, "x": x, "z": x + z / 3})


def test_a_parent_of_many_states_is_not_hidden_by_the_scale_of_other_arcs():
    found = bnppl.structures(many_clinics(), roots="clinic")
    assert adjacency(found, "clinic", "y") > 0.95
    common = {"likelihood": "regression", "effect_scale": found.prior["effect_scale"]}
    assert (
        adjacency(bnppl.structures(many_clinics(), roots="clinic", **common), "clinic", "y") < 0.05
    )


def frequency_score(frame, dag, ess):
    """BDe with the product of the columns' frequencies, written out row by row."""
    shares = {n: frame[n].value_counts() + 0.5 for n in frame}

    def subset(names):
        if not names:
            return 0.0
        total = gammaln(ess) - gammaln(ess + len(frame))
        for cell, count in frame.value_counts(list(names)).items():
            pairs = zip(names, cell if isinstance(cell, tuple) else (cell,), strict=True)
            alpha = ess * math.prod(shares[n][state] / shares[n].sum() for n, state in pairs)
            total += gammaln(alpha + count) - gammaln(alpha)
        return total

    return sum(subset((*parents, node)) - subset(parents) for node, parents in dag.families)


@pytest.mark.parametrize(("rows", "columns", "states"), [(200, 3, 3), (60, 5, 9), (40, 30, 12)])
@pytest.mark.parametrize("ess", [0.01, 30, 1e6])
def test_the_prior_on_frequencies_has_its_formula(rows, columns, states, ess):
    rng = np.random.default_rng(rows)
    cells = rng.binomial(states - 1, 0.4, (rows // 2, columns))[rng.integers(rows // 2, size=rows)]
    frame = pd.DataFrame(cells).map("s{}".format).add_prefix("v")
    dag = bnppl.DAG.from_arcs([(name, "v0") for name in frame.columns[1:]] + [("v1", "v2")])
    prior, expected = (
        bnppl.DirichletPrior(ess, network="marginals"),
        frequency_score(frame, dag, ess),
    )
    counted = bnppl.read_table(frame.value_counts().reset_index(), counts="count")
    for table in frame, counted:
        assert bnppl.score(table, dag, prior).log_marginal_likelihood == pytest.approx(expected)


def test_the_prior_on_frequencies_passes_the_check():
    prior = bnppl.DirichletPrior("auto", network="marginals")
    found = bnppl.check(labels(), "[a][b|a][c]", prior, method="bridge", sampled_members=0)
    assert found.verdict == "agree"
    assert found.prior["likelihood_equivalent"]
    assert found.prior["depends_on_data"]


def test_the_sparse_prior_weighs_each_arc_and_alpha_is_the_best():
    frame = labels()
    found, dags = bnppl.structures(frame), list(all_dags("abc"))

    def log_weights(ess):
        return np.array([frequency_score(frame, g, ess) - math.log(2) * len(g.arcs) for g in dags])

    chosen = log_weights(found.prior["ess"])
    shares = np.exp(chosen - np.logaddexp.reduce(chosen))
    joined = [{("a", "c"), ("c", "a")} & set(dag.arcs) != set() for dag in dags]
    assert adjacency(found, "a", "c") == pytest.approx(shares @ joined)
    best = dags[chosen.argmax()]
    grid = [frequency_score(frame, best, ess) for ess in np.geomspace(1, len(frame), 15)]
    assert max(grid) - frequency_score(frame, best, found.prior["ess"]) < 0.2 < np.ptp(grid)


@pytest.mark.parametrize(("slope", "low", "high"), [(0.15, 0.1, 0.3), (3, 1.5, 2)])
def test_the_effect_scale_follows_the_effects(slope, low, high):
    x, noise = exactly_uncorrelated(np.random.default_rng(9), 2000, 2)
    frame = pd.DataFrame({"x": x, "y": slope * x + noise})
    found = bnppl.score(frame, "[x][y|x]", likelihood="regression", effect_scale="auto")
    assert low <= found.prior["effect_scale"] <= high


def awkward_names():
    return skewed(200).assign(d=np.arange(200) % 2).set_axis(["a,b", "it's", "`c` $d", "e"], axis=1)


@pytest.mark.parametrize("make", [labels, sites, awkward_names, lambda: ratings(100, 12)])
def test_the_printed_line_reproduces_the_result(make, tmp_path):
    make().to_csv(path := tmp_path / "table.csv", index=False)
    command = "structures", path, "--no-effects", "--top", 1
    label, _, options = run(*command).stdout.splitlines()[-1].partition(": ")
    first, again = run_json(*command), run_json(*command, *shlex.split(options))
    assert (label, first["chosen"], again["chosen"]) == ("Chosen for this table", options, "")
    assert [again[key] for key in ("prior", "best", "arcs")] == [
        first[key] for key in ("prior", "best", "arcs")
    ]


def test_the_choice_ignores_the_dag_and_the_order_of_rows_and_columns():
    frame = labels()
    ess = bnppl.structures(frame).prior["ess"]
    assert bnppl.structures(frame.iloc[::-1, ::-1]).prior["ess"] == ess
    assert bnppl.compare(frame, ["[a][b][c]", "[a][b][c|a]"]).prior["ess"] == ess
    assert bnppl.assumptions(frame, "[a][b][c]", quick=True).prior["ess"] == ess
    assert bnppl.posterior(frame, "[a][b][c]").prior["ess"] == min(ess, len(frame) / 10)
    (swept,) = bnppl.sensitivity(frame, "[a][b|a][c]").parameters
    assert (swept.low, swept.reference, swept.high) == pytest.approx((ess / 10, ess, ess * 10))


def test_a_sweep_centres_on_the_chosen_effect_scale():
    found = bnppl.sensitivity(separated_groups(), "[g][x|g]", versus="[g][x]")
    (swept,), scale = found.parameters, found.prior["effect_scale"]
    assert (swept.low, swept.reference, swept.high) == (scale / 4, scale, scale * 4)
    assert "vary=" in found.chosen


def test_only_searches_are_sparse():
    frame, dags = labels(), ["[a][b][c]", "[a][b|a][c]"]
    assert bnppl.sensitivity(frame).structure_prior["penalty"] == math.log(2)
    assert bnppl.structures(frame, bnppl.DirichletPrior()).structure_prior["penalty"] > 0
    assert bnppl.compare(frame, dags).structure_prior["penalty"] == 0
    assert bnppl.structures(frame, structure_prior="uniform").structure_prior["penalty"] == 0
    both = bnppl.structures(frame, structure_prior="sparse,penalty=1").structure_prior
    assert both["penalty"] == 1 + math.log(2)


def test_a_score_of_one_type_is_bdeu_and_a_mixed_one_a_regression():
    dag = "[g][x|g][y|g]"
    plain = bnppl.score(ratings(), "[q1][q2|q1]")
    assert (plain.prior["summary"], plain.chosen) == ("BDeu, α = 1", "")
    mixed, stated = (
        bnppl.score(separated_groups(), dag, likelihood=k) for k in (None, "regression")
    )
    assert mixed.families == stated.families
    conjugate = bnppl.score(separated_groups(), dag, likelihood="conjugate")
    assert conjugate.to_dict() == bnppl.score(separated_groups(), dag, bnppl.MixedPrior()).to_dict()
    assert conjugate.families != mixed.families


@pytest.mark.parametrize("option", ["--ess 1", "--local-prior bde", "--alpha-mu 1"])
def test_any_conjugate_option_turns_the_choice_off(option, tmp_path):
    ratings().to_csv(path := tmp_path / "table.csv", index=False)
    assert run_json("structures", path, *option.split())["prior"]["summary"] == "BDeu, α = 1"


@pytest.mark.parametrize(
    ("likelihood", "expected"),
    [
        ("regression", "logistic ordinal logistic linear linear"),
        ("ordinal", "ordinal ordinal logistic linear linear"),
        ("poisson", "poisson ordinal logistic linear linear"),
        ("log", "logistic ordinal logistic linear+log linear"),
        ("conjugate,log", "conjugate conjugate conjugate log conjugate"),
        ("regression,town=conjugate,stage=logistic", "logistic logistic conjugate linear linear"),
    ],
)
def test_a_kind_alone_goes_to_the_nodes_that_it_suits(likelihood, expected):
    rng = np.random.default_rng(10)
    frame = pd.DataFrame({"visits": np.arange(60) % 4})
    frame["stage"] = pd.Categorical.from_codes(np.arange(60) % 3, ["a", "b", "c"], ordered=True)
    frame["town"], frame["cost"] = np.repeat(["x", "y", "z"], 20), rng.lognormal(size=60)
    frame["change"] = rng.normal(size=60)
    described = bnppl.Scorer(frame, bnppl.MixedPrior(likelihood=likelihood)).prior.describe()
    assert list(described["likelihoods"].values()) == expected.split()


def test_a_kind_that_suits_no_node_is_noted():
    assert any("suits" in note for note in bnppl.score(labels(), "[a]", likelihood="log").notes)


def test_a_scorer_cannot_choose():
    with pytest.raises(bnppl.InputError, match="chosen by a command"):
        bnppl.Scorer(labels(), bnppl.DirichletPrior("auto"))


def test_advice_keeps_the_chosen_model():
    frame = separated_groups().assign(y=np.random.default_rng(11).standard_t(1.5, 200))
    found = bnppl.assumptions(frame, "[g][x|g][y|g]", quick=True)
    assert found.advised_likelihood[0] == "regression"
    assert "y=student-t" in " ".join(found.advised_likelihood)
    assert found.chosen.split()[0] in found.next_step


def test_a_witness_overturns_the_chosen_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = "[Smoking][Pressure|Smoking]", "[Smoking][Pressure]"
    command = "sensitivity", "example:coronary", "--dag", first, "--versus", second
    witnesses = run_json(*command, "--worst-case", "--out", "worst")["worst_case"]["witnesses"]
    monkeypatch.chdir("worst")
    assert witnesses
    for witness in witnesses:
        options = shlex.split(witness["options"])
        found = run_json("compare", "example:coronary", "--dag", first, "--dag", second, *options)
        assert found["best"] == "DAG 2"


@pytest.mark.parametrize(
    ("name", "pair", "low", "high"),
    [
        ("groups", "x y", 0, 0.3),
        ("outcome", "age bmi", 0, 0.3),
        ("likert7_100", "q1 q3", 0.95, 1),
        ("site", "site y", 0.95, 1),
        ("codes300", "zip icd", 0, 0.01),
        ("freq", "smoke cough", 0.95, 1),
    ],
)
def test_the_reference_tables(name, pair, low, high):
    found = bnppl.structures(shared(f"trouble/defaults/{name}.csv"), effects=False)
    assert low <= adjacency(found, *pair.split()) <= high
