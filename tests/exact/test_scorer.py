import gc
import itertools
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnppl
from bnppl import DAG, DirichletPrior, InputError, MixedPrior, NormalWishartPrior, Scorer
from bnppl.exact import sufficient
from bnppl.exact.histogram import CountHistogram
from bnppl.exact.subset_formula import subset_formula
from tests.exact.oracles import random_table, urn
from tests.exact.test_discrete import SEEDS, families_of

PRIORS = [
    MixedPrior(DirichletPrior(0.1), NormalWishartPrior(alpha_mu=3)),
    MixedPrior(DirichletPrior(local="k2"), NormalWishartPrior(formula="2002")),
    MixedPrior(DirichletPrior(1e9), NormalWishartPrior(preset="bidag")),
]
FAMILIES = [
    ("d0", ()),
    ("x1", ("x0", "d1")),
    ("d1", ("d2", "d0")),
    ("x0", ()),
    ("x0", ("d0", "d2")),
    ("d2", ("d1",)),
]


@pytest.fixture
def table():
    return random_table(np.random.default_rng(0), 50, (2, 3, 2), 2, True, ("d1", "x0"))


def flags(table, sets):
    return np.array([[name in members for name in table.names] for members in sets])


def test_the_subset_formula_asks_for_each_set_once():
    asked = []

    def log_marginals(subsets):
        asked.extend(subsets)
        return [len(subset) ** 2 for subset in subsets]

    families = [("A", ()), ("B", ("A",)), ("A", ("B",)), ("C", ("B", "A"))]
    assert subset_formula(log_marginals, families).tolist() == [1, 3, 3, 5]
    assert sorted("".join(sorted(subset)) for subset in asked) == ["", "A", "AB", "ABC", "B"]


def test_every_way_in_gives_the_same_scores(table):
    alone = [[Scorer(replace(table), p).families([f])[0] for f in FAMILIES] for p in PRIORS]
    scorer, nodes = Scorer(table), [table.names.index(node) for node, _ in FAMILIES]
    parents = flags(table, [parents for _, parents in FAMILIES])
    for values in (
        scorer.sweep(FAMILIES, PRIORS),
        scorer.sweep(iter(FAMILIES), iter(PRIORS)),
        [scorer.with_prior(prior).families(FAMILIES) for prior in PRIORS],
        scorer.sweep([[node, set(parents)] for node, parents in FAMILIES], PRIORS),
        scorer.family_scores(nodes, parents, PRIORS),
        pickle.loads(pickle.dumps(scorer)).sweep(FAMILIES, PRIORS),
    ):
        assert np.array(values) == pytest.approx(np.array(alone), abs=1e-9)
    assert scorer.families([]).shape == (0,)
    assert scorer.sweep(FAMILIES, []).shape == (0, len(FAMILIES))


def test_a_family_is_the_difference_of_two_subset_marginals(table):
    scorer = Scorer(table)
    for node, parents in FAMILIES:
        sets = flags(table, [(node, *parents), parents, ()])
        joint, given, empty = scorer.subset_marginals(sets, node=node)[0]
        assert joint - given == pytest.approx(scorer.families([(node, parents)])[0], abs=1e-9)
        assert empty == 0
    with pytest.raises(InputError, match="K2"):
        scorer.subset_marginals([[True] + [False] * 4], PRIORS)
    with pytest.raises(InputError, match="no column 'd9'"):
        scorer.subset_marginals([[True] + [False] * 4], node="d9")


@given(SEEDS, st.permutations(range(3)), st.permutations(range(3)))
def test_complete_structures_score_alike_in_any_order(seed, first, second):
    table = random_table(np.random.default_rng(seed), 30, (2, 3, 4), 3)

    def total(order):
        complete = DAG({node: order[:place] for place, node in enumerate(order)})
        return bnppl.score(table, complete, likelihood="conjugate").log_marginal_likelihood

    shuffled = [f"d{number}" for number in first] + [f"x{number}" for number in second]
    assert total(shuffled) == pytest.approx(total(table.names), abs=1e-9)


def test_a_list_of_parents_that_changes_is_read_again(table):
    scorer, families = Scorer(table), [("d0", ["d1"])]
    scorer.families(families)
    families[0][1].append("d2")
    assert scorer.families(families)[0] == pytest.approx(urn(table, "d0", ("d1", "d2"), 1))


def test_another_prior_counts_nothing_again(monkeypatch):
    table, counted, count = bnppl.read_table("example:coronary"), [], CountHistogram.of
    monkeypatch.setattr(CountHistogram, "of", lambda *given: counted.append(1) or count(*given))
    families = DAG.parse(table.example_dag).families
    Scorer(table).with_prior(DirichletPrior(2)).families(families)
    Scorer(table, DirichletPrior(3)).families(families)
    bnppl.score(table, None, DirichletPrior(4))
    assert len(counted) == 1


def test_memory_is_bounded_and_goes_with_the_table(monkeypatch):
    table = random_table(np.random.default_rng(1), 200, [3] * 6)
    families = families_of(table.names, 5)
    expected = Scorer(replace(table)).families(families)
    monkeypatch.setattr(sufficient, "CACHE_BYTES", 20_000)
    monkeypatch.setattr(sufficient, "_SUBSETS_AT_ONCE", 5)
    scorer = Scorer(table)
    with ThreadPoolExecutor(2) as threads:
        parts = list(threads.map(scorer.families, [families[:100], families[100:]]))
    assert np.concatenate(parts) == pytest.approx(expected, abs=1e-9)
    kept = weakref.ref(scorer._shared.cache)
    assert 0 < kept().nbytes <= 20_000
    del table, scorer
    gc.collect()
    assert kept() is None


def test_a_prior_network_with_other_states_beside_a_uniform_prior():
    table = random_table(np.random.default_rng(2), 40, (2, 2), intervened=("d1",))
    a, b = np.array([0.2, 0.3, 0.5]), np.array([[0.9, 0.1], [0.4, 0.6], [0.25, 0.75]])
    states = {"d0": ("s1", "never", "s0"), "d1": ("s0", "s1")}
    network = bnppl.DiscreteNetwork(DAG.parse("[d0][d1|d0]"), states, {"d0": a, "d1": b})
    priors = [DirichletPrior(4, network=network), DirichletPrior(4)]
    scorer, families = Scorer(table, priors[0]), families_of(table.names, 1)

    def joint(cell):
        return sum(
            a[i] * b[i, j]
            for i, j in itertools.product(range(3), range(2))
            if cell.get("d0", i) == i and cell.get("d1", j) == j
        )

    informed, uniform = scorer.sweep(families, priors)
    assert informed == pytest.approx([urn(scorer.table, *f, 4, joint) for f in families])
    assert uniform == pytest.approx([urn(table, *family, 4) for family in families])


def test_dropped_rows_are_noted():
    scorer = Scorer({"A": ["x", "y", None, "x"], "B": ["p", "p", "q", "q"]})
    assert scorer.table.rows == 3
    assert any("DROPPED 1 of 4" in note for note in scorer.notes)


@pytest.mark.parametrize(
    ("families", "words"),
    [
        ([("d0", ("D1",))], "no column 'D1'.*Did you mean 'd1'"),
        ([("nothing", ())], "no column 'nothing'"),
        ([("d0", ("d1", "d0"))], "'d0' is among its own parents"),
        ([("d0", ("d1", "d1"))], "twice"),
        ([("d0", ()), ("d1", ("d0", "x0"))], "'d1' cannot have the continuous parent 'x0'"),
        ([("d0", "d1")], r"is a pair.*got \('d0', 'd1'\)"),
        ([("d0", None)], "is a pair"),
        ([("d0",)], "is a pair"),
        ([(["d0"], ())], "is a pair"),
        ([(0, (1,))], "no column 0"),
        (("d0", ("d1",)), "is a pair"),
        ("[d0][d1|d0]", "dag.families"),
        (DAG.parse("[d0]"), "dag.families"),
    ],
)
def test_bad_families(table, families, words):
    with pytest.raises(InputError, match=words):
        Scorer(table).families(families)


@pytest.mark.parametrize(
    ("nodes", "parents"),
    [([5], [[False] * 5]), ([-1], [[False] * 5]), ([0, 1], [[False] * 5]), ([0], [[1, 2]])],
)
def test_bad_arrays(table, nodes, parents):
    with pytest.raises(InputError, match="Give"):
        Scorer(table).family_scores(nodes, parents)
