"""Every command gives the numbers, verdicts and codes that were frozen, under every kind of model.

`kinds.py` and `runs.py` say what is run, `recordings.py` how it is compared, and `record.py` how to
record a run.
"""

import json
import re

import numpy as np
import pytest

import bnppl
from tests.snapshots.kinds import KINDS
from tests.snapshots.record import REPLICATES, frozen
from tests.snapshots.recordings import ANY, FOLDER, TEXT, differences, laid_out, load
from tests.snapshots.runs import COMMAND_LINES, COMMANDS, REFUSED, RUNS, is_slow, result_of
from tests.support import ROOT, run


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * is_slow(name)) for name in RUNS]
)
def test_the_result_is_unchanged(name):
    group, key = name.split("/")
    assert list(differences(load(group)[key], result_of(name))) == []


def test_every_run_is_frozen_or_refused_and_no_recording_is_left_over():
    recorded = {
        f"{path.stem}/{key}": recording
        for path in FOLDER.glob("*.json")
        for key, recording in load(path.stem).items()
    }
    assert sorted(recorded) == sorted(RUNS)
    for name, recording in recorded.items():
        assert recording == REFUSED or (isinstance(recording, dict | list) and recording), name


def test_the_grid_has_every_command():
    listed = run("--help").stdout.partition("Commands:")[2]
    commands = set(re.findall(r"^  (\w+) ", listed, re.MULTILINE))
    assert "score" in commands
    assert commands <= COMMANDS.keys()
    assert commands == {line.split()[0] for line in COMMAND_LINES.values()}


def test_the_grid_has_every_documented_likelihood():
    page = (ROOT / "docs" / "likelihoods.md").read_text(encoding="utf-8")
    tables = page[page.index("## Regressions") : page.index("## Effects")]
    documented = set(re.findall(r"^\| `([\w-]+)` \|", tables, re.MULTILINE))
    assert {"linear", "student-t"} <= documented <= KINDS.keys()


@pytest.mark.parametrize("kind", ["dirichlet", "normal-wishart", "logistic"])
def test_another_prior_is_noticed(kind, monkeypatch):
    other_prior = {
        "dirichlet": {"prior": bnppl.DirichletPrior(ess=2.001)},
        "normal-wishart": {"prior": bnppl.NormalWishartPrior(alpha_mu=1.001)},
        "logistic": {"effect_scale": 1.5},
    }
    for option, value in other_prior[kind].items():
        monkeypatch.setitem(KINDS[kind].options, option, value)
    changes = differences(load(kind)["score"], result_of(f"{kind}/score"))
    assert any(change.startswith("/log_marginal_likelihood:") for change in changes)


RECORDING = {"exact": 1.0, "sampled": "2 ± 0.1", "verdict": "agree", "arcs": [1], "robust": True}
RECORDING |= {"detail": TEXT, "notes": ANY}
RESULT = RECORDING | {"sampled": 2.09, "detail": "Other words.", "notes": [], "added": 0}


@pytest.mark.parametrize(
    "change",
    [
        {"exact": 1.00001},
        {"exact": None},
        {"sampled": 2.11},
        {"sampled": None},
        {"sampled": float("nan")},
        {"verdict": "disagree"},
        {"arcs": []},
        {"robust": 1},
        {"detail": ""},
    ],
)
def test_a_change_is_noticed(change):
    assert list(differences(RECORDING, RESULT)) == []
    assert len(list(differences(RECORDING, RESULT | change))) == 1


@pytest.mark.parametrize("key", RECORDING)
def test_a_key_that_is_gone_is_noticed(key):
    without = {name: value for name, value in RESULT.items() if name != key}
    assert list(differences(RECORDING, without)) == [f"/{key} is gone"]


def test_only_what_varies_between_replicates_gets_a_margin():
    noise = np.resize([0.01, -0.01], REPLICATES).tolist()
    constant = {"exact": 0.5, "se": 0.01, "verdict": "agree", "detail": "It holds."}
    recording = frozen([constant | {"log_evidence": x, "optimum": 10 * x} for x in noise])
    # 4.9·√2 stated errors, and 9.8·√2 standard deviations of the replicates.
    estimates = {"log_evidence": "0.01 ± 0.069", "optimum": "0.1 ± 1.4"}
    assert recording == constant | estimates | {"detail": TEXT}


def test_the_layout_loses_nothing():
    recordings = load("dirichlet")
    assert json.loads(laid_out(recordings)) == recordings
