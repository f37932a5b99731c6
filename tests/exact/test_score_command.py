import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import bnppl
from bnppl.data.table import Table
from tests.exact.oracles import random_table
from tests.support import run, run_json

HEAVY = ("jax", "numpyro", "arviz", "pandas", "matplotlib", "pyarrow.compute", "networkx")


@pytest.mark.parametrize(
    "code",
    [
        "import bnppl",
        "from bnppl.cli.main import cli\n"
        "for example in ('marks', 'coronary'):\n"
        "    assert not cli(['score', 'example:' + example], standalone_mode=False)",
    ],
)
def test_no_heavy_library_is_loaded(code):
    code += f"\nimport sys; print([name for name in {HEAVY} if name in sys.modules])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "[]"


def test_text_and_json():
    result = run_json("score", "example:marks", "--preset", "bnlearn", "--missing", "drop")
    assert result["log_marginal_likelihood"] == pytest.approx(-1807.5603980651274, abs=1e-6)
    assert sum(result["families"].values()) == pytest.approx(result["log_marginal_likelihood"])
    assert (result["schema"], result["rows"]) == ("bnppl.score/1", 88)
    text = run("score", "example:coronary", "--ess", 10).stdout
    assert text.startswith("log marginal likelihood  -6704.912998")


@pytest.mark.parametrize(("example", "file"), [("coronary", "bif"), ("marks", "json")])
def test_out_saves_the_dag_and_the_fitted_network(example, file, tmp_path):
    printed = run_json("score", f"example:{example}", "--out", tmp_path)
    saved = bnppl.load(tmp_path)
    assert saved.to_dict() == printed
    network = bnppl.read_network(tmp_path / f"posterior.{file}")
    assert network.dag == saved.dag
    assert [bnppl.read_dag(tmp_path / name) for name in ("dag.txt", "dag.dot")] == [saved.dag] * 2
    if example == "coronary":
        # 961 of the 1,841 men do not smoke.
        no = network.states["Smoking"].index("no")
        assert network.tables["Smoking"][no] == pytest.approx(961.5 / 1842)


@pytest.mark.parametrize(("states", "continuous"), [([2] * 65, 0), ([2], 1)])
def test_out_says_when_no_format_holds_the_network(states, continuous, tmp_path):
    table = random_table(np.random.default_rng(0), 30, states, continuous)
    table.to_frame().to_csv(tmp_path / "table.csv", index=False)
    dag = bnppl.DAG({table.names[-1]: table.names[:-1]})
    result = run_json(
        "score",
        tmp_path / "table.csv",
        "--dag",
        dag,
        "--out",
        tmp_path / "out",
        "--likelihood",
        "conjugate",
    )
    assert any("No network file" in note for note in result["notes"])
    assert (tmp_path / "out" / "parameters.csv").exists()


def test_a_streamed_table_scores_as_one_in_memory(monkeypatch):
    table = random_table(np.random.default_rng(1), 200, (2, 3, 2), 2, intervened=("d1", "x0"))
    table.columns["x1"].values[:5] = np.nan
    dag = "[d0][d1|d0][x0|d1][x1|x0:d0]"
    expected = bnppl.score(table, dag, likelihood="conjugate")
    monkeypatch.setattr(Table, "on_disk", True)
    streamed = bnppl.score(replace(table), dag, likelihood="conjugate")
    assert streamed.families == pytest.approx(expected.families, abs=1e-8)
    assert (streamed.rows, streamed.notes) == (195, expected.notes)
