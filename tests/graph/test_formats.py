import gzip
import subprocess
import sys

import networkx as nx
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnppl import DAG, InputError, read_dag, read_network
from bnppl.io.graphs.read import read_dag_with_notes
from tests.graph.strategies import AWKWARD, dags, damaged, names
from tests.support import run, run_json, shared

EXPECTED = DAG.parse("[A][B|A][C|A:B][D]")
BIF = """// made up
network "x" { property software = {a; b}; }
variable A { type discrete[2] {y, n}; } variable B { type discrete[1] {y}; }
variable C { type discrete[1] {y}; } variable D { type discrete[1] {y}; }
probability (A) { table .5 .5; } probability (B | A) { default 1; }
probability (C | A, B) { default 1; } probability (D) { table 1; }
"""
FORMATS = {
    "model string": "# a comment\n[A] [B | A]\n[C|A : B][D]\n",
    "printed by R": '[1] "[A][B|A][C|A:B][D]"',
    "arcs": "from,to\nA,B\nA,C\nB,C\nD,\n",
    "no header": "A\tB\nA\tC\nB\tC\nD\n",
    "spaces": "A  B\nA C\n B C\nD\n",
    "columns swapped": "Child node;Parent node\nB;A\nC;A\nC;B\nD;\n",
    "write.csv": '"","from","to"\n"1","A","B"\n"2","A","C"\n"3","B","C"\n"4","D",""\n',
    "write.table": '"from" "to"\n"1" "A" "B"\n"2" "A" "C"\n"3" "B" "C"\n"4" "D" ""\n',
    "title": "sep=;\nMy network;\n\nFROM ; TO;\nA; B;\n;;\nA;C;\nFROM;TO;\nB;C;\nD;;\n",
    "weights": "source,target,weight\nA,B,0.5\nA,C,2\nB,C,-1\nD,,\n",
    "marks": "A,-->,B\nC,<--,A\nB,-->,C\nD\n",
    "arrows": 'A -> B -> C  # a chain\nC <- "A"; D',
    "matrix": "A,B,C,D\n0,1,1,0\n0,0,1,0\n0,0,0,0\n0,0,0,0\n",
    "matrix by label": ",A,B,C,D\nD,0,0,0,0\nB,0,0,1,0\nA,0,1,1,0\nC,0,0,0,0\n",
    "R matrix": "  A B C D\nA 0 1 1 0\nB 0 0 1 0\nC 0 0 0 0\nD 0 0 0 0\n",
    "weighted matrix": "Title\nx;A;B;C;D\nA;;0,5;-2;\nB;;;TRUE;\nC;;;;\nD;;;;\n",
    "dot": '/* c */ strict digraph "g" { rankdir=LR; node [shape=box]\n A:n -> {B; "C"} [w=1.5]'
    " subgraph cluster { C -> B [dir=back] } D [label=<<b>d</b>>]; C -> D [style=invis] }",
    "dot lists": "digraph { A, B -> C; A -> B, C; D }",
    "numbered dot": "digraph { 0 [label=A]; 1 [label=B]; 2 [label=C]; 3 [label=D];"
    " edge [dir=both, arrowtail=none]; 0 -> 1 -> 2; 0 -> 2 }",
    "dagitty": 'dag {\nbb="0,0,1,1"\nA [exposure,pos="-2.2,1.6"]\nD\nC <- A -> B\nB -> C\n}',
    "tetrad": "Graph Nodes:\nA;B;C;D\n\nGraph Edges:\n1. A --> B dd nl\n2. C <-- A\n"
    "3. B --> C [B --> C]:0.9;[no edge]:0.1;\n\nGraph Attributes:\nScore: -1.5\n",
    "bif": BIF,
    "json": '{"nodes": ["D"], "arcs": [["A", "B"], ["A", "C"], {"from": "B", "to": "C"}]}',
    "saved result": '{"best": {"dag": "[A][B|A][C|A:B][D]"}, "arcs": []}',
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_dag(name, tmp_path):
    assert read_dag(FORMATS[name]) == EXPECTED
    windows = FORMATS[name].replace("\n", "\r\n")
    for content in (
        windows.encode("utf-8-sig"),
        windows.encode("utf-16"),
        gzip.compress(windows.encode()),
    ):
        (tmp_path / "graph").write_bytes(content)
        assert read_dag(tmp_path / "graph") == EXPECTED


def test_objects(tmp_path):
    graph = EXPECTED.to_networkx()
    assert read_dag(graph) == read_dag(nx.to_pandas_adjacency(graph)) == EXPECTED
    assert read_dag(nx.to_pandas_adjacency(graph).iloc[::-1].astype(bool)) == EXPECTED
    assert read_dag({"B": "A", "C": {"A", "B"}, "D": []}) == EXPECTED
    connected = DAG.from_arcs(EXPECTED.arcs)
    assert read_dag(nx.to_pandas_edgelist(graph)) == read_dag(EXPECTED.arcs) == connected
    assert read_dag(pd.DataFrame(EXPECTED.arcs)) == connected
    assert read_dag(nx.DiGraph([(0, 1)])) == DAG.parse("[0][1|0]")
    book = openpyxl.Workbook()
    for row in [(), (None, "from", "to"), *((None, *arc) for arc in EXPECTED.arcs)]:
        book.active.append(row)
    book.save(tmp_path / "arcs.xlsx")
    assert read_dag(tmp_path / "arcs.xlsx") == connected


def test_slips_in_an_arc_list_are_mended_or_noted():
    dag, notes = read_dag_with_notes("from,to\nA,caf\u00e9\ncafe\u0301,B\nb,\n")
    assert dag == DAG.parse("[A][café|A][B|café][b]")
    assert "only one name" in notes[0]
    assert "separate nodes: 'B', 'b'" in notes[1]


def test_an_object_that_only_yields_pairs_is_not_taken_for_arcs():
    class Numbered:
        def __iter__(self):
            yield from enumerate("AB")

    with pytest.raises(InputError, match="got Numbered"):
        read_dag(Numbered())


def test_nodes_may_be_named_like_a_header():
    assert read_dag("parent,child\nchild,school\n") == DAG.parse("[child|parent][school|child]")
    assert read_dag("1,2\n2,3\n3,4\n").arcs == (("1", "2"), ("2", "3"), ("3", "4"))


@settings(max_examples=150)
@given(dags(4, names))
def test_any_name_survives_a_round_trip(dag):
    for text in (str(dag), dag.to_dot()):
        again = read_dag(text)
        assert (again, again.nodes) == (dag, dag.nodes)


@pytest.mark.parametrize("suffix", [".txt", ".dot"])
def test_saved_files_read_back(suffix, tmp_path):
    dag = DAG({name: AWKWARD[:place][-2:] for place, name in enumerate(AWKWARD)})
    dag.save(tmp_path / f"dag{suffix}")
    assert read_dag(tmp_path / f"dag{suffix}") == dag


@given(dags(7))
def test_a_cpdag_is_extended_to_a_member_of_its_class(dag):
    pattern = dag.cpdag()
    both_ways = [*pattern.arcs, *pattern.edges, *(edge[::-1] for edge in pattern.edges)]
    matrix = pd.DataFrame(0, dag.nodes, dag.nodes)
    for tail, head in both_ways:
        matrix.loc[tail, head] = 1
    for source in (pattern, pattern.to_dot(), matrix):
        member, notes = read_dag_with_notes(source)
        assert member.equivalent(dag)
        assert any("undirected edge" in note for note in notes) == bool(pattern.edges)


def test_an_undirected_edge_points_away_from_a_categorical_node():
    for kind in "AC":
        dag = read_dag_with_notes("A -- B -- C", categorical={kind})[0]
        assert dag.parents(kind) == ()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("[A|B][B|A]", "cycle: A → B → A"),
        ("[A|A]", "cycle: A → A"),
        ("[A][B|A", "needs ']' at character 8"),
        ("[A][B|]", "needs a name"),
        ("[A]B", "needs '\\['"),
        ("[A][A|B]", "'A' twice"),
        ("[A][B][C|A,B]", "with colons"),
        ("absent.csv", "neither a file"),
        ("", "neither a file"),
        ("from,to\n", "no nodes"),
        ("from,to\nA,B,C\n", "longer than the header"),
        ("from,to,strength\nA,B,1\nB,A,0\n", "arc strengths"),
        ("from,to\nA,B\nB,A\n", "cycle: A → B → A"),
        ("from,to,kept\nA,B,1\nB,C,0\n", "'kept' looks like arc strengths or flags"),
        ("from,to\nA,B\nSource: a survey\n", "in line 3 is not a node's name"),
        ("A -> B\nB -> C, D\n", "line 2, 'D' stands beside a comma"),
        ("[('A', 'B'), ('B',", "must be whole"),
        ("some\nwords\n", "Found no graph"),
        ("0,1,0\n0,0,1\n0,0,0\n", "names in its header"),
        (",A,B\nA,0,1\nC,0,0\n", "see 'B', 'C'"),
        (",A,B\nA,0,2\nB,3,0\n", "both directions"),
        ("graph { A -- B -- C -- D -- A }", "cannot be directed"),
        ("dag { A <-> B }", "hidden common cause"),
        ("digraph { A -> B [dir=both] }", "hidden common cause"),
        ("digraph {\n A -> \n}", "Line 3"),
        ("digraph { A } digraph { B }", "end of the file"),
        ("digraph " + "{" * 5000, "nested at most 100"),
        ('{"arcs":' + "[" * 100_000, "nested too deeply"),
        ("Graph Nodes:\nA;B\nGraph Edges:\n1. A o-> B", "hidden common cause"),
        ("Graph Nodes:\nA;B\nGraph Edges:\n1. A --> C", "A --> C"),
        ("A -> ", "each side"),
        (BIF[:-60], "cut short"),
        ([("A", "B", "C")], "pair"),
        (["AB"], "pair"),
        ([(None, "A")], "got None"),
        (3, "got int"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_graphs_are_named(source, message):
    with pytest.raises(InputError, match=message):
        read_dag(source)


@settings(max_examples=800)
@given(st.one_of(damaged(list(FORMATS.values())), st.text()))
def test_fuzzed_text_gives_a_dag_or_a_message(text):
    try:
        dag = read_dag(text + "\n")
    except InputError:
        return
    assert DAG.parse(str(dag)) == dag


def test_a_latent_node_of_tetrad_loses_its_parentheses():
    text = "Graph Nodes:\n(U);a;(b)\n\nGraph Edges:\n1. U --> a\n2. U --> (b)\n"
    assert read_dag(text) == DAG.parse("[U][a|U][(b)|U]")


@pytest.mark.parametrize("read", [read_dag, read_network])
def test_a_file_that_unpacks_past_the_limit_is_refused(read, tmp_path):
    (tmp_path / "graph.gz").write_bytes(gzip.compress(b"A -> B\n" * 3_000_000, 1))
    with pytest.raises(InputError, match="20 MB"):
        read(tmp_path / "graph.gz")


def test_only_json_and_networks_may_be_long():
    padding = " " * 2_000_000
    assert read_dag(FORMATS["json"] + padding) == read_dag(BIF + padding) == EXPECTED
    with pytest.raises(InputError, match="at most 2,000,000 characters"):
        read_dag(FORMATS["dot"] + padding)


def test_a_workbook_is_no_network(tmp_path):
    openpyxl.Workbook().save(tmp_path / "network.xlsx")
    with pytest.raises(InputError, match="must be text"):
        read_network(tmp_path / "network.xlsx")


def test_the_rows_of_a_matrix_of_numbered_nodes_are_matched_by_number():
    matrix = nx.to_pandas_adjacency(nx.DiGraph([(0, 1), (2, 1)]))
    assert read_dag(matrix.iloc[[1, 0, 2]]) == read_dag(matrix) == DAG.parse("[0][2][1|0:2]")


def test_the_command_names_the_file_and_passes_on_notes(tmp_path):
    (tmp_path / "g.dot").write_text("graph { ALG -- ANL }")
    result = run_json("score", "example:marks", "--dag", tmp_path / "g.dot")
    assert any("Directed 1 undirected edge" in note for note in result["notes"])
    (tmp_path / "g.dot").write_text("graph { ALG -- }")
    failed = run("score", "example:marks", "--dag", tmp_path / "g.dot")
    assert failed.exit_code == 2
    assert "g.dot: Line 1" in failed.stderr
    (tmp_path / "g.dot").write_text("digraph { ALG -> ANL -> ALG }")
    with pytest.raises(InputError, match="dot: The graph has a cycle"):
        read_dag(tmp_path / "g.dot")


def test_a_model_string_loads_no_other_parser():
    code = "import sys, bnppl; bnppl.score('example:marks', '[ALG]'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"networkx", "pandas", "bnppl.io.graphs.dot", "bnppl.io.graphs.bif"} & set(loaded)


@pytest.mark.parametrize(
    ("path", "nodes", "arcs"),
    [
        ("networks/alarm.bif", 37, 46),
        ("networks/ecoli70.json", 46, 70),
        ("real/sachs_dag17.csv", 11, 17),
    ],
)
def test_published_networks(path, nodes, arcs):
    dag = read_dag(shared("data") / path)
    assert (len(dag.nodes), len(dag.arcs)) == (nodes, arcs)
