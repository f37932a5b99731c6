"""Incomplete rows and hidden nodes in each command."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

import bnppl
from bnppl.completion import layout
from bnppl.criticism.hidden_causes import hidden_causes
from bnppl.problem import prepare
from bnppl.sweeps import anchors
from tests.incomplete.oracles import enumerated, labels, staircase
from tests.support import run, run_json, z_limit

SMALL = labels(A="aab.ba.babba", B="xx.yyxyyxyxx")
ARC, NONE = "[A][B|A]", "[A][B]"
KEEP = {"missing": "marginalize"}
CLASSES = "[H][A|H][B|H][C|H][D|H]"


def two_classes(rows=120):
    """The rows, and whether each is in the smaller class."""
    rng = np.random.default_rng(0)
    smaller = rng.random(rows) < 0.3
    chance = np.where(smaller, 0.93, 0.07)
    return pd.DataFrame({n: np.where(rng.random(rows) < chance, "y", "n") for n in "ABCD"}), smaller


@pytest.fixture
def path(tmp_path):
    SMALL.to_csv(tmp_path / "small.csv", index=False)
    return tmp_path / "small.csv"


def test_score_and_compare_give_the_sums_and_save_them(path, tmp_path):
    exact = [enumerated(SMALL, dag, None) for dag in (ARC, NONE)]
    found = run_json(
        "score", path, "--dag", ARC, "--missing", "marginalize", "--out", tmp_path / "s"
    )
    assert (found["log_marginal_likelihood"], found["se"], found["rows"]) == (
        pytest.approx(exact[0]),
        0,
        12,
    )
    assert bnppl.load(tmp_path / "s").posterior.rows == 12
    ranked = run_json(
        "compare",
        path,
        "--dag",
        ARC,
        "--dag",
        NONE,
        "--missing",
        "marginalize",
        "--likelihood",
        "conjugate",
    )
    assert [model["probability"] for model in ranked["models"]] == pytest.approx(softmax(exact))


def test_the_option_changes_nothing_on_a_complete_table():
    complete = SMALL.dropna()
    assert bnppl.score(complete, ARC, **KEEP).to_dict() == bnppl.score(complete, ARC).to_dict()


@pytest.mark.slow
def test_equivalent_dags_tie_within_their_errors():
    dags = ["[Z][Y|Z][X|Y:Z]", "[Y][Z|Y][X|Y:Z]"]
    ranked = bnppl.compare(staircase(), dags, **KEEP)
    assert " tie" in ranked.headline
    assert min(model.se for model in ranked.models) > 0
    swept = bnppl.sensitivity(
        staircase(), dags[0], versus=dags[1], vary="alpha_mu=0.1:10:7", **KEEP
    )
    assert (swept.flips, swept.robust) == ((), True)
    assert "tie" in swept.headline
    assert any("not called a flip" in note for note in swept.notes)


@pytest.mark.parametrize("exact_work", [anchors.CHEAP_WORK, 1], ids=["exact", "sampled"])
def test_a_flip_is_found_where_the_exact_sums_cross(exact_work, monkeypatch):
    def factor(ess):
        both = bnppl.compare(frame, [ARC, NONE], bnppl.DirichletPrior(ess), **KEEP).models
        return both[0].log_marginal_likelihood - both[1].log_marginal_likelihood

    frame = labels(A="aab.ba.babba.b", B="xx.yyxxyxyxyyy")
    monkeypatch.setattr(anchors, "CHEAP_WORK", exact_work)
    swept = bnppl.sensitivity(
        frame, ARC, versus=NONE, vary="ess=0.02:20:7", **KEEP, likelihood="conjugate"
    )
    [flip] = swept.flips
    assert (flip.se > 0) == (exact_work == 1)
    assert flip.at == pytest.approx(brentq(factor, 0.02, 20), abs=1e-6 + z_limit() * flip.se)
    for point in swept.grid:
        allowed = 1e-9 + z_limit(8) * point.get("log_bayes_factor_se", 0)
        assert point["log_bayes_factor"] == pytest.approx(factor(point["ess"]), abs=allowed)


def test_a_weak_prior_whose_draws_are_all_alike_is_no_anchor_for_a_strong_one(monkeypatch):
    exact = bnppl.sensitivity(
        SMALL, ARC, versus=NONE, vary="ess=0.02:20:7", **KEEP, likelihood="conjugate"
    )
    monkeypatch.setattr(anchors, "CHEAP_WORK", 1)
    swept = bnppl.sensitivity(
        SMALL, ARC, versus=NONE, vary="ess=0.02:20:7", **KEEP, likelihood="conjugate"
    )
    errors = swept.to_frame()["log_bayes_factor_se"].to_numpy()
    assert (abs(swept.values - exact.values)[:, 0] < z_limit(8) * errors).all()


def test_each_arc_has_the_bayes_factor_of_its_own_sums():
    frame, dag = SMALL.assign(**labels(C="uv.vuuvvu.uu")), "[A][B|A][C]"
    swept = bnppl.sensitivity(frame, dag, vary="ess=0.5:2:3", **KEEP, likelihood="conjugate")
    own = bnppl.score(frame, dag, **KEEP).log_marginal_likelihood
    assert len(swept.arcs) == 5
    for arc in swept.arcs:
        parents = {*swept.dag.parents(arc.head)} ^ {arc.tail}
        other = bnppl.score(frame, swept.dag.with_parents(arc.head, sorted(parents)), **KEEP)
        assert arc.value == pytest.approx(
            (own - other.log_marginal_likelihood) * (1 if arc.present else -1)
        )


def test_the_posterior_is_the_mixture_over_completions():
    cells = [(row, name) for name in SMALL for row in np.flatnonzero(SMALL[name].isna())]
    logs, moments, predictions, new = [], [], [], labels(A="ab", B="yx")
    for filling in itertools.product(*(SMALL[name].cat.categories for _, name in cells)):
        filled = SMALL.copy()
        for (row, name), value in zip(cells, filling, strict=True):
            filled.loc[row, name] = value
        logs.append(bnppl.score(filled, ARC).log_marginal_likelihood)
        table = (fitted := bnppl.posterior(filled, ARC, likelihood="conjugate")).to_frame()
        moments.append([table["mean"], table["mean"] ** 2 + table["sd"] ** 2])
        predictions.append(fitted.log_predictive(new))
    mean, square = np.tensordot(softmax(logs), moments, 1)
    found = bnppl.posterior(SMALL, ARC, **KEEP, likelihood="conjugate")
    table = found.to_frame()
    assert (abs(table["mean"] - mean) < z_limit(6) * table["se"]).all()
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(square - mean**2), rel=0.01)
    assert found.network().tables["A"] == pytest.approx(table["mean"][:2].to_numpy())
    expected = logsumexp(predictions, 0, b=softmax(logs)[:, None])
    assert found.log_predictive(new) == pytest.approx(expected, abs=0.01)
    assert found.sample(7).rows == 7


def test_a_gaussian_posterior_matches_that_of_the_order_in_which_nothing_is_imputed():
    frame = staircase()
    own, other = (
        bnppl.posterior(frame, dag, **KEEP) for dag in ("[Z][Y|Z][X|Y:Z]", "[X][Y|X][Z|X:Y]")
    )
    rows = frame.dropna()[:5]
    assert own.log_predictive(rows) == pytest.approx(other.log_predictive(rows), abs=0.05)


@pytest.mark.slow
def test_classes_are_found_whatever_their_labels(tmp_path):
    frame, smaller = two_classes()
    frame.to_csv(tmp_path / "classes.csv", index=False)
    arguments = "--dag", CLASSES, "--hidden", "H=1:3", "--effort", 0.01, "--out", tmp_path / "out"
    done = run("score", tmp_path / "classes.csv", *arguments, "--keep-rows")
    assert done.stdout.startswith("H=2 is the most probable")
    found = bnppl.load(tmp_path / "out")
    independent = bnppl.score(frame, "[A][B][C][D]").log_marginal_likelihood
    assert found.state_counts[0].log_marginal_likelihood == pytest.approx(independent)
    [classes] = found.hidden
    assert classes.shares[1] == pytest.approx(smaller.mean(), abs=0.03)
    by_row = pd.read_csv(tmp_path / "out" / "classes.csv")
    assert ((by_row["P(H=2)"] > 0.5) == smaller).mean() > 0.95
    assert by_row[list("ABCD")].equals(frame)
    parameters = found.posterior.to_frame().set_index(["node", "given", "parameter"])
    for profile in classes.profiles:
        fitted = parameters.loc[[(profile.column, f"H = {k}", f"P({profile.state})") for k in "12"]]
        assert profile.mean == pytest.approx(fitted["mean"].to_numpy(), abs=0.02)
        assert profile.sd == pytest.approx(fitted["sd"].to_numpy(), abs=0.015)
    rows = pd.DataFrame(itertools.product("ny", repeat=4), columns=list("ABCD"))
    assert np.exp(found.posterior.log_predictive(rows)).sum() == pytest.approx(1)


def test_compare_ranks_each_number_of_states_beside_a_dag_without_the_node():
    frame = two_classes(8)[0]
    ranked = bnppl.compare(frame, {"classes": CLASSES, "none": "[A][B][C][D]"}, hidden="H=2:3")
    scores = {model.name: model.log_marginal_likelihood for model in ranked.models}
    assert scores == pytest.approx(
        {
            f"classes, H={k}": bnppl.score(frame, CLASSES, hidden={"H": k}).log_marginal_likelihood
            for k in (2, 3)
        }
        | {"none": bnppl.score(frame, "[A][B][C][D]").log_marginal_likelihood}
    )


def test_an_arc_whose_ends_are_never_seen_together_is_no_finding():
    apart = labels(A="aab...", B="...xyy")
    for found in (
        bnppl.compare(apart, [ARC, NONE], **KEEP),
        bnppl.sensitivity(apart, NONE, versus=ARC, vary="ess=1:2:3", **KEEP),
    ):
        assert "No row observes both ends of A→B" in found.warnings[0]


def test_a_hidden_leaf_changes_nothing_and_is_no_finding():
    found = bnppl.score(SMALL, f"{ARC}[H|A:B]", hidden="H=3")
    assert found.log_marginal_likelihood == pytest.approx(enumerated(SMALL, ARC, None))
    assert (found.hidden, "changes nothing" in found.warnings[0]) == ((), True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "--dag", ARC, "--hidden", "H=2"], "--hidden names 'H', and the DAG does not"),
        (["score", "--dag", ARC, "--hidden", "A=2"], "which is a column"),
        (["score", "--dag", "[H][A|H]", "--hidden", "H"], "as in H=2"),
        (["score", "--dag", "[H][A|H]", "--hidden", "H=0"], "from 1 to 12 states"),
        (["score", "--dag", "[H][A|H]", "--hidden", "H=5:2"], "from low to high"),
        (["score", "--dag", "[H][A|H]", "--hidden", "H=2", "--hidden", "H=3"], "twice"),
        (["score", "--dag", "[H]", "--hidden", "H=2"], "Every node of the DAG is hidden"),
        (["score", "--dag", "[H][A|H]", "--hidden", "H=2", "--missing", "drop"], "--missing drop"),
        (["check", "--dag", "[H][A|H]", "--hidden", "H=2:3"], "take a range"),
        (
            ["score", "--dag", "[H][A|H]", "--hidden", "H=2", "--likelihood", "regression"],
            "--likelihood",
        ),
        (
            ["score", "--dag", ARC, "--missing", "marginalize", "--likelihood", "regression"],
            "--likelihood",
        ),
        (["score", "--dag", ARC, "--missing", "marginalize", "--local-prior", "bds"], "BDs"),
        (["score", "--dag", ARC, "--missing", "marginalize", "--effects"], "--effects"),
        (["sensitivity", "--missing", "marginalize"], "Give a --dag"),
        (["sensitivity", "--dag", ARC, "--missing", "marginalize", "--verify"], "--verify"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(path, arguments, message):
    done = run(arguments[0], path, *arguments[1:])
    assert done.exit_code == 2
    assert message in " ".join(done.stderr.split())


def test_rows_are_kept_unasked_only_where_that_would_run(monkeypatch):
    def keeps(command, *arguments, **options):
        assert command(SMALL, *arguments, missing="drop", **options).rows == len(SMALL.dropna())
        try:
            return command(SMALL, *arguments, **options).rows == len(SMALL)
        except bnppl.InputError as error:
            if "`missing='drop'`" not in str(error):
                raise
            return False

    assert keeps(bnppl.score, ARC)
    assert keeps(bnppl.compare, [ARC, NONE])
    assert keeps(bnppl.posterior, ARC)
    assert keeps(bnppl.sensitivity, ARC)
    assert not keeps(bnppl.sensitivity)
    assert not keeps(bnppl.assumptions, ARC, quick=True)
    assert not keeps(bnppl.score, ARC, bnppl.DirichletPrior(local="bds"))
    assert not keeps(bnppl.score, ARC, likelihood="regression")
    monkeypatch.setattr(layout, "MAX_FACTORS", 1)
    assert not keeps(bnppl.score, ARC)


def test_dropping_is_not_advised_where_no_row_is_complete():
    with pytest.raises(bnppl.InputError, match=r"6 of 6 rows.*emptiest columns\. Incomplete"):
        bnppl.assumptions(labels(A="aab...", B="...xyy"), ARC, quick=True)


def causes(frame):
    found = bnppl.assumptions(frame, dag := "[A][B][C][D]", quick=True, likelihood="conjugate")
    assert [own.favoured for own in found.hidden_causes] == ["untested"]
    return hidden_causes(prepare(frame, dag), found.findings, lambda *_: True, False, 0.5, 0)


@pytest.mark.slow
def test_assumptions_prefer_a_hidden_cause_where_there_is_one():
    frame = two_classes(200)[0]
    [cause] = causes(frame)
    assert (cause.favoured, cause.nodes, cause.states) == ("hidden", tuple("ABCD"), 2)
    with_arcs = bnppl.DAG.from_arcs(cause.arcs, "ABCD")
    first, second = bnppl.compare(frame, [with_arcs, "[A][B][C][D]"], likelihood="conjugate").models
    gain = first.log_marginal_likelihood - second.log_marginal_likelihood
    assert cause.arcs_log_bayes_factor == pytest.approx(gain)


@pytest.mark.slow
def test_assumptions_prefer_arcs_along_a_chain():
    flips = np.random.default_rng(0).random((200, 4)) < [0.5, 0.15, 0.15, 0.15]
    frame = pd.DataFrame(np.where(flips.cumsum(1) % 2, "y", "n"), columns=list("ABCD"))
    [cause] = causes(frame)
    assert cause.favoured == "arcs"
    assert {frozenset(arc) for arc in cause.arcs} == set(map(frozenset, ["AB", "BC", "CD"]))
