import argparse
import json
import signal
import subprocess
import sys

import pytest

from studies.harness import SKIPPED, Study, wilson
from studies.harness.parts import PartStore
from tests.parallel.tasks import draw, interruptible, logged_draw, wait_until
from tests.support import ROOT


def ran(folder):
    log = folder / "log"
    places = sorted(map(int, log.read_text().split())) if log.exists() else []
    log.unlink(missing_ok=True)
    return places


def study_in(folder, seed=0):
    (folder / "code").mkdir(exist_ok=True)
    options = argparse.Namespace(tiny=True, seed=seed, out=folder, data=folder, scheduler=None)
    return Study(folder / "code", options)


def test_ctrl_c_exits_with_130_and_the_study_resumes(tmp_path):
    command = [sys.executable, "-m", "tests.parallel.tasks", "--out", tmp_path]
    (tmp_path / "hold").touch()
    with interruptible(command) as process:
        wait_until(lambda: len(list(tmp_path.glob("parts/[!.]*.part"))) == 3)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]  # the held tasks never finish
    assert process.returncode == 130
    assert message.splitlines()[-1].startswith("interrupted")
    assert "Traceback" not in message
    assert not (tmp_path / "results.json").exists()

    (tmp_path / "hold").unlink()
    ran(tmp_path)
    again = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "resuming, 3 of 6 done" in again.stderr
    assert ran(tmp_path) == [3, 4, 5]
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["results"]["draws"] == [draw((0, place)) for place in range(6)]
    assert not (tmp_path / "parts").exists()


@pytest.mark.parametrize("change", ["nothing", "seed", "code", "data", "task"])
def test_parts_are_reused_only_when_nothing_changed(tmp_path, change):
    def attempt(seed=0, task_seed=0):
        study = study_in(tmp_path, seed)
        study.data("table.csv")
        study.parts(logged_draw, [(task_seed, 0, tmp_path)], "draws")
        return ran(tmp_path)

    (tmp_path / "table.csv").write_text("a\n1\n")
    assert attempt() == [0]
    if change == "code":
        (tmp_path / "code" / "new.py").write_text("x = 1\n")
    if change == "data":
        (tmp_path / "table.csv").write_text("a\n2\n")
    rerun = attempt(seed=int(change == "seed"), task_seed=int(change == "task"))
    assert rerun == ([] if change == "nothing" else [0])


def test_a_damaged_part_is_computed_again(tmp_path):
    first = PartStore(tmp_path).run(draw, [1], "draws", None)
    (part,) = tmp_path.glob("*.part")
    part.write_bytes(part.read_bytes()[:5])
    assert PartStore(tmp_path).run(draw, [1], "draws", None) == first


def test_absent_data_skips_the_study(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        study_in(tmp_path).data("real/abalone.csv")
    assert stop.value.code == SKIPPED
    assert "Pass --data a folder that holds real/abalone.csv" in capsys.readouterr().err


def test_a_tiny_run_uses_the_peers_that_it_finds(tmp_path):
    assert study_in(tmp_path).peers("numpy", "absent peer") == {"numpy"}


def test_wilson_matches_the_formula():
    z = 1.959963984540054
    assert wilson(0, 20) == pytest.approx((0, z**2 / (20 + z**2)))
