import collections
import math

import numpy as np
import pytest

import bnppl
from bnppl import StructurePrior
from bnppl.graph.equivalence import cpdag
from tests.search.brute import BRUTE_MODEL, arc_matrix, brute_force, chain_data, every_dag
from tests.support import run, run_json

NAMES = tuple("ABCD")
TABLE = bnppl.read_table(chain_data(40, 4, noise=0.6))
CENTRE = np.zeros((4, 4), bool)
CENTRE[0, 1] = CENTRE[3, 2] = True


def by_class(_):
    classes = [cpdag(dag) for dag in every_dag(NAMES)[0]]
    sizes = collections.Counter(classes)
    return -np.log([sizes[pattern] for pattern in classes])


@pytest.mark.parametrize(
    ("stated", "log_prior"),
    [
        ("penalty=1.5", lambda arcs: -1.5 * arcs.sum((1, 2))),
        (
            StructurePrior(kappa=0.2, around="[A][B|A][D][C|D]"),
            lambda arcs: math.log(0.2) * (arcs != CENTRE).sum((1, 2)),
        ),
        (
            StructurePrior(beliefs={("A", "D"): 0.8, "C->B": 0.1}),
            lambda arcs: math.log(4) * arcs[:, 0, 3] - math.log(9) * arcs[:, 2, 1],
        ),
        ("classes", by_class),
        ("classes,penalty=1", lambda arcs: by_class(arcs) - arcs.sum((1, 2))),
    ],
)
def test_structure_priors_weigh_dags_and_stay_out_of_the_score(stated, log_prior):
    dags, totals, _, arcs = brute_force(TABLE, log_prior=log_prior)
    found = bnppl.structures(TABLE, structure_prior=stated, likelihood="conjugate")
    assert np.abs(arc_matrix(found, NAMES) - arcs).max() < 1e-10
    log_priors = log_prior(every_dag(NAMES)[3])
    for listed in found.classes:
        assert listed.log_marginal_likelihood == pytest.approx(totals[dags.index(listed.dag)])
        assert listed.log_structure_prior == pytest.approx(log_priors[dags.index(listed.dag)])


def test_kappa_centres_on_the_prior_network():
    network = bnppl.posterior(TABLE, "[A][B|A][D][C|D]").network()
    found = bnppl.structures(
        TABLE, bnppl.DirichletPrior(network=network), structure_prior="kappa=1e-30"
    )
    assert found.best.dag == network.dag


def test_arcs_and_beliefs_come_from_text_and_files(tmp_path):
    (tmp_path / "arcs.csv").write_text('"from","to"\nALG,ANL\nANL,ALG\n')
    (tmp_path / "beliefs.csv").write_text("from,to,probability\nMECH,STAT,0.999999\n")
    found = run_json(
        "structures", "example:marks", "--forbid", tmp_path / "arcs.csv",
        "--structure-prior", f"beliefs={tmp_path / 'beliefs.csv'}",
    )  # fmt: skip
    arcs = {(arc["from"], arc["to"]): arc["probability"] for arc in found["arcs"]}
    assert arcs["ALG", "ANL"] is arcs["ANL", "ALG"] is None
    assert arcs["MECH", "STAT"] > 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"require": "A->B", "forbid": "A--B"}, "`forbid` rules it out"),
        ({"require": "A->B", "roots": "B"}, "`roots` gives 'B' no parents"),
        ({"require": "A->B", "leaves": ["A"]}, "`leaves` gives 'A' no children"),
        ({"require": "A->B,B->C,C->A"}, "cycle"),
        ({"require": "A->C,B->C", "max_parents": 1}, "`max_parents` is 1"),
        ({"forbid": "A->A"}, "itself"),
        ({"forbid": "A->Bb"}, "'Bb', which is not a variable"),
        ({"forbid": "A B"}, "'A->B,C->D'"),
        ({"max_parents": -1}, "`max_parents` must be"),
        ({"structure_prior": "kappa=0.1"}, "`around`"),
        ({"structure_prior": "kappa=2"}, "at most 1"),
        ({"structure_prior": "A->B=1"}, "`require`"),
        ({"structure_prior": "penalty=nan"}, "penalty"),
        ({"structure_prior": "fair"}, "`structure_prior` takes"),
        ({"structure_prior": "classes", "method": "mcmc"}, "Drop `method='mcmc'`"),
        ({"target": "A"}, "`predict`"),
        ({"chains": 1}, "`chains`"),
    ],
)
def test_contradictions_and_mistakes_are_named(options, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.structures(TABLE, **options, likelihood="conjugate")


def test_a_continuous_parent_of_a_categorical_node_cannot_be_required():
    with pytest.raises(bnppl.InputError, match="continuous parent"):
        bnppl.structures(
            {"k": list("aabb"), "x": [0.1, 0.5, 0.2, 0.9]}, require="x->k", likelihood="conjugate"
        )


@pytest.mark.parametrize(
    ("size", "options", "remedy"),
    [
        (40, {"max_parents": 12}, "`max_parents=4`"),
        (21, {"method": "exact"}, "`method='mcmc'`"),
        (6, {"structure_prior": "classes"}, "`structure_prior='uniform'`"),
        (301, {}, "`columns`"),
        (25, {"draws": 10**7}, "Lower `draws`"),
    ],
)
def test_requests_too_large_are_refused_before_scoring(monkeypatch, size, options, remedy):
    monkeypatch.delattr(bnppl.Scorer, "family_scores")
    with pytest.raises(bnppl.InputError, match=remedy):
        bnppl.structures(chain_data(30, size), **options, likelihood="conjugate")


@pytest.mark.parametrize("options", [{"columns": "A"}, {"max_parents": 0}, {"roots": NAMES}])
@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_a_single_allowed_structure(options, method):
    found = bnppl.structures(TABLE, method=method, draws=30, **options, **BRUTE_MODEL)
    assert (found.best.dag.arcs, found.structures_allowed) == ((), 1)
    assert found.best.probability == pytest.approx(1)
    assert "WARNING" not in found.summary()


def test_saving_keeps_the_result_and_adds_plots_and_tables(tmp_path):
    path = tmp_path / "odd.csv"
    path.write_text("=1+1,$x_$\n" + "a,a\nb,b\n" * 10)
    printed = run("structures", path, "--predict", path, "--out", tmp_path / "run")
    assert printed.exit_code == 0, printed.output
    assert bnppl.load(tmp_path / "run").summary() == printed.stdout.rstrip("\n")
    saved = {file.name for file in (tmp_path / "run").iterdir()}
    assert {"arcs.csv", "classes.csv", "predictions.csv", "best_class.png", "best.dot"} <= saved
    assert "\n=1+1" not in (tmp_path / "run" / "arcs.csv").read_text()
