import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnppl
from bnppl import DiscreteNetwork, InputError, read_dag, read_network
from bnppl.io import networks
from tests.graph.strategies import dags, damaged, names
from tests.support import shared


def read_gaussian_json(text):
    return bnppl.GaussianNetwork(*networks.read_gaussian_json(text))


def read_bif(text):
    return DiscreteNetwork(*networks.read_bif(text))


START = """network "demo" { property author = "a; b { c"; }
variable Age { type discrete [ 3 ] { <5, 5-12, 12+ }; property position = (1, 2); }
/* a comment; with { marks */
variable Xray { type discrete[2] { Asy/Patch, very clear }; }  // another
variable C { property url = http://example.org; type discrete [2] { "a, b" "(0,5]" }; }
probability ( Age ) { table 0.33, 0.33, 0.33; }
probability ( Xray ) { table 4e-1 .6; }
"""
ROWS = """probability ( C | Xray, Age ) {
  (very clear, 12+) 0.6, 0.4;
  (Asy/Patch, <5) 0.1, 0.9;
  (very clear, <5) 0.4, 0.6;
  (Asy/Patch, 12+) 0.3, 0.7;
  (Asy/Patch, 5-12) 0.2, 0.8;
  (very clear, 5-12) 0.5, 0.5;
}"""
FLAT = 'probability ("C" "Xray" "Age") { table .1 .2 .3 .4 .5 .6 .9 .8 .7 .6 .5 .4; }'
DEFAULT = ROWS.replace("(very clear, 12+)", "default")


@pytest.mark.parametrize("block", [ROWS, FLAT, DEFAULT], ids=["rows", "flat", "default"])
def test_rows_are_matched_by_label(block):
    network = read_bif(START + block)
    assert network.states == {
        "Age": ("<5", "5-12", "12+"),
        "Xray": ("Asy/Patch", "very clear"),
        "C": ("a, b", "(0,5]"),
    }
    assert network.tables["C"][..., 0].ravel() == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    assert network.tables["Age"] == pytest.approx([1 / 3] * 3)
    assert "rounded" in network.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(very clear, <5) 0.4, 0.6;", "", r"'C' in the row \(very clear, <5\)"),
        ("(very clear, <5)", "(very clear, 12+)", "Line 11 .* repeats"),
        ("(very clear, <5)", "(very claer, <5)", "Did you mean 'very clear'"),
        ("(very clear, <5)", "(<5)", "a label for each"),
        ("0.4, 0.6;", "0.4, 0.7;", "Xray = very clear, Age = <5 must"),
        ("0.4, 0.6;", "1.4, -0.4;", "outside"),
        ("0.4, 0.6;", "nan, 0.6;", "outside"),
        ("0.4, 0.6;", "0,4, 0,6;", "needs 2 probabilities and has 4"),
        ("0.4, 0.6;", "0.4, 0.6", "Line 11"),
        ("[ 3 ]", "[ 4 ]", "declares 4 states and lists 3"),
        ("5-12, 12+", "<5, 12+", "lists 2 distinct"),
        ("C | Xray", "C | XRay", "Did you mean 'Xray'"),
        ("variable Xray", "variable Age", "two nodes, for 'Age'"),
        ("( Age )", "( Age | C )", "cycle"),
        ("probability ( Xray ) { table 4e-1 .6; }", "", "no table for 'Xray'"),
        (ROWS, "probability (C | Xray, Age) { table" + " .1 .9" * 6 + "; }", "changes fastest"),
        (ROWS, "probability (C) " + "{" * 9999, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        read_bif((START + ROWS).replace(old, new))


def test_a_default_row_cannot_ask_for_a_huge_table():
    parents = [f"X{i}" for i in range(40)]
    text = "".join(f"variable {n} {{ type discrete [2] {{a, b}}; }}" for n in (*parents, "Y"))
    text += "".join(f"probability ({n}) {{ table .5 .5; }}" for n in parents)
    with pytest.raises(InputError, match="'Y' is too large"):
        read_bif(text + f"probability (Y | {', '.join(parents)}) {{ default .5 .5; }}")


def test_default_rows_cannot_ask_for_many_large_tables():
    parents, children = [f"X{i}" for i in range(22)], ["U", "V", "W"]
    text = "".join(f"variable {n} {{ type discrete [2] {{a, b}}; }}" for n in parents + children)
    text += "".join(f"probability ({n}) {{ table .5 .5; }}" for n in parents)
    for child in children:
        text += f"probability ({child} | {', '.join(parents)}) {{ default .5 .5; }}"
    with pytest.raises(InputError, match="20,000,000 cells in all"):
        read_bif(text)


@settings(max_examples=100)
@given(dags(3, names), st.data())
def test_any_name_and_label_survives_a_round_trip(dag, data):
    labels = st.lists(names, min_size=1, max_size=3, unique=True)
    states = {node: data.draw(labels) for node in dag.nodes}
    rng = np.random.default_rng(0)
    tables = {
        node: rng.dirichlet(np.ones(len(states[node])), [len(states[p]) for p in parents])
        for node, parents in dag.families
    }
    network = DiscreteNetwork(dag, states, tables)
    again = read_bif(network.to_bif())
    assert (again.dag, again.states, read_dag(network.to_bif())) == (dag, network.states, dag)
    for node in dag.nodes:
        assert again.tables[node] == pytest.approx(tables[node], rel=1e-14)


GAUSSIAN = """{"nodes": ["A", "B"], "arcs": [["A", "B"]], "cpds": {
"A": {"coefficients": {"(Intercept)": [1]}, "variance": [2]},
"B": {"coefficients": {"(Intercept)": [0], "A": [3]}, "variance": [1]}}}"""


@settings(max_examples=600)
@given(damaged([START + ROWS, START + FLAT, START + DEFAULT, GAUSSIAN]))
def test_fuzzed_files_give_a_network_or_a_message(text):
    try:
        network = (read_gaussian_json if "cpds" in text else read_bif)(text)
    except InputError:
        return
    assert not network.sample(3).incomplete


@pytest.mark.parametrize("name", ["asia.bif", "alarm.bif", "sachs.bif", "ecoli70.json"])
def test_published_networks_survive_a_round_trip(name, tmp_path):
    network = read_network(shared("data/networks") / name)
    network.save(tmp_path / name)
    assert read_network(tmp_path / name).sample(500).digest() == network.sample(500).digest()
