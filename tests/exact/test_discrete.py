import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnppl import DirichletPrior, Scorer
from bnppl.data.table import Categorical, Table
from bnppl.exact import pair_counting
from bnppl.exact.counting import Codes, _bitwise, count_cells
from bnppl.exact.pair_counting import PairCounter
from tests.exact.oracles import random_table, urn

SEEDS = st.integers(0, 2**32)


def families_of(names, most):
    return [
        (node, parents)
        for node in names
        for size in range(most + 1)
        for parents in itertools.combinations([name for name in names if name != node], size)
    ]


@given(
    SEEDS,
    st.integers(0, 25),
    st.lists(st.integers(1, 5), min_size=2, max_size=4),
    st.sampled_from([None, 1e-300, 1e-3, 1, 7.5, 3e3, 1e12, 1e150]),
    st.booleans(),
    st.sampled_from([(), ("d0",), ("d0", "d1")]),
)
def test_scores_are_products_of_predictions(seed, rows, states, ess, weighted, intervened):
    table = random_table(np.random.default_rng(seed), rows, states, 0, weighted, intervened)
    families = families_of(table.names, 3)
    prior = DirichletPrior(local="k2") if ess is None else DirichletPrior(ess)
    expected = [urn(table, *family, ess) for family in families]
    assert Scorer(table, prior).families(families) == pytest.approx(expected, abs=1e-9, rel=1e-12)


@pytest.mark.parametrize("parents", [12, 31, 63, 64, 130])
@pytest.mark.parametrize("ess", [None, 1.0])
@pytest.mark.parametrize("weighted", [False, True])
def test_families_with_more_cells_than_any_array(parents, ess, weighted):
    rng = np.random.default_rng(parents)
    distinct = random_table(rng, 20, [3] + [2] * parents, weighted=weighted)
    table = distinct.take(rng.integers(0, 20, 60))
    families = [("d0", table.names[1:]), (table.names[-1], table.names[:-1])]
    prior = DirichletPrior(local="k2") if ess is None else DirichletPrior(ess)
    expected = [urn(table, *family, ess) for family in families]
    assert Scorer(table, prior).families(families) == pytest.approx(expected, abs=1e-9)


def tallies(batches):
    found = Counter()
    for owners, counts in batches:
        found.update(cell for cell in zip(owners.tolist(), counts.tolist(), strict=True) if cell[1])
    return found


@given(SEEDS, st.integers(1, 300), st.integers(2, 5), st.booleans())
def test_every_way_of_counting_finds_the_same_cells(seed, rows, size, weighted):
    rng = np.random.default_rng(seed)
    table = random_table(rng, rows, rng.choice([1, 2, 2, 3, 3, 4, 9, 300], 7), weighted=weighted)
    shared = tuple(range(9 - size, 7))
    variables = np.array([pair + shared for pair in itertools.combinations(range(9 - size), 2)])
    places, codes, expected = np.arange(len(variables)), Codes.of(table), Counter()
    for place, subset in enumerate(variables):
        cells = Counter()
        for row, weight in zip(table.codes(table.names)[:, subset], table.weights, strict=True):
            cells[tuple(row)] += int(weight)
        expected.update((place, count) for count in cells.values() if count)
    assert tallies(count_cells(codes, places, variables, {})) == expected
    assert tallies(count_cells(codes.merged(), places, variables, {})) == expected
    if codes.states.sum() < 100 and not weighted:
        assert tallies([_bitwise(codes, places, variables, {})]) == expected
    if codes.states.sum() < 100:
        assert tallies(PairCounter(codes, np.arange(7)).count(places, variables)) == expected


@pytest.mark.parametrize("states", [(2, 5, 1, 3, 4), (60, 1, 50, 2, 3), (1, 1, 1, 1, 2)])
def test_pairs_are_counted_over_several_blocks_by_bits_or_in_floating_point(states):
    table = random_table(np.random.default_rng(6), 9001, states)
    variables = np.array([(*pair, 4) for pair in itertools.combinations(range(4), 2)])
    values, expected = table.codes(table.names), Counter()
    for place, subset in enumerate(variables):
        expected.update((place, n) for n in Counter(map(tuple, values[:, subset])).values())
    counter = PairCounter(Codes.of(table), np.arange(5))
    assert tallies(counter.count(np.arange(len(variables)), variables)) == expected


@pytest.mark.parametrize("heavy", [None, 1, 2**30 + 1])
def test_a_batch_scores_as_its_families_do_alone(heavy, monkeypatch):
    rng = np.random.default_rng(1)
    table = random_table(rng, 5000, rng.integers(2, 5, 18))
    if heavy:
        table = replace(table, counts=rng.integers(0, 3, 5000) * heavy + 1)
    families, runs, count = families_of(table.names, 3), [], PairCounter.count
    monkeypatch.setattr(
        pair_counting.PairCounter, "count", lambda *given: runs.append(1) or count(*given)
    )
    together = Scorer(table).families(families)
    assert runs, "the matrix products were not exercised"
    for place in rng.choice(len(families), 60):
        alone = Scorer(table).families([families[place]])[0]
        assert together[place] == pytest.approx(alone, rel=1e-12)


def test_many_families_with_merged_rows():
    table = random_table(np.random.default_rng(2), 400, [2] * 8)
    families = families_of(table.names, 7)
    scores = Scorer(table, DirichletPrior(3)).families(families)
    expected = [urn(table, *family, 3) for family in families[::97]]
    assert scores[::97] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("prior", [DirichletPrior(2.5), DirichletPrior(local="k2")])
def test_the_probabilities_of_all_data_sets_sum_to_one(prior):
    def probability(rows):
        a, b = np.array(rows).T
        table = Table({"A": Categorical(a, ("x", "y")), "B": Categorical(b, ("p", "q", "r"))})
        return math.exp(Scorer(table, prior).families([("A", ()), ("B", ("A",))]).sum())

    cells = list(itertools.product(range(2), range(3)))
    assert sum(map(probability, itertools.product(cells, repeat=3))) == pytest.approx(1)
