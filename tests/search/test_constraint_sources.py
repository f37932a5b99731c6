"""Constraints and beliefs are read like any other graph."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl import DAG, InputError
from bnppl.io.graphs.constraints import read_arcs
from bnppl.io.graphs.read import read_beliefs
from bnppl.search.constraints import read_constraints
from tests.graph.test_formats import EXPECTED, FORMATS
from tests.search.brute import BRUTE_MODEL, chain_data
from tests.support import run_json

NAMES = tuple("ABCD")
TABLE = bnppl.read_table(chain_data(60, 4))
CYCLES = [("A", "B"), ("B", "A"), ("B", "C"), ("C", "A")]
DIGRAPH = nx.DiGraph(CYCLES)


def arcs_of(source, names=NAMES):
    return set(read_arcs(source, names, "`forbid`")[0])


@pytest.mark.parametrize("form", FORMATS)
def test_a_constraint_takes_every_format_of_a_dag(form, tmp_path):
    (tmp_path / "graph").write_text(FORMATS[form], "utf-8")
    assert arcs_of(FORMATS[form]) == arcs_of([tmp_path / "graph"]) == set(EXPECTED.arcs)


@pytest.mark.parametrize(
    "source",
    [
        "A--B,B->C->A",
        "a — b; B → C → A",
        ["A<-B, A->B", "[C|B][A|C]", ""],
        ["A--B", ("B", "C"), DAG.parse("[A|C]")],
        '"","from","to"\n"1","A","B"\n"2","B","A"\n"3","B","C"\n"4","C","A"\n',
        "from,to,reason\nA,B,time\nB,A,design\nB,C,\nC,A,time\n",
        "digraph { A -> B [dir=none]; B -> C -> A }",
        set(CYCLES),
        DIGRAPH,
        DIGRAPH.edges,
        np.array(CYCLES),
        pd.DataFrame(CYCLES),
        pd.DataFrame(CYCLES, columns=["from", "to"])[["to", "from"]],
        nx.to_pandas_adjacency(DIGRAPH),
        pd.MultiIndex.from_tuples(CYCLES),
        pd.Index(["A--B", "B->C", "C->A"]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_a_constraint_may_have_cycles_and_both_directions(source):
    assert set(read_constraints(TABLE, forbid=source).stated["forbid"]) == set(CYCLES)
    assert set(read_constraints(TABLE, allow=source).stated["allow"]) == set(CYCLES)


@pytest.mark.parametrize("name", ["a,b", "c->d", "x--y", "item #1", "# visits", "a; b", '5" nail'])
def test_a_column_needs_no_quotes(name):
    names = ("A", "B", name)
    expected = {("A", name), (name, "B")}
    assert arcs_of(f"A->{name}, {name}->B", names) == expected
    assert arcs_of(f"A -> {name}  # a comment\n{name} -> B\n", names) == expected


def test_a_row_that_starts_with_a_column_is_no_comment():
    assert arcs_of("from,to\n# a comment\n# visits,A\n", ("A", "# visits")) == {("# visits", "A")}


def test_names_and_tiers_may_be_arrays():
    stated = read_constraints(
        TABLE, roots=pd.Index(["A", "B"]), tiers=np.array([["A", "B"], ["C", "D"]])
    ).stated
    assert (stated["roots"], stated["tiers"]) == (("A", "B"), (("A", "B"), ("C", "D")))


def test_a_blacklist_from_r_rules_out_its_arcs_and_a_matrix_says_how_it_was_read(tmp_path):
    (tmp_path / "blacklist.csv").write_text('"","from","to"\n"1","ANL","ALG"\n"2","STAT","ALG"\n')
    (tmp_path / "matrix.csv").write_text(",ALG,ANL,STAT\nALG,0,0,0\nANL,1,0,0\nSTAT,1,0,0\n")
    command = ["structures", "example:marks", "--columns", "ALG,ANL,STAT", "--forbid"]
    typed = run_json(*command, "ANL->ALG,STAT->ALG")
    listed, matrix = (run_json(*command, tmp_path / n) for n in ("blacklist.csv", "matrix.csv"))
    assert typed["arcs"] == listed["arcs"] == matrix["arcs"]
    assert any("from row to column, as in ANL → ALG" in note for note in matrix["notes"])


def test_only_a_required_arc_must_join_columns_in_use():
    table = TABLE.select(["A", "B"])
    stated = read_constraints(table, forbid="B->A,C->A", require="[B|A][C]", whole=TABLE).stated
    assert (stated["forbid"], stated["require"]) == ((("B", "A"),), (("A", "B"),))
    with pytest.raises(InputError, match="`require` names 'C'"):
        read_constraints(table, require="C->A", whole=TABLE)


def test_a_column_that_the_dag_spells_in_another_case_is_still_constrained():
    stated = read_constraints(TABLE.matched("ab"), forbid="A->B", whole=TABLE).stated
    assert stated["forbid"] == (("a", "b"),)


@pytest.mark.parametrize("allow", [[], "", "from,to\n", pd.DataFrame(columns=["from", "to"])])
@pytest.mark.parametrize("analysis", [bnppl.structures, bnppl.report])
def test_an_empty_list_of_allowed_arcs_does_not_allow_all(analysis, allow):
    with pytest.raises(InputError, match="`allow` lists no arc"):
        analysis(TABLE, allow=allow, **BRUTE_MODEL)


def test_an_iterator_constrains_every_part_of_a_report():
    report = bnppl.report("example:marks", forbid=zip(["ANL"], ["ALG"], strict=True), quick=True)
    barred = [(arc.tail, arc.head) for arc in report.structures.arcs if not arc.allowed]
    assert barred == [("ANL", "ALG")]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("A->B,C", "beside a comma"),
        ("A->B\nC-D\n", "'C-D', which is not a variable"),
        ("A->B, #C->D", "not a node's name"),
        ("A<->B", "hidden common cause"),
        ("absent.csv", "In `forbid`: 'absent.csv' is neither a file"),
        ("from,to,strength\nA,B,0.9\nB,A,0.1\n", "arc strengths"),
        (np.eye(4), "as a DataFrame"),
        (3, "got int"),
    ],
)
def test_a_doubtful_constraint_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        arcs_of(source)


@pytest.mark.parametrize(
    "text",
    [
        "A,B,0.9\nB,A,0.25\n",
        "# elicited\nprobability;to;from\n0,9;B;A\n0,25;A;B\n",
        '"","from","to","p"\n"1","A","B",0.9\n"2","B","A",0.25\n',
    ],
)
def test_beliefs_are_an_arc_list_with_a_probability(text, tmp_path):
    (path := tmp_path / "beliefs.csv").write_text(text)
    prior = bnppl.StructurePrior(beliefs=read_beliefs(path)).resolve(NAMES)
    assert prior.log_odds[[0, 1], [1, 0]] == pytest.approx([math.log(9), -math.log(3)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to\nA,B\n", "must hold from, to, probability"),
        ("A,B,likely\n", "one holds 'A', 'B', 'likely'"),
        ("A,B,0.9\nA,B,0.8\n", "Two rows give A → B"),
        ("A,B,0.9,0.8\n", "longer than the header"),
    ],
)
def test_bad_beliefs_are_refused(text, message, tmp_path):
    (path := tmp_path / "beliefs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_beliefs(path)
