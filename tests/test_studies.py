import json
import subprocess
import sys

import pytest

from studies.harness import SKIPPED
from tests.support import ROOT

STUDIES = sorted(path.parent.name for path in (ROOT / "studies").glob("*/__main__.py"))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_a_write_up_a_figure_and_a_place_in_the_index(name):
    folder = ROOT / "studies" / name
    assert f"python -m studies.{name}" in (folder / "README.md").read_text(encoding="utf-8")
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert f"]({name}/README.md)" in (folder.parent / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_runs_at_a_tiny_size(name, tmp_path):
    command = [sys.executable, "-m", f"studies.{name}", "--tiny", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    if done.returncode == SKIPPED:
        pytest.skip(done.stderr.splitlines()[-1])
    assert done.returncode == 0, done.stderr
    saved = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert saved["settings"]["tiny"]
    assert saved["results"]
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def tiny_results(module, folder, *options, name="results.json"):
    command = [sys.executable, "-m", f"studies.{module}", "--tiny", "--out", folder, *options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / name).read_text(encoding="utf-8"))["results"]


@pytest.mark.slow
def test_the_estimators_that_are_not_run_keep_their_recorded_entries(tmp_path):
    record = (ROOT / "studies/hard_posteriors/results.json").read_text(encoding="utf-8")
    recorded = json.loads(record)["results"]["problems"]["shells, 2"]
    found = tiny_results("hard_posteriors", tmp_path, "--only", "bridge")["problems"]["shells, 2"]
    assert found.pop("bridge")["runs"] == 1
    assert found == {method: own for method, own in recorded.items() if method != "bridge"}


@pytest.mark.slow
@pytest.mark.parametrize(("patience", "finished", "hung"), [("300", 2, 0), ("0.01", 0, 2)])
def test_repeated_runs_are_counted_as_finished_or_hung(patience, finished, hung, tmp_path):
    options = ("--patience", patience)
    found = tiny_results("hard_posteriors.repeats", tmp_path, *options, name="repeats.json")
    assert (found["shells, 2"]["finished"], found["shells, 2"]["hung"]) == (finished, hung)
