"""Values computed elsewhere, through the command line."""

import json

import pytest

from tests.support import SHARED, run_json, shared

FILES = [SHARED / "reference" / name for name in ("scores.json", "mixed.json")]
CASES = [case for path in FILES if path.exists() for case in json.loads(path.read_text())]


@pytest.mark.parametrize("case", CASES or [{"id": "absent"}], ids=lambda case: case["id"])
def test_reference_value(case):
    data = shared("data")
    flags = [
        part
        for name, value in case["options"].items()
        for part in (f"--{name}", data / value if name == "prior-network" else value)
    ]
    flags += ["--likelihood", "conjugate", "--missing", "drop"]
    result = run_json("score", data / case["data"], "--dag", case["dag"], *flags)
    assert result["log_marginal_likelihood"] == pytest.approx(case["total"], abs=1e-6, rel=1e-10)
    assert result["families"] == pytest.approx(case["families"], abs=1e-6, rel=1e-10)
    if "rows" in case:
        assert result["rows"] == case["rows"]
