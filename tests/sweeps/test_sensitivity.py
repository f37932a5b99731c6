import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import logsumexp, softmax

import bnppl
from bnppl import DAG, DirichletPrior, NormalWishartPrior
from bnppl.graph.equivalence import cpdag
from tests.search.brute import BRUTE_MODEL, brute_force, chain_data, every_dag
from tests.support import run, run_json, shared

# Written out, because the tests need a table whose conclusions flip several times.
CODES = {
    "A": "112020112022202201101122111201012112120122111102010222220002",
    "B": "110020012022202001101121111202002112120122112002020222121022",
    "C": "202021121112101202201200222000101201210222020201101111021021",
    "D": "002020120111102200021220222000001211220021020001121211022221",
}
COLUMNS = {name: np.array([*map(int, codes)]) for name, codes in CODES.items()}
TABLE = bnppl.read_table(COLUMNS)
MARKS = bnppl.read_table("example:marks")
FULL = DAG.parse(MARKS.example_dag)
SPARSE = FULL.with_parents("STAT", ["ALG"])
CHAIN, FORK = "[A][B|A][C|B][D|C]", "[B][A|B][C|B][D|C]"


def score(table, dag, prior):
    return bnppl.score(table, dag, prior, missing="drop").log_marginal_likelihood


def marks_factor(**prior):
    return score(MARKS, FULL, NormalWishartPrior(**prior)) - score(
        MARKS, SPARSE, NormalWishartPrior(**prior)
    )


def shifted_mean(shift):
    frame = MARKS.to_frame()
    return {"mean": (frame.mean() + shift * frame.std()).to_dict()}


@pytest.mark.parametrize(
    ("name", "as_prior"),
    [
        ("alpha_mu", lambda value: {"alpha_mu": value}),
        ("alpha_w", lambda value: {"alpha_w": value}),
        ("prior_scale", lambda value: {"scale": value}),
        ("scale_factor", lambda value: {"scale_factor": value}),
        ("prior_mean", lambda value: {"mean": value}),
        ("mean_shift", shifted_mean),
    ],
)
def test_each_gaussian_hyperparameter_means_what_its_option_does(name, as_prior):
    found = bnppl.sensitivity(MARKS, FULL, versus=SPARSE, vary=name.replace("_", "-"))
    for point in found.grid[::6]:
        assert point["log_bayes_factor"] == pytest.approx(marks_factor(**as_prior(point[name])))
    signs = np.sign([point["log_bayes_factor"] for point in found.grid])
    assert len(found.flips) == (np.diff(signs) != 0).sum()
    for flip in found.flips:
        below, above = (marks_factor(**as_prior(flip.at + abs(flip.at) * e)) for e in (-1e-5, 1e-5))
        assert below * above < 0
        assert flip.after == str(FULL if above > 0 else SPARSE)


def test_a_flip_does_not_depend_on_the_grid():
    coarse, fine = (
        bnppl.sensitivity(MARKS, FULL, versus=SPARSE, vary={"alpha_mu": (0.01, 100, points)})
        for points in (2, 40)
    )
    assert [flip.at for flip in coarse.flips] == pytest.approx([fine.flips[0].at], rel=1e-6)
    assert coarse.parameters[0].holds_from == coarse.flips[0].at
    assert coarse.headline == (
        "The first DAG wins for α_μ from 0.6097 to 100; below that the second DAG wins."
    )
    assert coarse.parameters[0].integrated.log_bayes_factor == pytest.approx(
        fine.parameters[0].integrated.log_bayes_factor, abs=1e-7
    )


def test_two_flips_between_neighbouring_grid_points_are_found():
    pair, empty, ess = "[A][B|A]", "[A][B]", np.geomspace(1, 1e4, 400)
    scores = bnppl.Scorer(TABLE).sweep([("B", ("A",)), ("B", ())], map(DirichletPrior, ess))
    factors = scores[:, 0] - scores[:, 1]
    assert 0 < factors.argmax() < 399
    found = bnppl.sensitivity(
        TABLE, pair, versus=empty, vary="ess=1:1e4:7",
        structure_prior=bnppl.StructurePrior(penalty=factors.max() - 1e-3), likelihood="conjugate",
    )  # fmt: skip
    assert all(point["same_conclusion"] for point in found.grid)
    assert [flip.after for flip in found.flips] == [pair, empty]
    assert found.flips[0].at < ess[factors.argmax()] < found.flips[1].at


def test_equivalent_dags_tie_and_never_flip():
    found = bnppl.sensitivity(
        TABLE, CHAIN, versus=FORK, vary="ess=1e-6:1e9", likelihood="conjugate"
    )
    assert (found.flips, found.robust) == ((), True)
    assert found.headline.startswith("The two DAGs tie")


def test_classes_that_tie_exactly_never_flip():
    data = chain_data(200, 2)
    data["copy"] = data["A"]
    for flip in bnppl.sensitivity(data, vary="ess=0.1:10:9", **BRUTE_MODEL).flips:
        before, after = (
            score(data, dag, DirichletPrior(flip.at * 1.01)) for dag in (flip.before, flip.after)
        )
        assert after > before + 1e-6


def test_evidence_for_each_present_and_each_absent_arc():
    dag, found = DAG.parse(CHAIN), bnppl.sensitivity(TABLE, CHAIN, likelihood="conjugate")
    assert {arc.label for arc in found.arcs} == {"A→B", "B→C", "C→D", "A→C", "A→D", "B→D"}
    for arc in found.arcs:
        others = set(dag.parents(arc.head)) - {arc.tail}

        def factor(ess, arc=arc, others=others):
            pair = [(arc.head, [*others, arc.tail]), (arc.head, others)]
            return -np.diff(bnppl.Scorer(TABLE, DirichletPrior(ess)).families(pair))[0]

        curve = [factor(point["ess"]) for point in found.grid]
        assert (arc.value, arc.low, arc.high) == pytest.approx((factor(1), min(curve), max(curve)))
        assert arc.robust == (min(curve) * max(curve) > 0)
        for flip in (flip for flip in found.flips if flip.arc == (arc.tail, arc.head)):
            assert (factor(flip.at * 1.0001) > 0) == (flip.after == "present")
            assert (factor(flip.at / 1.0001) > 0) == (flip.before == "present")
    assert {arc.robust for arc in found.arcs} == {True, False}


def all_scores(ess):
    dags, families, uses, arcs = every_dag(TABLE.names)
    return dags, bnppl.Scorer(TABLE).sweep(families, map(DirichletPrior, ess))[:, uses].sum(2), arcs


def test_every_change_of_winner_is_found_from_a_coarse_grid():
    ess = np.geomspace(0.01, 1e4, 1500)
    dags, totals, _ = all_scores(ess)
    winners = [cpdag(dags[best]) for best in totals.argmax(1)]
    changes = [place for place in range(1, len(ess)) if winners[place] != winners[place - 1]]
    found = bnppl.sensitivity(TABLE, vary="ess=0.01:1e4:3", **BRUTE_MODEL)
    assert len(found.flips) == len(changes) >= 3
    for flip, place in zip(found.flips, changes, strict=True):
        assert ess[place - 1] <= flip.at <= ess[place]
        assert cpdag(DAG.parse(flip.after)) == winners[place]


@pytest.mark.parametrize(
    ("hyperprior", "log_density"),
    [
        ("flat", lambda x: 0 * x),
        ("uniform", lambda x: x),
        ("lognormal=2:0.05", lambda x: -(((x - math.log(2)) / 0.05) ** 2) / 2),
        ("gamma=2:0.5", lambda x: 2 * x - 0.5 * np.exp(x)),
    ],
)
def test_integrating_out_and_maximising_match_a_dense_grid(hyperprior, log_density):
    x = np.linspace(math.log(0.1), math.log(1000), 601)
    dags, totals, arcs = all_scores(np.exp(x))
    density = np.exp(log_density(x)) / simpson(np.exp(log_density(x)), x=x)
    integrals = np.log(simpson(np.exp(totals) * density[:, None], x=x, axis=0))

    winner = bnppl.sensitivity(
        TABLE, vary="ess=0.1:1000:13", hyperprior=hyperprior, **BRUTE_MODEL
    ).parameters[0]
    expected = np.tensordot(softmax(integrals), arcs, 1)[~np.eye(4, dtype=bool)]
    assert winner.integrated.values == pytest.approx(expected, abs=1e-5)
    assert winner.integrated.log_evidence == pytest.approx(
        logsumexp(integrals) - math.log(543), abs=1e-5
    )
    assert math.log(winner.optimum) == pytest.approx(x[logsumexp(totals, 1).argmax()], abs=0.01)

    pair = [dags.index(DAG.parse(dag)) for dag in (CHAIN, "[A][B][C][D]")]
    factor = bnppl.sensitivity(
        TABLE, CHAIN, versus="[A][B][C][D]", hyperprior=hyperprior, likelihood="conjugate"
    )
    found = factor.parameters[0]
    assert found.integrated.log_bayes_factor == pytest.approx(-np.diff(integrals[pair]), abs=1e-5)
    peaks = np.log([found.optimum, found.optimum_versus])
    assert peaks == pytest.approx(x[totals[:, pair].argmax(0)], abs=0.01)


def test_the_derivative_in_ess_is_the_digamma_formula():
    from scipy.special import digamma

    counts, ess = np.bincount(TABLE.codes(["A"])[:, 0]), 3.0
    expected = (
        digamma(ess) - digamma(ess + 60) + (digamma(ess / 3 + counts) - digamma(ess / 3)).sum() / 3
    )
    (slope,) = bnppl.sensitivity(TABLE, "[A]", DirichletPrior(ess)).derivatives
    assert slope.log_evidence == pytest.approx(expected, rel=1e-6)


def test_derivatives_cover_every_hyperparameter():
    prior = NormalWishartPrior(mean=40, scale=30)
    found = bnppl.sensitivity(MARKS, FULL, prior, versus=SPARSE)
    slopes = {slope.parameter: slope.log_bayes_factor for slope in found.derivatives}
    assert len(slopes) == 6
    expected = (marks_factor(mean=40, scale=30.01) - marks_factor(mean=40, scale=29.99)) / 0.02
    assert slopes["prior_scale"] == pytest.approx(expected, rel=1e-5)


def test_the_weight_of_a_prior_network():
    prior = DirichletPrior(
        30, network=bnppl.posterior(TABLE, CHAIN, likelihood="conjugate").network()
    )
    found = bnppl.sensitivity(
        TABLE, prior=prior, vary="network_weight=0:1:3", structure_prior="uniform"
    )
    for point, values in zip(found.grid, found.values, strict=True):
        arcs = brute_force(TABLE, replace(prior, network_weight=point["network_weight"]))[3]
        assert values == pytest.approx(arcs[~np.eye(4, dtype=bool)], abs=1e-10)
    near = logsumexp(brute_force(TABLE, replace(prior, network_weight=1 - 1e-7))[1])
    expected = (found.grid[-1]["log_evidence"] + math.log(543) - near) / 1e-7
    assert found.derivatives[1].log_evidence == pytest.approx(expected, rel=1e-3)


def test_a_gaussian_prior_network_keeps_its_scale_when_its_mean_moves():
    prior = NormalWishartPrior(network=bnppl.posterior(MARKS, SPARSE).network(), scale_factor=2)
    found = bnppl.sensitivity(MARKS, FULL, prior, vary="mean_shift=-1:1:3")
    scores = [point["log_marginal_likelihood"] for point in found.grid]
    assert scores[1] == pytest.approx(score(MARKS, FULL, prior))
    assert scores[1] > max(scores[0], scores[2])


def test_units_matter_under_a_spherical_scale_only():
    default, preset = (
        bnppl.sensitivity(MARKS, prior=prior, vary="alpha_mu=0.5:2:2", structure_prior="uniform")
        for prior in (None, NormalWishartPrior(preset="bnlearn"))
    )
    assert max(check.largest_shift for check in default.units) < 1e-9
    changed = {check.transformation: check.changed for check in preset.units}
    assert changed["scaled to unit variance"]
    assert not changed["centred"]


def test_standardising_logged_sachs_moves_an_adjacency_by_about_a_half():
    data, prior = shared("data/real/sachs_obs_log.csv"), NormalWishartPrior(preset="bidag")
    found = bnppl.sensitivity(data, prior=prior, vary="alpha_mu=0.5:1:2", structure_prior="uniform")
    shifts = {check.transformation: check.largest_shift for check in found.units}
    assert shifts["standardised"] == pytest.approx(0.49, abs=0.005)


def test_two_at_a_time_on_a_mixed_table_with_holes_and_experiments():
    data, noise = {name: COLUMNS[name][:50] for name in "AB"}, 1.4 * np.sin(np.arange(50) ** 2)
    data |= {"X": data["B"] * 0.5 + noise, "set": ["B"] * 10 + [""] * 40}
    data["X"][-3:] = np.nan
    table = bnppl.read_table(data, intervened="set")
    found = bnppl.sensitivity(
        table, "[A][B|A][X|B]", versus="[A][B][X]", likelihood="conjugate", missing="drop"
    )
    assert found.rows == 47
    assert {flip.parameter for flip in found.flips} == {"ess", "alpha_mu"}
    for flip in found.flips[::5]:
        at = {**flip.given, flip.parameter: flip.at}
        prior = bnppl.MixedPrior(DirichletPrior(at["ess"]), NormalWishartPrior(at["alpha_mu"]))
        assert score(table, flip.before, prior) == pytest.approx(
            score(table, flip.after, prior), abs=1e-6
        )
    assert set(found.figures()) == {"bayes_factor", "both_hyperparameters"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "alpha"}, "no hyperparameter"),
        ({"vary": "alpha-w"}, "continuous columns"),
        ({"vary": "network-weight"}, "`network`"),
        ({"vary": "ess=5"}, "LOW:HIGH"),
        ({"vary": "ess=5:1"}, "below HIGH"),
        ({"vary": "ess=0:1"}, "low end"),
        ({"vary": "ess=1:2:1e9"}, "points"),
        ({"vary": "ess,ess"}, "or two"),
        ({"hyperprior": "gamma=1"}, "SHAPE:RATE"),
        ({"dag": "[A][B]", "versus": "[A][C]"}, "same nodes"),
        ({"versus": "[A]"}, "`dag`"),
        ({"dag": CHAIN, "roots": "B"}, "`dag` has A→B"),
        ({"prior": DirichletPrior(local="k2")}, "K2"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.sensitivity(TABLE, **{"prior": DirichletPrior(), **options})


@pytest.mark.parametrize(("size", "vary"), [(30, None), (16, "ess=1:9:1000")])
def test_a_search_too_large_is_refused_before_scoring(monkeypatch, size, vary):
    monkeypatch.delattr(bnppl.Scorer, "family_scores")
    with pytest.raises(bnppl.InputError, match="`dag`"):
        bnppl.sensitivity(chain_data(30, size), vary=vary, likelihood="conjugate")


@pytest.mark.parametrize("question", [(), ("--dag", '["$x_$"]["=1+1"|"$x_$"]')])
def test_saving_keeps_the_result_and_adds_plots_and_tables(tmp_path, question):
    path = tmp_path / "odd.csv"
    path.write_text("=1+1,$x_$\n" + "a,a\nb,b\n" * 10 + "a,b\nb,a\n" * 4)
    model = ("--likelihood", "conjugate", "--structure-prior", "uniform")
    printed = run("sensitivity", path, *model, *question, "--out", tmp_path / "run")
    assert printed.exit_code == 0, printed.output
    loaded = bnppl.load(tmp_path / "run")
    assert loaded.summary() == printed.stdout.rstrip("\n")
    assert {"parameter", "at", "before", "after"} <= set(loaded.to_dict()["flips"][0])
    saved = {file.name for file in (tmp_path / "run").iterdir()}
    assert {"grid.csv", "flips.csv", "arcs.csv", "curves.csv", "robustness.png"} <= saved


def test_college_plans():
    found = run_json(
        "sensitivity", shared("data/real/college_plans.csv"), "--vary", "ess=0.1:1000",
        "--ess", 5, "--roots", "SEX,SES", "--leaves", "CP", "--structure-prior", "uniform",
    )  # fmt: skip
    (flip,) = found["flips"]
    assert 0.1 < flip["at"] < 1
    assert set(DAG.parse(flip["after"]).arcs) ^ set(DAG.parse(flip["before"]).arcs) == {
        ("SES", "CP")
    }
    assert found["headline"].endswith("to 1000; below that it loses SES→CP.")


@pytest.mark.slow
def test_alarm():
    dag = bnppl.read_network(shared("data/networks/alarm.bif")).dag
    found = bnppl.sensitivity(shared("data/made/alarm_5000.csv"), dag, likelihood="conjugate")
    fragile = {arc.label for arc in found.arcs if arc.present and not arc.robust}
    assert fragile == {"SAO2→CATECHOL", "INSUFFANESTH→CATECHOL"}
    assert len(found.summary().splitlines()) < 45


@pytest.mark.slow
@pytest.mark.parametrize("question", [{}, {"dag": "[A][B|A]"}])
def test_verify_samples_the_ends_and_the_flips(question):
    data = {"A": list("ab" * 14), "B": list("ab" * 10 + "ba" * 4)}
    found = bnppl.sensitivity(data, **question, **BRUTE_MODEL, verify=True)
    assert found.flips
    assert [check.where["ess"] for check in found.verification] == [
        0.1, 1000, *(flip.at for flip in found.flips),
    ]  # fmt: skip
    assert found.verdict == "agree"


@pytest.mark.slow
def test_verify_catches_a_wrong_closed_form():
    printed = run(
        "sensitivity", "example:marks", "--dag", "[ALG][MECH|ALG]", "--versus", "[ALG][MECH]",
        "--formula", "1995", "--verify",
    )  # fmt: skip
    assert printed.exit_code == 1, printed.output
    assert printed.stdout.startswith("WARNING")
    assert "log Bayes factor" in printed.stdout.split("Sampling at")[1]


@pytest.mark.parametrize("dag", [None, CHAIN])
def test_tasks_give_the_same_result_after_travelling_to_a_worker(dag):
    class Remote(ThreadPoolExecutor):
        def submit(self, task):
            return super().submit(pickle.loads(pickle.dumps(task)))

    here = bnppl.sensitivity(TABLE, dag, vary="ess=0.1:1000:3", likelihood="conjugate")
    with Remote(1) as pool, bnppl.use_executor(pool):
        there = bnppl.sensitivity(TABLE, dag, vary="ess=0.1:1000:3", likelihood="conjugate")
    assert here.flips
    assert there.to_dict() == here.to_dict()


@pytest.mark.slow
def test_the_plot_names_a_fragile_arc_of_the_dag_before_nearer_absent_ones():
    network = bnppl.read_network(shared("data/networks/alarm.bif"))
    data = shared("data/made/alarm_5000.csv")
    found = bnppl.sensitivity(data, network.dag, DirichletPrior(10), vary="ess=5:200:3")
    named = found.figures()["arc_evidence"].axes[0].get_legend_handles_labels()[1]
    own = {arc.label for arc in found.arcs if arc.present and not arc.robust}
    assert own
    assert set(named[: len(own)]) == own


@pytest.mark.parametrize(("low", "high"), [(2, 8), (0.6, 0.9), (0.1, 1000)])
def test_a_log_axis_has_numbers_however_narrow_its_range(low, high):
    figure = bnppl.sensitivity(
        TABLE, CHAIN, vary={"ess": (low, high)}, likelihood="conjugate"
    ).figures()["arc_evidence"]
    labels = figure.axes[0].get_xticklabels(which="both")
    assert sum(low <= t.get_position()[0] <= high for t in labels if t.get_text()) >= 2
