"""Structures on mixed tables: regressions, what is not allowed, and the warnings."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bnppl
from bnppl.graph.dag import all_dags
from bnppl.graph.equivalence import equivalent
from tests.likelihoods.clinic import KINDS, clinic
from tests.search.brute import BRUTE_MODEL, arc_matrix, chain_data, every_dag
from tests.support import run, run_json, shared

NHEFS_TIERS = (
    "sex,race,age; education,ht; smokeintensity,smokeyrs,exercise,active,wt71; qsmk; "
    "wt82_71,sbp; death"
)


def links(result):
    return {(arc.tail, arc.head): arc for arc in result.arcs}


@pytest.mark.parametrize("size", [4, pytest.param(5, marks=pytest.mark.slow)])
def test_arc_probabilities_match_brute_force(size):
    """With so few rows, Laplace's approximation alone would miss."""
    data = clinic(40)[["age", "grade", "visits", "death", "sex"][:size]]
    prior = bnppl.MixedPrior(likelihood=[*KINDS, "visits=negative-binomial"])
    _, families, uses, arcs = every_dag(tuple(data))
    truth = np.tensordot(
        softmax(bnppl.Scorer(data, prior).families(families)[uses].sum(1)), arcs, 1
    )
    found = bnppl.structures(data, prior, structure_prior="uniform")
    assert np.abs(arc_matrix(found, tuple(data)) - truth).max() < 0.01
    assert found.approximation.largest_correction > 0.05
    assert 0 < max(arc.se for arc in found.arcs) < 0.01


def test_an_arc_that_the_prior_cannot_express_is_not_allowed_and_is_warned_of(tmp_path):
    clinic()[["age", "death"]].to_csv(path := tmp_path / "table.csv", index=False)
    command = ("structures", path, "--likelihood", "conjugate")
    printed = " ".join(run(*command).stdout.split())
    assert printed.startswith("WARNING: Not allowed, and so not tested")
    assert all(
        words in printed for words in ("age→death", "--likelihood regression", "not allowed")
    )
    allowed = {(a["from"], a["to"]): a["allowed"] for a in run_json(*command)["arcs"]}
    assert allowed == {("age", "death"): False, ("death", "age"): True}
    assert not bnppl.structures(
        clinic(strength=0)[["age", "death"]], likelihood="conjugate"
    ).warnings
    assert not bnppl.structures(path, likelihood="regression").warnings


@pytest.mark.parametrize(
    "options",
    [
        {"require": "age->death"},
        {"structure_prior": bnppl.StructurePrior(beliefs={("age", "death"): 0.9})},
        {"likelihood": "regression", "require": "death->age", "tiers": "age;death"},
    ],
)
def test_a_belief_or_requirement_on_an_arc_that_cannot_occur_is_an_error(options):
    with pytest.raises(bnppl.InputError, match="death"):
        bnppl.structures(clinic()[["age", "death"]], **{"likelihood": "conjugate", **options})


def test_many_tiny_regressions_are_warned_of():
    data = {**chain_data(200, 4, noise=1), "Y": np.random.default_rng(0).standard_normal(200)}
    (warning,) = bnppl.score(data, "[A][B][C][D][Y|A:B:C:D]", likelihood="conjugate").warnings
    assert "likelihood='regression'" in warning
    assert not bnppl.score(data, "[A][Y|A]", likelihood="conjugate").warnings


def test_groups_that_conflict_with_the_pooled_prior_are_warned_of():
    rng = np.random.default_rng(0)
    group, noise = rng.integers(5, size=150), rng.standard_normal((2, 150))
    for spread, warned in ((30, True), (0.3, False)):
        data = {
            "G": group.astype(str),
            "X": spread * group + noise[0],
            "Y": spread * group + noise[1],
        }
        found = bnppl.structures(data, roots="G", **BRUTE_MODEL)
        assert any("likelihood='regression'" in text for text in found.warnings) == warned
        spurious = links(found)["X", "Y"].probability + links(found)["Y", "X"].probability
        assert (spurious > 0.95) == warned


def test_a_parent_limit_that_binds_is_named():
    data, options = clinic(1000)[["age", "sex", "weight"]], {"leaves": "weight"}
    found = bnppl.structures(data, max_parents=1, **options, **BRUTE_MODEL)
    assert found.parent_limit_binds == ("weight",)
    assert found.summary().startswith("WARNING: The limit of 1 parent binds")
    assert not bnppl.structures(
        data[["age", "weight"]].assign(z=data["age"][::-1].to_numpy()), max_parents=1, **BRUTE_MODEL
    ).warnings


def test_a_direction_that_only_the_likelihoods_set_is_named():
    data, kinds = clinic(1000)[["age", "visits"]], "regression,visits=poisson"
    free = bnppl.structures(data, likelihood=kinds)
    assert free.directions_from_form == free.best.dag.arcs
    assert "Only the form of the likelihoods" in free.summary()
    assert not bnppl.structures(data, likelihood=kinds, tiers="age;visits").directions_from_form


@pytest.mark.parametrize(
    "limits",
    [
        {"tiers": "A;B,C;D"},
        {"forbid": "B->A,C->D"},
        {"roots": "B"},
        {"allow": "A--B,B->C,C--D,A--C"},
    ],
)
def test_class_sizes_count_only_the_allowed_members(limits):
    found = bnppl.structures(chain_data(30, 4), top=25, **limits, **BRUTE_MODEL)
    allowed = {arc for arc, link in links(found).items() if link.allowed}
    dags = [dag for dag in all_dags("ABCD") if allowed.issuperset(dag.arcs)]
    assert found.structures_allowed == len(dags)
    for own in found.classes:
        members = [set(dag.arcs) for dag in dags if equivalent(dag, own.dag)]
        assert own.size == len(members)
        assert set(own.arcs) == set.intersection(*members)


@pytest.mark.slow
def test_nhefs_and_pima():
    found = bnppl.structures(
        shared("data/real/nhefs.csv"),
        likelihood="regression",
        tiers=NHEFS_TIERS,
        structure_prior="uniform",
        missing="drop",
    )
    assert (
        min(links(found)[arc].probability for arc in [("age", "death"), ("qsmk", "wt82_71")]) > 0.95
    )
    found = bnppl.structures(
        shared("data/real/pima.csv"),
        likelihood="regression",
        leaves="type",
        structure_prior="uniform",
        missing="drop",
    )
    assert {"glu", "bmi"} <= set(found.best.dag.parents("type"))


def test_independent_genes_get_no_arcs_and_the_conjugate_model_warns():
    data = pd.read_csv(shared("data/made/genes_shuffled.csv"))
    found = bnppl.structures(
        data, likelihood="regression", roots="tissue", effects=False, structure_prior="uniform"
    )
    pairs = [own for own in found.adjacencies if "tissue" not in (own.tail, own.head)]
    assert sum(own.probability > 0.95 for own in pairs) <= 2
    assert (
        "likelihood='regression'"
        in bnppl.structures(data, roots="tissue", **BRUTE_MODEL).warnings[0]
    )
