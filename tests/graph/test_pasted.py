"""Graphs as other tools print them."""

import pytest

import bnppl
from bnppl.core.errors import InputError

BNLEARN = "\n  Random/Generated Bayesian network\n\n  model:\n   {}\n  nodes:     3 \n  arcs: 2 \n"


@pytest.mark.parametrize(
    "text",
    [
        BNLEARN.format("[A][B|A]\n   [C|B] "),
        '     from to \n[1,] "A"  "B"\n[2,] "B"  "C"\n',
        '"","v","w","e","x","y"\n"1","A","B","->",NA,NA\n"2","B","C","->",NA,NA\n',
        "g <- dagitty('dag {\nA -> B\nC <- B\n}')\n",
        "A B {}\nB C {'weight': 0.5, 'color': 'red'}\n",
    ],
)
def test_a_pasted_chain(text):
    assert bnppl.read_dag(text) == bnppl.DAG.parse("[A][B|A][C|B]")


def test_bnlearn_prints_no_arcs_for_a_partly_directed_graph():
    with pytest.raises(InputError, match="Give a model string"):
        bnppl.read_dag(BNLEARN.format("[partially directed graph]"))
