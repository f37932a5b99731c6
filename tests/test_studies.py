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
