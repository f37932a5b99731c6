"""Objects and files of other libraries. These tests need the `peers` extra."""

import pytest

from bnppl import DAG, DiscreteNetwork, read_dag, read_network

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
