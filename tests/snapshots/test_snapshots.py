"""Every command prints the JSON that the release printed, apart from wording and added keys."""

import json
import math

import pytest

from tests.snapshots.runs import (
    CONJUGATE,
    FOLDER,
    UNIFORM,
    WITH_SAMPLING,
    WITHOUT_SAMPLING,
    printed,
)

WORDING = {
    *("notes", "reasons", "problems", "detail", "next_step", "matters_detail", "effect_unit"),
    *("headline", "short", "question", "versions"),
}
# Monte Carlo output depends on the processor and on the versions of JAX and ArviZ.
MONTE_CARLO = {"estimates", "sampled", "se", "smallest_error_caught", "diagnostics", "tie"}
# The release understated these shares of variation, which are now those of least squares.
CORRECTED_EFFECTS = {"assumptions-mixed": {12: 0.5432920274, 13: 0.3262820280}}


def differences(frozen, found, path="", sampled=False):
    if isinstance(frozen, dict) and isinstance(found, dict):
        for key, value in frozen.items():
            if key not in found:
                yield f"{path}/{key} is gone"
            elif key not in WORDING or (key == "question" and "answers" not in path):
                noisy = sampled or key in MONTE_CARLO or key == "divergences"
                yield from differences(value, found[key], f"{path}/{key}", noisy)
    elif isinstance(frozen, list) and isinstance(found, list) and len(frozen) == len(found):
        for index, pair in enumerate(zip(frozen, found, strict=True)):
            yield from differences(*pair, f"{path}/{index}", sampled)
    elif type(frozen) in (int, float) and type(found) in (int, float):
        # Optima and finite differences are found to about five digits.
        loose = any(word in path for word in ("optimum", "derivatives", "p_value"))
        if not sampled and not math.isclose(
            frozen, found, rel_tol=1e-4 if loose else 1e-7, abs_tol=1e-5 if loose else 1e-7
        ):
            yield f"{path}: {frozen} became {found}"
    elif frozen != found:
        yield f"{path}: {frozen!r} became {found!r}"


@pytest.mark.parametrize(
    "name",
    [*WITHOUT_SAMPLING, *(pytest.param(name, marks=pytest.mark.slow) for name in WITH_SAMPLING)],
)
def test_the_json_is_unchanged(name, tmp_path):
    frozen = json.loads((FOLDER / f"{name}.json").read_bytes())
    for index, share in CORRECTED_EFFECTS.get(name, {}).items():
        frozen["findings"][index]["effect"] = share
    if name == "report":  # it records the options that state the release's defaults
        frozen["command"] = frozen["command"].replace("--vary", f"{CONJUGATE} {UNIFORM} --vary")
    assert list(differences(frozen, printed(name, tmp_path))) == []


@pytest.mark.parametrize(
    "changed",
    [
        {"value": 1.00001, "verdict": "agree", "arcs": [1]},
        {"value": None, "verdict": "agree", "arcs": [1]},
        {"value": 1.0, "verdict": "disagree", "arcs": [1]},
        {"value": 1.0, "verdict": "agree", "arcs": []},
        {"value": 1.0, "arcs": [1]},
    ],
)
def test_a_change_is_noticed(changed):
    assert len(list(differences({"value": 1.0, "verdict": "agree", "arcs": [1]}, changed))) == 1
