"""Networks of Hugin, GeNIe and Weka, and text that only resembles a list of arcs."""

import contextlib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from bnppl import DAG, DiscreteNetwork, InputError, read_dag, read_network, score
from bnppl.io.graphs.formats import parse_network
from bnppl.io.graphs.read import read_dag_with_notes
from bnppl.io.networks import read_bif, read_tables
from tests.graph.strategies import damaged
from tests.support import run_json, shared

COLLIDER = DAG.parse("[A][C][B|A:C]")
ROWS = [[k / 10, 1 - k / 10] for k in range(1, 7)]
NETWORK = DiscreteNetwork(
    COLLIDER,
    {"A": ["y", "n"], "C": ["lo", "mid", "hi"], "B": ["on", "off"]},
    {"A": [0.25, 0.75], "C": [0, 1, 0], "B": ROWS},
)
NET = """% Hugin keeps weights
net { HR_Desc = "a { b ; % c"; node_size = (80 40); }
node A { label = "first"; states = ("y" "n"); }
discrete node C { states = (lo mid hi); }
node B { states = ("on" "off"); }
potential (A) { data = (1 3); }
potential (C |) { data = (0 1 0); }
potential (B | A C) { data = (((1 9) % A=y C=lo
 (2 8) (3 7)) ((.4 .6) (.5 .5) (6e-1 .4))); experience = ((1 1 1) (1 1 1)); }
"""
XDSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<smile version="1.0" id="n"><nodes>
<cpt id="A"><state id="y"/><state id="n"/><probabilities>.25 .75</probabilities></cpt>
<deterministic id="C"><state id="lo"/><state id="mid"/><state id="hi"/>
<resultingstates>mid</resultingstates></deterministic>
<cpt id="B"><state id="on"/><state id="off"/><parents>A C</parents>
<probabilities>.1 .9 .2 .8 .3 .7 .4 .6 .5 .5 .6 .4</probabilities></cpt>
</nodes></smile>"""
NETWORKS = {
    "net": NET,
    "net class": "class n { inputs = ();\n" + NET.split("\n", 2)[2] + "}",
    "xdsl": XDSL,
    "pyAgrum's xdsl": XDSL.replace("A C<", "C A<").replace(
        "</smile>", '<extensions><genie app="aGrUM 3.3.1"/></extensions></smile>'
    ),
    "xmlbif": NETWORK.to_xmlbif(),
}


@pytest.mark.parametrize("form", NETWORKS)
def test_a_network_is_a_structure_and_a_prior(form, tmp_path):
    (path := tmp_path / "network").write_text(NETWORKS[form], "utf-16")
    found = read_network(path)
    assert (read_dag(path), found.states) == (COLLIDER, NETWORK.states)
    assert bool(found.notes) == ("pyAgrum" in form)
    for node, table in NETWORK.tables.items():
        assert found.tables[node] == pytest.approx(table)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NET.replace("data = (1 3);", ""), "only serve as a structure"),
        (NET.replace("(1 3)", "normal(0, 1)"), "not 2 numbers"),
        (NET.replace("(1 3)", "(0 0)"), "all 0"),
        (XDSL.replace("cpt", "noisymax"), "only serve as a structure"),
        (XDSL.replace(".25 .75", ".25 .25"), "sum to 1"),
    ],
)
def test_some_networks_are_only_structures(text, cause, tmp_path):
    (path := tmp_path / "network").write_text(text)
    assert read_dag(path) == COLLIDER
    with pytest.raises(InputError, match=cause):
        read_network(path)


@settings(max_examples=400)
@given(damaged(list(NETWORKS.values())))
def test_fuzzed_networks(text):
    with contextlib.suppress(InputError):
        if (parsed := parse_network(text)) is not None:
            tables = DiscreteNetwork(*read_tables(parsed)).tables.values()
            assert all(np.allclose(table.sum(-1), 1) for table in tables)


def test_awkward_labels_read_back(tmp_path):
    labels = ("<140", "0.5", "(1, 2]", "a  & b", "é", "a//b", "c/*d")
    network = DiscreteNetwork({"x y": []}, {"x y": labels}, {"x y": np.full(7, 1 / 7)})
    for name, start in (("n.bifxml", "<?xml"), ("n.bif", "network")):
        network.save(tmp_path / name)
        assert (tmp_path / name).read_text("utf-8").startswith(start)
        assert read_network(tmp_path / name).states == network.states
    unquoted = network.to_bif().replace('"a//b"', "a//b").replace('"c/*d"', "c/*d")
    assert read_bif(unquoted)[1] == network.states
    with pytest.raises(InputError, match="cannot hold"):
        DiscreteNetwork("[x]", {"x": ["\x01"]}, {"x": [1]}).to_xmlbif()


def test_a_comment_ends_a_label():
    text = "variable x { type discrete[2] { a/*1*/, b// 2\n }; } probability (x) { table .5 .5; }"
    assert read_bif(text)[1] == {"x": ("a", "b")}


GRAPHS = {
    "gml": "\n".join(nx.generate_gml(COLLIDER.to_networkx())),
    "igraph's gml": 'Creator "igraph"\nVersion 1\ngraph\n[\n directed 1 node [ id 0 name "A" ] '
    'node [ id 1 name "B" ] node [ id 2 name "C" ] edge [ source 0 target 1 ] '
    "edge [ source 2 target 1 ] ]",
    "pairs": "[('A', 'B'), ('C', 'B')]",
    "set of pairs": '{("A", "B"), ("C", "B")}',
    "markdown": "| from | to |\n|---|:--|\n| A | B |\n| C | B |",
    "causal-learn": ",A,B,C\nA,0,-1,0\nB,1,0,1\nC,0,-1,0\n",
    "weight 0": "source,target,weight\nA,B,1\nA,C,0.0\nC,B,-2\n",
}


@pytest.mark.parametrize("form", GRAPHS)
def test_other_spellings_of_the_collider(form):
    assert read_dag(GRAPHS[form] + "\n") == COLLIDER


@settings(max_examples=200)
@given(damaged(list(GRAPHS.values())))
def test_fuzzed_graphs(text):
    with contextlib.suppress(InputError):
        dag = read_dag(text + "\n")
        assert DAG.parse(str(dag)) == dag


def test_a_column_is_a_name_however_odd():
    table = {"1. age": ["a", "b"], "Q2: mood": ["x", "y"]}
    assert score(table, "1. age -> Q2: mood").dag.arcs == (("1. age", "Q2: mood"),)


def test_zeros_hyphens_and_edge_marks():
    assert "0 is no arc: A → C" in read_dag_with_notes(GRAPHS["weight 0"])[1][0]
    dag, notes = read_dag_with_notes("from,to,strength\nA,B,0\n")
    assert (dag.arcs, "whatever is in 'strength'" in notes[0]) == ((("A", "B"),), True)
    assert read_dag("dag { x-1 -> age-gap--y }").arcs == (("x-1", "age-gap"), ("age-gap", "y"))
    assert "as in B → A" in read_dag_with_notes("B|A\n")[1][0]
    undirected = pd.DataFrame([[0, -1], [-1, 0]], list("AB"), list("AB"))
    assert "1 undirected edge" in read_dag_with_notes(undirected)[1][-1]


@pytest.mark.parametrize(
    "text",
    [
        "X E @0.1,0.2\nY O @0.5,0.6\n\nX Y\n",
        "X E\nY O\nZ 1\n\nX Y\n",
        "net n\n{\n node A { TYPE = CPT; };\n};",
        "// ~->[DNET-1]->~\nbnet n {\n}",
        "BAYES\n2\n2 3\n2\n1 0\n2 0 1\n",
        '*Vertices 2\n1 "A"\n2 "B"\n*Arcs\n1 2\n',
        "%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 2\n",
        "graph TD\n A --> B\n",
        "flowchart LR; A-->B",
        "@startuml\nA --> B\n@enduml\n",
        "1 A\n2 B\n#\n1 2\n",
        "B ~ A\nC ~ B\n",
        "B~A\nC~B\n",
        "y <- a + b\n",
        "A:\n  - B\n",
        "A: B\nB: C\n",
        "{'B': ['A']}",
        "/knowledge\naddtemporal\n1 A\n2 B\n",
        "addtemporal\n1 A\n2 B\n",
        "```\nA -> B\n```\n",
    ],
    ids=lambda value: repr(value)[:24],
)
def test_an_unsupported_format_never_passes_for_an_arc_list(text):
    with pytest.raises(InputError, match="Give a model string"):
        read_dag(text)


def test_the_columns_vouch_for_an_unusual_layout():
    for text in ("C\nA B\n", "A B\n\nA C\n"):
        assert ("A", "B") in read_dag_with_notes(text, columns="ABC")[0].arcs
        with pytest.raises(InputError, match="in line 1 is not a node's name"):
            read_dag(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<graphml><graph/></graphml>\n", "<graphml>"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><BIF/>\n', "entities"),
        ("1. A -> B\n2. B -> C\n", "not a node's name"),
        ("A -> B [weight=2]", "not a node's name"),
        ("A: B, C\nB: C\n", "Give a model string"),
        ("[(A, B), (B, C)]", "in quotes"),
        ("We drew the graph, and then we lost it.\n", "not a node's name"),
        ("begin {\n A B\n}\n", "not a node's name"),
        ("g.add_edge('A', 'B')\n", "not a node's name"),
        ("x <- c('A', 'B')\n", "not a node's name"),
        ("smokes,coughs\n" + "yes,often\nno,seldom\n" * 9, "Is this the data"),
        (",A,B\nA,0,-1\nB,2,0\n", "hidden common cause"),
        (NET.replace("node B", "decision B"), "decision node 'B'"),
        (NET[:-30], "cut short"),
        (XDSL.replace("</smile>", "<dynamic/></smile>"), "dynamic"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_other_text_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_dag(text)


@pytest.mark.parametrize(
    ("path", "nodes", "arcs"),
    [
        ("test1.net", 4, 4),
        ("benefits.xdsl", 14, 24),
        ("dog.bifxml", 5, 4),
        ("Pigs.bif", 441, 592),
    ],
)
def test_published_networks(path, nodes, arcs):
    dag = read_network(shared("data/formats") / path).dag
    assert (len(dag.nodes), len(dag.arcs)) == (nodes, arcs)


def test_a_saved_posterior_serves_as_a_prior_in_either_format(tmp_path):
    command = ["score", "example:coronary", "--dag", "[Smoking][Family|Smoking]"]
    run_json(*command, "--out", tmp_path)
    bif, xml = (
        run_json(*command, "--prior-network", tmp_path / f"posterior.{x}")
        for x in ("bif", "bifxml")
    )
    assert xml["families"] == pytest.approx(bif["families"])
