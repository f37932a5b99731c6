import json
import math
import os
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnppl
from bnppl.checks.results import Settings
from bnppl.core.records import RECORDS, record_class, record_name
from bnppl.io import folders, storage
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
        "edited.edited.csv": b"my edits",
    }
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


@pytest.mark.parametrize("steps", range(10))
def test_a_save_cut_short_at_any_step_leaves_one_whole_result(
    score, tmp_path, monkeypatch, attach, steps
):
    attach(a="old", b="old")
    score.save(tmp_path)
    attach(a="new", c="new")
    allowed = iter(range(steps))

    def cut_short(method):
        def step(*arguments):
            if next(allowed, None) is None:
                raise KeyboardInterrupt
            return method(*arguments)

        return step

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(Path, name, cut_short(getattr(Path, name)))
        with pytest.raises(KeyboardInterrupt):
            replace(score, rows=1).save(tmp_path)
    assert bnppl.load(tmp_path).rows == (1 if steps else 88)
    assert len({path.read_text() for path in tmp_path.glob("*.csv")}) <= 1
    attach()
    replace(score, rows=2).save(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["manifest.json", "result.json"]


def test_writers_take_turns(score, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda rows: replace(score, rows=rows).save(tmp_path), range(24)))
    assert bnppl.load(tmp_path).rows == json.loads((tmp_path / "result.json").read_bytes())["rows"]


def test_another_writers_files_are_not_taken_for_a_strangers(score, tmp_path, monkeypatch):
    lexists, saves = os.path.lexists, []

    def after_another_save(path):
        monkeypatch.setattr(os.path, "lexists", lexists)
        saves.append(pool.submit(score.save, tmp_path))
        wait(saves, timeout=0.5)  # it ends in time only if it need not wait for this check
        return lexists(path)

    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(os.path, "lexists", after_another_save)
        folders.require_replaceable(tmp_path, ["result.json"])
        saves[0].result()
    assert bnppl.load(tmp_path).rows == score.rows


@pytest.mark.parametrize("out", ["result.json", "result.json/below", ".", "", "x" * 300])
def test_an_unusable_out_is_refused_before_the_run(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Score, "__init__", lambda *_, **__: pytest.fail("the run started"))
    Path("result.json").write_text("mine")
    result = run("score", "example:marks", "--out", out)
    assert (result.exit_code, result.stdout) == (2, "")
    assert os.listdir() == ["result.json"]
    assert Path("result.json").read_text() == "mine"
