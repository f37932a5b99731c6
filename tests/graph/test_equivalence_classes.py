import itertools
import math
import random
from collections import Counter, defaultdict

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bnppl import DAG, InputError
from bnppl.graph.dag import all_dags
from bnppl.graph.equivalence import is_covered, v_structures
from tests.graph.strategies import dags
from tests.support import LEVEL


def complete(size):
    return DAG({f"X{i}": [f"X{j}" for j in range(i)] for i in range(size)})


def skeleton(arcs):
    return frozenset(map(frozenset, arcs))


def chordal(size, seed):
    """A random DAG without v-structures, so that all its arcs are reversible."""
    rng, parents = random.Random(seed), {"0": []}
    for node in map(str, range(1, size)):
        host = rng.choice(list(parents))
        parents[node] = [host, *(other for other in parents[host] if rng.random() < 0.7)]
    return DAG(parents)


@pytest.mark.parametrize(
    ("size", "dag_count", "class_count"), [(2, 3, 2), (3, 25, 11), (4, 543, 185), (5, 29281, 8782)]
)
def test_counts_of_dags_and_classes(size, dag_count, class_count):
    classes = defaultdict(list)
    for dag in all_dags("ABCDE"[:size]):
        classes[dag.cpdag()].append(dag)
    assert len({dag for members in classes.values() for dag in members}) == dag_count
    assert sum(map(len, classes.values())) == dag_count
    assert len(classes) == class_count
    assert all(members[0].class_size() == len(members) for members in classes.values())


@pytest.mark.parametrize(
    "targets", [(), [set(), {"A"}], [set(), {"A", "B"}], [{"A", "B"}, {"B", "C"}, {"D"}]]
)
def test_classes_match_the_definition_by_mutilated_graphs(targets):
    classes = defaultdict(set)
    for dag in all_dags("ABCD"):
        cut = (skeleton(arc for arc in dag.arcs if arc[1] not in target) for target in targets)
        classes[skeleton(dag.arcs), frozenset(v_structures(dag)), *cut].add(dag)
    previous = None
    for members in classes.values():
        dag = min(members, key=str)
        assert set(dag.class_members(targets=targets).members) == members
        assert dag.class_size(targets) == len(members)
        assert {member.cpdag(targets) for member in members} == {dag.cpdag(targets)}
        assert set(dag.cpdag(targets).arcs) == set.intersection(*(set(m.arcs) for m in members))
        assert all(dag.equivalent(member, targets) for member in members)
        assert previous is None or not dag.equivalent(previous, targets)
        previous = dag


def test_an_experiment_tells_cause_from_effect():
    forward, backward = DAG.parse("[A][B|A]"), DAG.parse("[B][A|B]")
    assert forward.equivalent(backward)
    assert not forward.equivalent(backward, [(), {"A"}])
    assert forward.equivalent(backward, [(), {"A", "B"}])


@given(dags(5), st.integers(0, 5))
def test_only_legal_mixed_dags_are_members(dag, split):
    categorical = set(dag.order[:split])
    legal = {
        member
        for member in dag.class_members().members
        if all(tail in categorical or head not in categorical for tail, head in member.arcs)
    }
    found = dag.class_members(categorical=categorical)
    assert (set(found.members), found.size) == (legal, len(legal))


@pytest.mark.parametrize("seed", range(12))
def test_counting_matches_listing_on_larger_chordal_graphs(seed):
    found = chordal(9, seed).class_members(limit=100_000)
    assert not found.sampled
    assert len(set(found.members)) == found.size


def test_huge_classes_are_counted_and_sampled():
    assert complete(20).class_size() == math.factorial(20)
    assert DAG({"Y": [f"X{i}" for i in range(64)]}).class_size() == 1
    assert DAG({f"X{i + 1}": [f"X{i}"] for i in range(2999)}).class_size() == 3000
    for dag in (complete(20), chordal(60, 0)):
        found = dag.class_members(limit=20, seed=3)
        assert found.sampled
        assert found.members[0] == dag
        assert len(set(found.members)) == 20
        assert all(map(dag.equivalent, found.members))
        assert found == dag.class_members(limit=20, seed=3) != dag.class_members(limit=20, seed=4)


def test_sampling_is_uniform():
    dag = DAG.parse("[A][B|A][C|A:B][D|B:C][E|B:C:D][F|E][G|F]")
    drawn = Counter(dag.class_members(limit=2, seed=seed).members[1] for seed in range(2000))
    assert set(drawn) == set(dag.class_members().members[1:])
    assert stats.chisquare(list(drawn.values())).pvalue > LEVEL


@given(dags(7), st.integers(0, 99))
def test_covered_reversals_lead_to_the_other_dag(dag, seed):
    goal = dag.class_members(limit=4, seed=seed).members[-1]
    steps = dag.covered_reversals(goal)
    assert len(steps) == len(set(dag.arcs) - set(goal.arcs))
    for arc in steps:
        assert is_covered(dag, arc)
        dag = dag.with_reversed(arc)
    assert dag == goal


@pytest.mark.parametrize(
    ("other", "reason"),
    [("[A][C][B|A:C]", "A → B ← C"), ("[A][B|A][C]", "joins 'B' and 'C'"), ("[A][B|A]", "has 'C'")],
)
def test_inequivalent_dags_have_no_reversals(other, reason):
    with pytest.raises(InputError, match=reason):
        DAG.parse("[A][B|A][C|B]").covered_reversals(DAG.parse(other))


@given(dags(6), st.sets(st.sampled_from("ABCDEF")))
def test_d_separation_matches_networkx(dag, chosen):
    for x, y in itertools.combinations(dag.nodes, 2):
        cut = (chosen & set(dag.nodes)) - {x, y}
        assert dag.d_separated(x, y, cut) == nx.is_d_separator(dag.to_networkx(), x, y, cut)


def test_requests_past_the_limits_are_refused():
    with pytest.raises(InputError, match="100,000 members"):
        complete(12).class_members(limit=10**9)
    with pytest.raises(InputError, match="limit is 6 nodes"):
        all_dags("ABCDEFG")
    with pytest.raises(InputError, match="too intricate"):
        DAG({f"X{i + 2}": [f"X{i}", f"X{i + 1}"] for i in range(1500)}).with_parents(
            "X1", ["X0"]
        ).class_size()
