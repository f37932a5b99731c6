"""Objects and files of other libraries. These tests need the `peers` extra."""

import itertools

import numpy as np
import pandas as pd
import pytest

from bnppl import DAG, DiscreteNetwork, InputError, read_dag, read_network

NETWORK = DiscreteNetwork(
    "[A][B][C|B:A][D|A]",
    {"A": ["y", "n"], "B": ["low", "mid", "high"], "C": ["y", "n"], "D": ["y", "n"]},
    {
        "A": [0.3, 0.7],
        "B": [0.2, 0.3, 0.5],
        "C": [[k / 10, 1 - k / 10] for k in range(1, 7)],
        "D": [[0.9, 0.1], [0.2, 0.8]],
    },
)
CELL = {"A": "n", "B": "mid", "C": "y", "D": "y"}


def test_pgmpy(tmp_path):
    readwrite = pytest.importorskip("pgmpy.readwrite", reason="needs the peers extra")
    model = readwrite.BIFReader(string=NETWORK.to_bif()).get_model()
    (tmp_path / "theirs.bif").write_text(str(readwrite.BIFWriter(model)))
    for source in (model, tmp_path / "theirs.bif"):
        assert read_dag(source) == NETWORK.dag
        assert read_network(source).probability(CELL) == pytest.approx(0.7 * 0.3 * 0.4 * 0.2)
    assert read_dag(model.to_dagitty()) == NETWORK.dag
    assert read_dag(model.to_pdag()).equivalent(NETWORK.dag)


def test_pyagrum(tmp_path):
    gum = pytest.importorskip("pyagrum", reason="needs the peers extra")
    NETWORK.save(tmp_path / "ours.bif")
    model = gum.loadBN(str(tmp_path / "ours.bif"))
    gum.saveBN(model, str(tmp_path / "theirs.bif"))
    assert read_dag(model) == read_dag(model.toDot()) == DAG.parse("[A][B][C|B:A][D|A]")
    found = read_network(tmp_path / "theirs.bif").probability(CELL)
    assert found == pytest.approx(0.7 * 0.3 * 0.4 * 0.2)


def assert_same(found):
    assert (found.dag, found.states) == (NETWORK.dag, NETWORK.states)
    for labels in itertools.product(*NETWORK.states.values()):
        cell = dict(zip(NETWORK.states, labels, strict=True))
        assert found.probability(cell) == pytest.approx(NETWORK.probability(cell))


@pytest.mark.parametrize("kind", ["NET", "XDSL", "XMLBIF"])
def test_the_files_of_pgmpy_and_pyagrum(kind, tmp_path):
    readwrite = pytest.importorskip("pgmpy.readwrite", reason="needs the peers extra")
    gum = pytest.importorskip("pyagrum", reason="needs the peers extra")
    NETWORK.save(ours := tmp_path / "ours.bifxml")
    theirs = str(tmp_path / f"theirs.{kind.lower().replace('xmlbif', 'bifxml')}")
    getattr(readwrite, f"{kind}Writer")(readwrite.XMLBIFReader(str(ours)).get_model()).write(theirs)
    assert_same(read_network(theirs))
    gum.saveBN(gum.loadBN(str(ours)), theirs)
    assert_same(read_network(theirs))


def test_both_open_any_labels(tmp_path):
    readwrite = pytest.importorskip("pgmpy.readwrite", reason="needs the peers extra")
    gum = pytest.importorskip("pyagrum", reason="needs the peers extra")
    labels, path = (
        ["<140", "0.5", "(1, 2]", "a  b", "a b", "\"é\" & '|'"],
        str(tmp_path / "n.bifxml"),
    )
    DiscreteNetwork({"x <1>": []}, {"x <1>": labels}, {"x <1>": [1 / 6] * 6}).save(path)
    assert readwrite.XMLBIFReader(path).get_model().states["x <1>"] == labels
    model = gum.loadBN(path)
    assert list(model.variable("x <1>").labels()) == labels


def test_pgmpys_partial_graphs():
    base = pytest.importorskip("pgmpy.base", reason="needs the peers extra")
    collider = DAG.parse("[A][C][B|A:C]")
    changed = base.PDAG([("A", "B"), ("A", "C")])
    changed.add_edges_from([("C", "B")])
    changed.remove_edge("A", "C")
    assert (
        read_dag(changed)
        == read_dag(base.MAG([("B", "A", ">", "-"), ("C", "B", "-", ">")]))
        == collider
    )
    for graph in (base.MAG([("A", "B", ">", ">")]), base.ADMG(bidirected_ebunch=[("A", "B")])):
        with pytest.raises(InputError, match="hidden common cause"):
            read_dag(graph)


def test_causal_learn():
    search = pytest.importorskip(
        "causallearn.search.ConstraintBased.PC", reason="needs the peers extra"
    )
    rng = np.random.default_rng(0)
    a, c, noise = rng.normal(size=(3, 500))
    found = search.pc(np.c_[a, a + c + noise, c], 1e-6, node_names=list("ABC"), show_progress=False)
    matrix = pd.DataFrame(found.G.graph, columns=list("ABC"))
    for source in (found, found.G, {"G": found.G}, str(found.G), matrix):
        assert read_dag(source) == DAG.parse("[A][C][B|A:C]")
