import itertools
import json
import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnppl
from bnppl.checks.results import Settings
from bnppl.core.records import RECORDS, record_class, record_name
from bnppl.io import storage
from bnppl.io.migration import migrate
from bnppl.io.storage import decode, encode
from bnppl.scoring.results import Score
from tests.support import run, run_json


@pytest.fixture(scope="module")
def score():
    return bnppl.score("example:marks")


@pytest.fixture
def attach(monkeypatch):
    """Give every score these text files as its attachments."""

    def attach(**texts):
        writers = {f"{n}.csv": lambda path, t=t: path.write_text(t) for n, t in texts.items()}
        monkeypatch.setattr(Score, "attachments", lambda self: writers)

    attach()
    return attach


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def through_json(value):
    arrays = {}
    return decode(json.loads(json.dumps(encode(value, arrays), allow_nan=False)), arrays)


keys = st.text() | st.sampled_from(["dict", "record", "array", "float"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | keys,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(keys | st.tuples(keys, keys), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(values)
def test_values_come_back_with_their_types(value):
    assert repr(through_json(value)) == repr(value)


def test_a_dag_keeps_its_order_and_any_names():
    dag = bnppl.DAG({"b|c": ["[x]", "a:"], "a:": [], "[x]": []})
    assert through_json(dag).families == dag.families


def test_arrays_and_numbers_that_json_lacks_are_kept(score, tmp_path):
    draws = np.array([[0.1, np.nan], [-np.inf, 3]], np.float32)
    replace(score, prior={**score.prior, "draws": draws, "floor": -math.inf}).save(tmp_path)
    prior = bnppl.load(tmp_path).prior
    np.testing.assert_array_equal(prior["draws"], draws, strict=True)
    assert prior["floor"] == -math.inf


def test_the_command_saves_what_it_prints(tmp_path):
    printed = run_json("score", "example:coronary", "--out", tmp_path / "a" / "b")
    assert json.loads((tmp_path / "a/b/result.json").read_text("utf-8")) == printed
    assert bnppl.load(tmp_path / "a/b").to_dict() == printed
    assert bnppl.load(str(tmp_path / "a/b/result.json")).to_dict() == printed


def test_a_record_opens_by_its_stable_name_or_its_old_one_and_may_gain_fields():
    fields = {"fields": {"seed": 3}}
    old = {"record": "Settings", "module": "bnppl.checks.settings", **fields}
    assert (
        decode(migrate(old, {}), {})
        == decode({"record": "check.settings", **fields}, {})
        == Settings(seed=3)
    )


@pytest.mark.parametrize("name", RECORDS)
def test_every_listed_record_exists_where_the_list_says(name):
    assert record_name(record_class(name)) == name


@pytest.mark.parametrize(
    ("name", "module"),
    [("Path", "pathlib"), ("Path", "bnppl.io.storage"), ("Output", "bnppl.cli.output")],
)
def test_only_the_librarys_records_are_rebuilt(name, module):
    with pytest.raises(ValueError, match="no record"):
        decode(migrate({"record": name, "module": module, "fields": {}}, {}), {})


def test_what_could_not_be_loaded_is_not_saved(score, tmp_path):
    @dataclass
    class Foreign:
        pass

    for value in (Foreign(), np.array([None]), len):
        with pytest.raises(TypeError, match="cannot hold"):
            replace(score, prior={"x": value}).save(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("manifest.json", lambda b: b.replace(b'"format": 3', b'"format": 4'), "format 4.*Upgrade"),
        ("manifest.json", lambda b: b[:100], "not valid JSON"),
        ("manifest.json", lambda b: b"[]", "damaged"),
        ("manifest.json", lambda b: b.replace(b'"rows": 88', b'"rows": 89'), "manifest.json has"),
        ("manifest.json", None, "no saved result"),
        ("result.json", lambda b: b.replace(b"88", b"89"), "result.json has changed"),
        ("result.json", None, "cannot read result.json"),
        ("arrays.npz", lambda b: b[:-5], "arrays.npz has changed"),
        ("arrays.npz", None, "cannot read arrays.npz"),
    ],
)
def test_newer_and_damaged_results_are_refused(score, tmp_path, name, change, message):
    replace(score, prior={**score.prior, "draws": np.ones(3)}).save(tmp_path)
    path = tmp_path / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.load(tmp_path)


def test_changed_line_endings_are_no_damage(score, tmp_path):
    score.save(tmp_path)
    for path in tmp_path.glob("*.json"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert bnppl.load(tmp_path).families == score.families


def test_a_new_result_replaces_the_old_and_nothing_else(score, tmp_path, attach):
    (tmp_path / "data.csv").write_text("mine")
    attach(stale="old", edited="old")
    score.save(tmp_path)
    (tmp_path / "edited.csv").write_text("my edits")
    attach(data="new", edited="new")
    notes = storage.save(replace(score, rows=1), tmp_path)
    assert {name: text for name, text in contents(tmp_path).items() if name.endswith("csv")} == {
        "data.csv": b"mine",
        "data-2.csv": b"new",
        "edited.csv": b"new",
    }
    assert (tmp_path / "earlier-score" / "edited.csv").read_text() == "my edits"
    assert len(notes) == 2
    assert bnppl.load(tmp_path).rows == 1


def test_an_attachment_named_after_a_column_stays_inside(score, tmp_path, attach):
    attach(**{"../a/b": "x"})
    score.save(tmp_path / "out")
    assert [path.parent.name for path in tmp_path.rglob("*.csv")] == ["out"]


def test_a_failed_save_changes_nothing(score, tmp_path, monkeypatch):
    def full_disk(path):
        raise OSError(28, "No space left on device")

    score.save(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(Score, "attachments", lambda self: {"plot.png": full_disk})
    for directory in (tmp_path, tmp_path / "new"):
        with pytest.raises(bnppl.InputError, match="No space left"):
            replace(score, rows=1).save(directory)
    assert contents(tmp_path) == before
    assert sorted(os.listdir(tmp_path)) == sorted(before)


@pytest.mark.parametrize("step", range(8))
@pytest.mark.parametrize("killed", [False, True])
def test_a_save_stopped_while_its_files_move_never_mixes_two_results(
    score, tmp_path, monkeypatch, attach, step, killed
):
    attach(a="old", b="old")
    score.save(tmp_path)
    attach(a="new", c="new")
    calls = itertools.count()

    def stoppable(method):
        def move(*arguments, **keywords):
            call = next(calls)
            if call == step or (killed and call > step):  # a killed process does nothing more
                raise KeyboardInterrupt
            return method(*arguments, **keywords)

        return move

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, stoppable(getattr(Path, name)))
        with pytest.raises(KeyboardInterrupt):
            replace(score, rows=1).save(tmp_path)
    tables = [path.read_text() for path in tmp_path.glob("*.csv")]
    if killed and step:
        assert len(set(tables)) <= 1
        with pytest.raises(bnppl.InputError, match=r"incomplete: cannot read result\.json"):
            bnppl.load(tmp_path)
    else:
        expected = (88, ["old", "old"]) if killed else (1, ["new", "new"])
        assert (bnppl.load(tmp_path).rows, tables) == expected
    attach()
    replace(score, rows=2).save(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["manifest.json", "result.json"]


def test_writers_take_turns(score, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda rows: replace(score, rows=rows).save(tmp_path), range(24)))
    assert bnppl.load(tmp_path).rows == json.loads((tmp_path / "result.json").read_bytes())["rows"]


@pytest.mark.parametrize("out", [".", "link", "../work"])
def test_the_directory_itself_stays_with_the_table_in_it(tmp_path, monkeypatch, out):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    Path("link").symlink_to(".")
    table = "A,B\na,x\nb,y\na,y\n"
    Path("families.csv").write_text(table)
    for _ in range(2):
        run_json("score", "families.csv", "--dag", "[A][B|A]", "--out", out)
    assert bnppl.load(".").rows == 3
    assert Path("link").is_symlink()
    assert Path("families.csv").read_text() == table
    assert sorted(Path().glob("families*")) == [Path("families-2.csv"), Path("families.csv")]


def test_a_manifest_cannot_have_a_file_elsewhere_removed(score, tmp_path, attach):
    attach(a="mine")
    score.save(tmp_path / "out")
    (tmp_path / "out" / "a.csv").rename(tmp_path / "a.csv")
    manifest = tmp_path / "out" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"a.csv"', '"../a.csv"'))
    score.save(tmp_path / "out")
    assert (tmp_path / "a.csv").read_text() == "mine"


@pytest.mark.parametrize("out", ["result.json", "result.json/below", ".", "", "x" * 300])
def test_an_unusable_out_is_refused_before_the_run(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Score, "__init__", lambda *_, **__: pytest.fail("the run started"))
    Path("result.json").write_text("mine")
    result = run("score", "example:marks", "--out", out)
    assert (result.exit_code, result.stdout) == (2, "")
    assert os.listdir() == ["result.json"]
    assert Path("result.json").read_text() == "mine"
