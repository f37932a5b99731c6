"""What the earlier formats held differently comes back as today's code would give it.

`searches` holds the results of `SEARCHES` as each release saved them. The second release opened and
saved the first one's `forbid` as `forbid-resaved`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnppl
from bnppl.criticism.findings import ArcBayesFactor, RelaxedFit
from bnppl.io import migration
from bnppl.io.storage import decode, encode
from tests.storage.test_samples import SAMPLES

FOLDER = Path(__file__).parent / "searches"
MARKS = {"data": "example:marks", "columns": ["ALG", "ANL", "STAT", "MECH"]}
RELEASED = {"likelihood": "conjugate", "structure_prior": "uniform"}
FULL = {"require": [("ALG", "ANL")], "max_parents": 1}
SEARCHES = {
    "forbid": {"forbid": "ALG--ANL", "roots": "MECH", "leaves": "STAT"},
    "require": {"require": [("ALG", "ANL"), ("ANL", "STAT")]},
    "full": FULL,
}


def by_ends(links):
    return {(link.tail, link.head): link.probability for link in links}


def stored(directory):
    with np.load(directory / "arrays.npz") as archive:
        return json.loads((directory / "manifest.json").read_bytes())["result"], dict(archive)


def migrated(tree, arrays):
    return decode(migration.migrate(tree, arrays), arrays)


@pytest.mark.parametrize(
    "name",
    [*(f"format_1/{name}" for name in SEARCHES), "format_2/forbid", "format_2/forbid-resaved"],
)
def test_a_search_has_the_probabilities_and_the_prior_of_a_fresh_one(name):
    loaded = bnppl.load(FOLDER / name)
    fresh = bnppl.structures(**MARKS, **RELEASED, **SEARCHES[Path(name).name.partition("-")[0]])
    assert None in by_ends(loaded.arcs).values()
    assert by_ends(loaded.arcs) == pytest.approx(by_ends(fresh.arcs))
    assert by_ends(loaded.adjacencies) == pytest.approx(by_ends(fresh.adjacencies))
    assert loaded.prior.keys() == fresh.prior.keys()
    for label in ("depends_on_data", "likelihood_equivalent"):
        assert loaded.prior[label] is fresh.prior[label]
    assert "not allowed" in loaded.summary()


def test_a_continuous_parent_of_a_categorical_node_was_never_tested():
    arcs = bnppl.load(FOLDER / "format_1/mixed").arcs
    assert {arc.tail + arc.head for arc in arcs if not arc.allowed} == {"XK", "XL", "YK", "YL"}


@pytest.mark.parametrize("format_", ["format_1", "format_2"])
def test_a_sweep_no_longer_lists_the_arcs_that_no_structure_had(format_):
    loaded = bnppl.load(FOLDER / format_ / "winner")
    options = {"vary": "alpha-mu=0.5:2:3", "worst_case": format_ == "format_2"}
    fresh = bnppl.sensitivity(**MARKS, **RELEASED, **FULL, **options)
    assert [arc.tail for arc in fresh.arcs if arc.head == "ANL"] == ["ALG"]
    for name in {"arcs", "curves", "probability_bounds"} & fresh.frames().keys():
        pd.testing.assert_frame_equal(loaded.frames()[name], fresh.frames()[name], atol=1e-6)


def test_a_report_keeps_both_lists_of_what_it_left_out():
    tree, arrays = stored(SAMPLES / "format_2/report")
    tree["fields"] |= {
        "assumptions": None,
        "not_run": {"dict": {"assumptions": "It was skipped."}},
        "left_out": {"dict": {"effects": "There are none."}},
    }
    report = migrated(tree, arrays)
    assert report.left_out == {"assumptions": "It was skipped.", "effects": "There are none."}
    assert report.answers["assumptions"].detail == "It was skipped."


def test_results_of_different_formats_join_in_a_report():
    parts = [SAMPLES / "format_1/check", SAMPLES / "format_2/sensitivity"]
    report = bnppl.report([*parts, SAMPLES / "format_3/assumptions"])
    assert report.left_out.keys() == {"structures", "effects"}


def test_a_search_that_did_not_record_its_table_joins_no_report():
    tree, arrays = stored(SAMPLES / "format_2/report")
    report = migrated(tree, arrays)
    fresh = bnppl.structures("example:marks", columns=report.check.dag.nodes, **RELEASED)
    assert bnppl.report([report.check, fresh]).structures is fresh
    tree = encode(fresh, arrays)
    del tree["fields"]["data_sha256"]
    with pytest.raises(bnppl.InputError, match="same table"):
        bnppl.report([report.check, migrated(tree, arrays)])


@pytest.mark.parametrize(("old", "new"), [("student_t", "student-t"), ("added_arc", "added_arc")])
def test_a_kind_of_likelihood_has_its_one_spelling(old, new):
    numbers = dict.fromkeys(("log_evidence", "log_bayes_factor", "se"), 0.0)
    fit = RelaxedFit(relaxation=old, nodes=("A",), method="bridge", rows=9, **numbers)
    arc = ArcBayesFactor("A", "B", old, standard=1.0, relaxed=2.0, averaged=2.0, se=0.0)
    assert [record.relaxation for record in migrated(encode((fit, arc), {}), {})] == [new, new]


def test_a_wide_scale_keeps_its_diagonal():
    tree = {"dict": {"scale": {"diagonal": [1.0, 2.0]}}}
    assert migrated(tree, {}) == {"scale": {"diagonal": [1.0, 2.0]}}


def test_an_evidence_withholds_every_site_that_could_have_a_value_for_each_row():
    tree, arrays = stored(SAMPLES / "format_2/evidence")
    arrays["fitted"] = np.zeros((2, 20, 83))
    tree["fields"]["draws"]["dict"]["fitted"] = {"array": "fitted"}
    draws = migrated(tree, arrays).for_writing().draws
    assert draws["the/mean"].shape == (2, 20)
    with pytest.raises(bnppl.InputError, match=r"'fitted'.*keep_rows"):
        draws["fitted"].mean()
