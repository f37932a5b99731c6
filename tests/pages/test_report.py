import json
import math
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import bnppl
from bnppl.checks.results import ClassCheck
from bnppl.criticism.findings import ArcBayesFactor
from bnppl.reporting.provenance import python_call
from bnppl.sweeps.results import UnitCheck
from bnppl.views.page import check as check_section
from bnppl.views.page import methods, network
from bnppl.views.page.answers import assumptions_answer, check_answer, sensitivity_answer
from bnppl.views.page.elements import Picture
from tests.support import run, run_json, shared


@pytest.fixture
def no_runs(monkeypatch):
    for name in ("check", "assumptions"):
        monkeypatch.setattr(bnppl, name, lambda *_, **__: pytest.fail("a run started"), False)


def test_the_json_and_the_page_hold_the_record(awkward):
    printed, report = json.loads(awkward.stdout), awkward.report
    exact = bnppl.score(awkward.data, awkward.dag, bnppl.DirichletPrior(5))
    assert printed == report.to_dict()
    assert printed["schema"] == "bnppl.report/1"
    assert printed["log_marginal_likelihood"] == pytest.approx(exact.log_marginal_likelihood)
    assert printed["check"]["estimates"].keys() == {"bridge", "nested"}
    assert printed["data_sha256"] == bnppl.read_table(awkward.data).digest()
    assert report.reversible == awkward.dag.arcs
    assert "independences of the DAG" in printed["answers"]["assumptions"]["detail"]
    page = awkward.page.read_text("utf-8")
    for recorded in (report.data_sha256, "BDeu, α = 5", f"numpyro {report.versions['numpyro']}"):
        assert recorded in page


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.slow
def test_the_recorded_command_gives_the_same_page(awkward, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = f"bnppl() {{ printf '%s\\0' \"$@\"; }}; {awkward.report.command}"
    words = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True)
    assert run(*words.stdout.split("\0")[:-1]).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == awkward.page.read_bytes()


def test_a_saved_report_gives_the_same_page_without_a_run(awkward, tmp_path, no_runs):
    assert run("report", awkward.saved, "--out", tmp_path / "again.html").exit_code == 0
    assert (tmp_path / "again.html").read_bytes() == awkward.page.read_bytes()


def test_saved_parts_are_joined_and_the_exit_code_is_the_checks(awkward, tmp_path, monkeypatch):
    check, sensitivity = awkward.report.check, awkward.report.sensitivity
    for part in (check, sensitivity):
        monkeypatch.setattr(type(part), "attachments", lambda self: {})
    sensitivity.save(tmp_path / "s")
    for verdict, code in (("agree", 0), ("disagree", 1), ("inconclusive", 3)):
        replace(check, verdict=verdict, reasons=("why.",)).save(tmp_path / "c")
        printed = run_json("report", tmp_path / "s", tmp_path / "c", exit_code=code)
    assert printed["sensitivity"] == sensitivity.to_dict()
    assert printed["assumptions"] is None
    assert printed["answers"]["assumptions"]["short"] == "Not examined."


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data_sha256": "0"}, "same table"),
        ({"dag": bnppl.DAG.parse("[A]")}, "same DAG"),
        ({"prior": {}}, "same prior"),
    ],
)
def test_parts_of_different_problems_are_refused(awkward, change, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.report([awkward.report.check, replace(awkward.report.assumptions, **change)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("example:marks", "--out report.html"),
        ("example:marks --out data.csv", "end in .html"),
        ("example:marks --out data.csv/r.html", "not a directory"),
        ("example:marks --json --save data.csv", "not a directory"),
        ("example:marks --json --group nope", "nope"),
        ("example:marks --json --vary nope=1:2", "nope"),
        ("example:marks --json --target-se 0", "--target-se"),
        ("example:marks --json --alpha-w 1", "--alpha-w"),
        ("SAVED --json --ess 3", "Leave out --ess"),
        ("SAVED data.csv --json", "no saved result"),
        ("SAVED SAVED --json", "one saved report"),
    ],
)
def test_bad_input_is_refused_before_sampling(
    awkward, tmp_path, monkeypatch, no_runs, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("mine")
    outcome = run("report", *(awkward.saved if w == "SAVED" else w for w in arguments.split()))
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_wrong_claim_is_answered_no_and_an_unexamined_prior_says_why(awkward):
    prior = bnppl.DirichletPrior(local="k2")
    claim = bnppl.score(awkward.data, awkward.dag, prior).log_marginal_likelihood + 1
    report = bnppl.report(awkward.data, awkward.dag, prior, claim=claim, quick=True)
    assert (report.verdict, report.answers["check"].short) == ("disagree", "No.")
    assert report.answers["sensitivity"].short == "Not examined."
    assert "k2" in report.answers["sensitivity"].detail.lower()
    (paragraph,) = methods.elements(report)
    assert "Cooper and Herskovits" in paragraph.text
    for unearned in ("nested", "sensitivity", "would have been caught"):
        assert unearned not in paragraph.text


def test_the_first_answer_says_no_only_when_the_number_is_refuted(awkward):
    check = replace(awkward.report.check, reasons=("equivalent DAGs differ.",))
    assert check_answer(check).short.startswith("Yes")
    assert check_answer(replace(check, verdict="inconclusive")).short == "Not settled."
    assert check_answer(replace(check, verdict="disagree")).short == "A check failed."
    assert "Yes" not in check_answer(replace(check, log_marginal_likelihood=None)).short


def test_the_second_answer_is_yes_only_if_nothing_moved(awkward):
    result = replace(awkward.report.sensitivity, robust=True)
    assert "another DAG" in sensitivity_answer(result, None).short  # it lacks an arc
    steady = replace(result, arcs=tuple(replace(a, favoured=a.present) for a in result.arcs))
    for factor, tone in ((4.0, "good"), (-4.0, "unsure")):
        versus = replace(result, question="bayes_factor", values=np.full((3, 1), factor))
        assert sensitivity_answer(versus, None).tone == tone
    units = (UnitCheck("rescaled", "the evidence turns", 9.0),)
    assert sensitivity_answer(steady, None).short == "Yes, over the priors tried."
    for moved in (replace(steady, robust=False), replace(steady, units=units)):
        assert sensitivity_answer(moved, None).tone == "unsure"


def test_the_third_answer_keeps_untested_and_unweighed_apart_from_harmless(awkward):
    result = awkward.report.assumptions

    def answer(**change):
        findings = (replace(result.violations[0], **change),)
        return assumptions_answer(replace(result, findings=findings, arcs=()), None)

    turned = (ArcBayesFactor("a", "b", "student-t", standard=3, relaxed=-3, averaged=-3, se=0.1),)
    assert answer(matters=turned).short == "No, and it matters."
    slight = (replace(turned[0], standard=1.6, relaxed=-0.1, averaged=-0.1, se=0),)
    assert answer(matters=slight).tone == "unsure"
    assert "no arc" in answer(matters=()).detail
    assert "no arc" not in answer(matters=None).detail
    assert answer(status="untested").short == "Not settled."
    assert "could have been missed" in answer(status="holds").detail


def test_the_page_keeps_what_data_can_test_apart_from_properties_of_the_prior(awkward):
    page = awkward.page.read_text(encoding="utf-8")
    data, prior = page.split("What the data can test")[1].split("Properties of the prior")
    assert "Independences of the DAG" in data
    assert "One α for all nodes" not in data
    assert "One α for all nodes" in prior


def test_answers_that_rest_on_an_unconfirmed_formula_say_so(awkward):
    report = awkward.report
    for verdict, claim, doubted in (
        ("agree", None, False),
        ("disagree", None, True),
        ("inconclusive", None, True),
        ("disagree", 0.0, False),
    ):
        check = replace(report.check, verdict=verdict, claim=claim, reasons=("why.",))
        _, *later = replace(report, check=check).answers.values()
        assert ["did not confirm" in answer.detail for answer in later] == [doubted] * 2


def test_a_class_that_is_not_known_is_not_drawn(awkward):
    check = replace(awkward.report.check, equivalence=ClassCheck(2, 2, 0.0, "agree"))
    report = bnppl.report(check)
    assert report.reversible is None
    assert "dashed" not in str([e for e in network.elements(report) if not isinstance(e, Picture)])


def test_a_failed_run_is_shown_without_nan(awkward):
    check, failed = awkward.report.check, {"log_evidence": math.nan, "se": math.nan}
    failed |= {"gap": math.nan, "verdict": "inconclusive", "problems": ("it broke",)}
    bridge = check.estimates["bridge"]
    families = {name: replace(family, **failed) for name, family in bridge.families.items()}
    estimates = {**check.estimates, "bridge": replace(bridge, families=families, **failed)}
    check = replace(check, estimates=estimates, verdict="inconclusive", reasons=("It broke.",))
    report = bnppl.report(replace(check, worst_blocks=(), nested_paths={}))
    elements = [*check_section.elements(report), *methods.elements(report)]
    text = str([element for element in elements if not isinstance(element, Picture)])
    assert "nan" not in text
    assert "failed its diagnostics" in text


def test_the_recorded_python_call_has_the_same_arguments(monkeypatch):
    prior = bnppl.MixedPrior(bnppl.DirichletPrior(0.3), bnppl.NormalWishartPrior(2, scale=0.5))
    dag = bnppl.DAG.from_arcs([("it's", '"b"')])
    given = {}
    monkeypatch.setattr(bnppl, "report", given.update, False)
    exec(python_call("a b.csv", dag, prior, {"vary": ["ess"], "group": None, "seed": 3}))
    assert given == {"data": "a b.csv", "dag": str(dag), "prior": prior, "vary": ["ess"], "seed": 3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "dag", "options", "code"),
    [
        ("example:marks", None, ["--formula", "1995", "--joint"], 1),
        (
            "real/penguins.csv",
            "[species][sex][body_mass_g|species:sex]",
            ["--group", "year", "--likelihood", "conjugate", "--missing", "drop"],
            0,
        ),
        ("real/airquality.csv", "[Temp][Ozone|Temp]", ["--missing", "marginalize"], 0),
        ("made/alarm_500.csv", "networks/alarm.bif", ["--ess", "10"], 0),
    ],
)
def test_real_tables(tmp_path, data, dag, options, code):
    if dag is not None:
        data = shared(f"data/{data}")
        options = [*options, "--dag", dag if dag.startswith("[") else shared(f"data/{dag}")]
    printed = run_json(
        "report", data, *options, "--quick", "--out", tmp_path / "r.html", exit_code=code
    )
    assert not {"check", "sensitivity", "assumptions"} & printed["left_out"].keys()
    assert 100_000 < (tmp_path / "r.html").stat().st_size < 5_000_000


def test_a_warning_stands_above_the_answers_and_the_advice_can_be_pasted():
    rng = np.random.default_rng(0)
    dose = rng.lognormal(size=300)
    table = {"dose": dose, "ill": np.where(rng.random(300) < dose / (1 + dose), "yes", "no")}
    page = bnppl.report(table, "[dose][ill]", quick=True, likelihood="conjugate").to_html()
    assert page.index("Not allowed, and so not tested") < page.index("Is the number right?")
    assert "dose=log" in page.partition('id="advice"')[2].partition("</pre>")[0]
