import json

import pytest

from tests.support import run_json, shared


@pytest.mark.parametrize("name", ["college", "alarm", "ecoli70"])
def test_prior_network_scores_match_the_reference(name):
    cases = json.loads(shared("reference/scores.json").read_text())
    case = next(case for case in cases if case["id"] == f"{name}-prior-network")
    options = {**case["options"], "dag": case["dag"]}
    options["prior-network"] = shared("data") / options["prior-network"]
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    result = run_json("score", shared("data") / case["data"], *flags)
    assert result["log_marginal_likelihood"] == pytest.approx(case["total"], abs=1e-6, rel=0)
    assert result["families"] == pytest.approx(case["families"], abs=1e-6, rel=0)
