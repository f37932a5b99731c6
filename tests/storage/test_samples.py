"""Every kind of result, as each format saved it, must keep loading.

The samples of a released format are never replaced: raise `storage.FORMAT`, and add a step to
`io/migration.py`. `python -m tests.storage.test_samples KIND` writes a new sample, and KIND-LABEL a
further one.
"""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import bnppl
from bnppl.core.records import RECORDS
from bnppl.io.migration import stable_name
from bnppl.io.storage import FORMAT
from tests.support import ROOT

SAMPLES = Path(__file__).parent / "samples"
DATA, DAG = "example:marks", "[ALG][ANL|ALG]"
FEW = {"A": [*"aabab", None], "B": [*"xxyyyx"], "X": [0.1, 0.4, 1.7, None, 2.2, 0.3]}


def short(check):
    """Keep a few draws of each chain, so that the sample stays small."""

    def cut(record, name):
        draws = {key: values[:2, :20] for key, values in getattr(record, name).items()}
        return replace(record, **{name: draws}, diverging=record.diverging[:2, :20])

    blocks = (cut(check.worst_blocks[0], "draws"),)
    terms = check.posterior.log_likelihood
    terms = replace(terms, values={"rows": np.asarray(terms.values["rows"])[:2, :20]})
    posterior = replace(cut(check.posterior, "values"), log_likelihood=terms)
    return replace(check, worst_blocks=blocks, posterior=posterior)


def report():
    made = bnppl.report(DATA, DAG, quick=True, vary="alpha-mu=0.5:2:3")
    return replace(made, check=short(made.check))


def audit():
    frame = bnppl.read_table(DATA).to_frame()[["ALG", "ANL"]]
    return bnppl.audit(lambda *_: 0.0, data=frame, isolate=False)


def evidence():
    def model():
        numpyro.sample("x/y", dist.Normal(numpyro.sample("the/mean", dist.Normal())), obs=1.0)

    made = bnppl.evidence(model)
    draws = {site: values[:2, :20] for site, values in made.draws.items()}
    return replace(made, draws=draws, diverging=made.diverging[:2, :20], log_likelihood=None)


RUNS = {
    "score": lambda: bnppl.score(DATA, DAG),
    "posterior": lambda: bnppl.posterior(DATA, DAG),
    "check": lambda: short(bnppl.check(DATA, DAG)),
    "equivalence": lambda: bnppl.equivalence(DATA, DAG),
    "structures": lambda: bnppl.structures(DATA, columns=["ALG", "ANL", "STAT"]),
    "sensitivity": lambda: bnppl.sensitivity(DATA, DAG, vary="alpha-mu=0.5:2:3"),
    "assumptions": lambda: bnppl.assumptions(DATA, DAG, quick=True),
    "compare": lambda: bnppl.compare(DATA, [DAG, "[ALG][ANL]"], likelihood="regression"),
    "audit": audit,
    "evidence": evidence,
    "bayes_factor": lambda: bnppl.bayes_factor(evidence(), evidence()),
    "model_probabilities": lambda: bnppl.model_probabilities([evidence(), evidence()]),
    "report": report,
}

FURTHER = {
    "score-hidden": lambda: bnppl.score(FEW, "[H][A|H][B|H]", hidden="H=1:2"),
    "posterior-incomplete": lambda: bnppl.posterior(FEW, "[A][B|A][X|A]", missing="marginalize"),
    "assumptions-hidden-cause": lambda: bnppl.assumptions(DATA, "[ALG][ANL]", quick=True),
    "sensitivity-worst-case": lambda: bnppl.sensitivity(
        DATA, columns=["ALG", "ANL", "STAT"], vary="alpha-mu=0.01:2:3", worst_case=True
    ),
    "structures-regression": lambda: bnppl.structures(
        DATA, columns=["ALG", "ANL"], likelihood="ANL=poisson"
    ),
}


def holds(whole, part):
    """Whether everything in `part` is still in `whole`, which may have gained keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], item) for key, item in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_every_kind_of_result_is_listed():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "bnppl").rglob("*.py"))
    assert set(re.findall(r'^    kind = "(\w+)"$', sources, re.MULTILINE)) == set(RUNS)


def test_every_kind_has_a_sample_in_the_present_format_and_every_record_in_some():
    assert {path.name for path in (SAMPLES / f"format_{FORMAT}").iterdir()} >= set(RUNS)
    saved = "".join(path.read_text("utf-8") for path in SAMPLES.glob("*/*/manifest.json"))
    found = re.findall(r'"record": "([\w.]+)",(?:\s+"module": "([\w.]+)")?', saved)
    records = ({"record": name} | ({"module": module} if module else {}) for name, module in found)
    assert set(map(stable_name, records)) == set(RECORDS)


@pytest.mark.parametrize(
    "directory", sorted(SAMPLES.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_sample_loads(directory, tmp_path, monkeypatch):
    result, printed = bnppl.load(directory), json.loads((directory / "result.json").read_bytes())
    printed.pop("answers", None)  # a report's wording may change
    if "not_run" in printed:
        printed["left_out"] = printed.get("left_out", {}) | printed.pop("not_run")
    assert result.kind == directory.name.partition("-")[0]
    assert holds(result.to_dict(), printed)
    assert result.summary().strip()
    monkeypatch.setattr(type(result), "attachments", lambda self: {})
    result.save(tmp_path, keep_rows=True)
    assert bnppl.load(tmp_path).to_dict() == result.to_dict()
    result.save(tmp_path)
    assert bnppl.load(tmp_path).summary() == result.for_writing().summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    "directory",
    sorted(SAMPLES.glob("format_[12]/*")),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_a_migrated_sample_is_drawn_and_made_into_a_page(directory, tmp_path):
    result = bnppl.load(directory)
    assert result.to_html().lower().startswith("<!doctype html>")
    result.save(tmp_path, keep_rows=True)
    assert result.attachments().keys() <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("kind", RUNS)
def test_every_kind_of_result_offers_the_same_methods(kind, tmp_path):
    result = bnppl.load(SAMPLES / f"format_{FORMAT}" / kind)
    assert result.headline.split()[0] in result.summary()
    assert len(result.to_frame()) == len(next(iter(result.frames().values()))) > 0
    assert all(figure.axes for figure in result.figures().values())
    assert result.to_html(tmp_path / "page.html") == (tmp_path / "page.html").read_text("utf-8")
    if kind in ("check", "evidence", "report"):
        assert result.to_arviz().posterior.sizes["draw"] == 20
    else:
        with pytest.raises(bnppl.InputError, match="no posterior draws"):
            result.to_arviz()


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_a_fresh_result_comes_back_whole(kind, tmp_path):
    result = RUNS[kind]()
    result.save(tmp_path, keep_rows=True)
    loaded = bnppl.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded._repr_html_() == result._repr_html_()
    assert loaded.attachments().keys() == result.attachments().keys()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run = FURTHER.get(name) or RUNS[name.partition("-")[0]]
        result, sample = run(), SAMPLES / f"format_{FORMAT}" / name
        type(result).attachments = lambda self: {}
        sample.mkdir(parents=True)  # fails if it exists
        result.save(sample, keep_rows=True)
