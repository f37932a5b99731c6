"""Every kind of result, as each format saved it, must keep loading.

A sample that is absent is written by `pytest -m slow tests/storage`. Those of a released format
are never replaced: give a new field a default, or raise `storage.FORMAT` and convert.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import bnppl
from bnppl.storage import FORMAT
from tests.support import ROOT

SAMPLES = Path(__file__).parent / "samples"
DATA, DAG = "example:marks", "[ALG][ANL|ALG]"


def short(check):
    """Keep a few draws of each chain, so that the sample stays small."""

    def cut(record, name):
        draws = {key: values[:2, :20] for key, values in getattr(record, name).items()}
        return replace(record, **{name: draws}, diverging=record.diverging[:2, :20])

    blocks = (cut(check.worst_blocks[0], "draws"),)
    return replace(check, worst_blocks=blocks, posterior=cut(check.posterior, "values"))


def report():
    made = bnppl.report(DATA, DAG, quick=True, vary="alpha-mu=0.5:2:3")
    return replace(made, check=short(made.check))


def audit():
    frame = bnppl.read_table(DATA).to_frame()[["ALG", "ANL"]]
    return bnppl.audit(lambda *_: 0.0, data=frame, isolate=False)


RUNS = {
    "score": lambda: bnppl.score(DATA, DAG),
    "posterior": lambda: bnppl.posterior(DATA, DAG),
    "check": lambda: short(bnppl.check(DATA, DAG)),
    "equivalence": lambda: bnppl.equivalence(DATA, DAG),
    "structures": lambda: bnppl.structures(DATA, columns=["ALG", "ANL", "STAT"]),
    "sensitivity": lambda: bnppl.sensitivity(DATA, DAG, vary="alpha-mu=0.5:2:3"),
    "assumptions": lambda: bnppl.assumptions(DATA, DAG, quick=True),
    "audit": audit,
    "report": report,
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


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
@pytest.mark.parametrize("kind", RUNS)
def test_a_sample_loads(kind, version):
    directory = SAMPLES / f"format_{version}" / kind
    result, printed = bnppl.load(directory), json.loads((directory / "result.json").read_bytes())
    printed.pop("answers", None)  # a report's wording may change
    assert result.kind == kind
    assert holds(result.to_dict(), printed)
    assert result.summary().strip()


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_a_fresh_result_comes_back_whole(kind, tmp_path, monkeypatch):
    result = RUNS[kind]()
    result.save(tmp_path)
    loaded = bnppl.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded._repr_html_() == result._repr_html_()
    assert loaded.attachments().keys() == result.attachments().keys()
    if not (sample := SAMPLES / f"format_{FORMAT}" / kind).exists():
        monkeypatch.setattr(type(result), "attachments", lambda self: {})
        result.save(sample)
