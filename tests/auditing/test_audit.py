import json
import math
from functools import partial

import pytest

import bnppl
from bnppl import DirichletPrior, InputError, MixedPrior, NormalWishartPrior
from bnppl.auditing.testing import assert_passes_audit, audit_cases
from tests.auditing.functions import bge, dirichlet

audit = partial(bnppl.audit, isolate=False)
BNLEARN, ORDINARY = NormalWishartPrior(preset="bnlearn"), "discrete/ordinary"


def kinds(result):
    return {(finding.case, finding.kind) for finding in result.findings}


def own_score(frame, node, parents, prior=None):
    return bnppl.Scorer(frame, prior).families([(node, parents)])[0]


def test_a_right_score_passes_on_every_table():
    result = audit(partial(dirichlet, ess=5), DirichletPrior(5))
    assert (result.verdict, result.findings) == ("agree", ())
    assert [case.status for case in result.cases] == ["agree"] * 10
    assert all(case.families >= 4 and case.equivalence_gap < 1e-6 for case in result.cases)
    assert result.summary().startswith("AGREE: dirichlet")


def test_k2_is_right_under_its_own_prior_and_wrong_as_bdeu():
    k2 = partial(dirichlet, ess=None)
    stated = audit(k2, DirichletPrior(local="k2"), cases=ORDINARY)
    assert stated.verdict == "agree"
    assert stated.cases[0].equivalence_gap > 1
    assert kinds(audit(k2, cases=ORDINARY)) == {(ORDINARY, "integral"), (ORDINARY, "equivalence")}


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda *given: -dirichlet(*given), "sign"),
        (lambda *given: dirichlet(*given) / math.log(2), "bits"),
        (lambda *given: dirichlet(*given) + 2, "the same 2"),
        (lambda *given: dirichlet(*given) - 0.5 * len(given[2]), "-0.5: a structure prior"),
        (partial(dirichlet, ess=10), "α = 10"),
    ],
)
def test_usual_mistakes_pass_equivalence_and_are_named(function, words):
    result = audit(function, cases=ORDINARY)
    assert kinds(result) == {(ORDINARY, "integral")}
    assert words in result.findings[0].explanation


def test_a_small_fault_in_one_family_is_found_and_named():
    def faulty(frame, node, parents):
        return dirichlet(frame, node, parents) + 1e-4 * ((node, parents) == ("D3", ["D1", "D2"]))

    finding = audit(faulty, cases=ORDINARY).findings[0]
    assert (finding.node, finding.parents, finding.count) == ("D3", ("D1", "D2"), 1)
    assert (finding.gap, finding.explanation) == (pytest.approx(1e-4), None)
    assert audit(faulty, cases=ORDINARY, tolerance=1e-3).verdict == "agree"


def test_forgetting_declared_states_fails_only_where_there_are_some():
    result = audit(partial(dirichlet, declared=False))
    assert kinds(result) == {("discrete/unseen-state", "integral")}
    assert "never occur" in result.findings[0].explanation


@pytest.mark.parametrize("stated", [BNLEARN, NormalWishartPrior(preset="bnlearn", formula="1995")])
def test_the_formula_of_1995_is_rejected_whatever_the_prior_says(stated):
    result = audit(partial(bge, of_1995=True), stated, cases="gaussian/ordinary")
    assert kinds(result) == {("gaussian/ordinary", "integral")}
    assert "1995" in result.findings[0].explanation


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_hard_tables_expose_unstable_arithmetic():
    assert {case for case, _ in kinds(audit(bge, BNLEARN))} == {"gaussian/large-duplicate"}
    assert ("gaussian/offset", "integral") in kinds(audit(partial(bge, one_pass=True), BNLEARN))


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        (lambda: math.nan, "not_finite", "nan"),
        (lambda: -math.inf, "not_finite", "-inf"),
        (lambda: 1 / 0, "error", "ZeroDivisionError"),
        (lambda: None, "error", "NoneType"),
        (lambda: "-12.5", "error", "str"),
        (lambda: [1.0, 2.0], "error", "list"),
    ],
)
def test_answers_that_are_no_scores_are_findings(answer, kind, words):
    result = audit(lambda frame, node, parents: answer(), cases=ORDINARY)
    assert (result.verdict, kinds(result)) == ("disagree", {(ORDINARY, kind)})
    assert words in result.summary()
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_function_that_spoils_its_arguments_spoils_no_other_call():
    def spoiling(frame, node, parents):
        value = dirichlet(frame, node, parents)
        del frame[node]
        parents.clear()
        return value

    assert audit(spoiling, cases=ORDINARY).verdict == "agree"


def test_tables_on_which_the_prior_is_undefined_are_skipped_with_the_reason():
    prior = NormalWishartPrior(alpha_w=7, preset="bnlearn")
    result = audit(bge, prior, cases=["gaussian/ordinary", "gaussian/64-parents"])
    assert [case.status for case in result.cases] == ["agree", "skipped"]
    assert "`alpha_w`" in result.notes[0]
    assert "gaussian/64-parents" not in audit_cases(prior)
    with pytest.raises(InputError, match="fits no table"):
        audit(bge, prior, cases="gaussian/64-parents")


def test_mixed_tables():
    cases = ["mixed/ordinary", "mixed/sparse"]
    assert audit(own_score, MixedPrior(), cases=cases).verdict == "agree"

    def pooled(frame, node, parents):
        return own_score(frame, node, [parent for parent in parents if parent[0] == node[0]])

    assert kinds(audit(pooled, MixedPrior(), cases=cases)) >= {(c, "integral") for c in cases}


def test_a_prior_network_gets_tables_drawn_from_it():
    network = bnppl.posterior("example:coronary").network()
    prior = DirichletPrior(10, network=network)
    assert audit(partial(own_score, prior=prior), prior).verdict == "agree"
    assert ("network/ordinary", "integral") in kinds(audit(partial(dirichlet, ess=10), prior))


def test_own_data_and_a_saved_result(tmp_path):
    assert audit(bge, BNLEARN, data="example:marks").verdict == "agree"
    result = audit(bge, data="example:marks")
    assert "preset='bnlearn'" in result.findings[0].explanation
    result.save(tmp_path / "audit")
    assert bnppl.load(tmp_path / "audit").to_dict() == result.to_dict()


def test_the_pytest_helper_fails_with_the_report():
    assert_passes_audit(dirichlet, cases=audit_cases()[0], isolate=False)
    with pytest.raises(AssertionError, match=r"(?s)DISAGREE.*α = 10"):
        assert_passes_audit(partial(dirichlet, ess=10), cases=ORDINARY, isolate=False)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (3, {}, r"function\(frame, node, parents\)"),
        (lambda node, parents: 0, {}, r"function\(frame, node, parents\)"),
        (dirichlet, {"prior": "bdeu"}, "DirichletPrior"),
        (dirichlet, {"cases": "discrete/ordnary"}, "Did you mean 'discrete/ordinary'"),
        (dirichlet, {"cases": []}, "Its cases are"),
        (dirichlet, {"tolerance": math.nan}, "tolerance"),
    ],
)
def test_bad_requests(function, options, words):
    with pytest.raises(InputError, match=words):
        audit(function, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "supports"), [(2, "closed_form"), (5e-6, "both")])
def test_bridge_sampling_confirms_the_faults_that_it_can_see(fault, supports):
    def faulty(frame, node, parents):
        return dirichlet(frame, node, parents) + fault * ((node, parents) == ("D2", ["D1"]))

    result = audit(faulty, cases=ORDINARY, bridge=True)
    assert result.findings[0].bridge.supports == supports
    assert "Bridge sampling gives" in result.summary()


@pytest.mark.slow
def test_bridge_sampling_sides_with_the_function_against_a_wrong_closed_form(monkeypatch):
    right = bnppl.Scorer.families
    monkeypatch.setattr(bnppl.Scorer, "families", lambda *given: right(*given) + 3)
    result = audit(bge, BNLEARN, cases="gaussian/ordinary", bridge=True)
    assert result.findings[0].bridge.supports == "function"
