"""The formulas behind the checks, against independent routes to the same numbers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, xlogy

import bnppl
from bnppl.criticism.conjugate import autoregressive_evidence, split_evidence, standard_score
from bnppl.criticism.contingency import expected_n_log_n, g_test
from bnppl.criticism.gaussian_likelihood import anderson_darling
from bnppl.criticism.predictive import exact_regression_loo, leave_one_out, predictive_checks
from bnppl.criticism.prior_conflict import conflict_test
from bnppl.criticism.prior_strength import STRENGTHS, strength_profile
from bnppl.likelihoods.hierarchical.arrays import hierarchical_log_likelihood, log_gamma
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.models.relaxed_data import hierarchical_arrays, regressions
from bnppl.problem import prepare
from studies.assumption_checks.scenarios import NULL_KINDS, null_case

MARKS, CORONARY = prepare("example:marks"), prepare("example:coronary")


@pytest.mark.parametrize("kind", NULL_KINDS)
def test_the_local_form_and_each_untied_hierarchy_equal_the_score(kind):
    case = null_case(kind, 60, np.random.default_rng(0))
    problem = prepare(case.table, case.dag, case.prior)
    scores = bnppl.score(case.table, case.dag, case.prior).families
    for family in case.dag.families:
        assert split_evidence(problem, *family, None) == pytest.approx(scores[family[0]], abs=1e-8)
        for across_nodes in (False, True):
            arrays = hierarchical_arrays(problem, [family], across_nodes)
            untied = hierarchical_log_likelihood(np, 0 * arrays["widths"], arrays)
            assert untied == pytest.approx(scores[family[0]], abs=1e-8)


def test_the_hierarchy_of_regressions_is_a_shifted_and_rescaled_prior():
    (part,) = regressions(MARKS, "STAT", ("ALG", "ANL"))
    strength, scale, shift = 3.0, 0.4, np.array([0.2, -0.5, 0.7])
    covariance = scale * (np.eye(88) + part.design @ part.design.T / strength)
    density = stats.multivariate_t(part.design @ shift, covariance, 2 * part.prior.shape)
    arrays = hierarchical_arrays(MARKS, [("STAT", ("ALG", "ANL"))], across_nodes=False)
    found = hierarchical_log_likelihood(np, np.r_[np.log([strength, scale]), shift], arrays)
    assert found == pytest.approx(density.logpdf(part.scaled) - 88 * np.log(part.unit))


def test_autoregressive_evidence_is_a_multivariate_t_density():
    (part,) = regressions(MARKS, "ANL", ("ALG",))
    lags = np.abs(np.subtract.outer(np.arange(88), np.arange(88)))
    covariance = 0.6**lags / (1 - 0.36) + part.design @ part.design.T
    expected = stats.multivariate_t(None, covariance, 2 * part.prior.shape).logpdf(part.scaled)
    found = autoregressive_evidence(MARKS, "ANL", ("ALG",), np.array([0.6]))
    assert found == pytest.approx(expected - 88 * np.log(part.unit))


def test_strength_profiles_are_scores_under_other_priors():
    place = 33
    strength = STRENGTHS[place]
    discrete = bnppl.score("example:coronary", prior=bnppl.DirichletPrior(strength)).families
    assert strength_profile(CORONARY, "Family", ("MWork",))[place] == pytest.approx(
        discrete["Family"]
    )

    def prior(weight):
        return bnppl.NormalWishartPrior(weight / 3, weight + 4, mean=50.0, scale=100.0 * weight)

    expected = bnppl.score("example:marks", prior=prior(strength)).families["ANL"]
    found = strength_profile(prepare("example:marks", None, prior(3)), "ANL", ("ALG",))
    assert found[place] == pytest.approx(expected)


def test_logging_gains_the_score_of_the_logged_table_with_its_jacobian():
    raw = dict(zip("XY", np.exp(np.random.default_rng(0).standard_normal((2, 200))), strict=True))
    logged = {name: np.log(values) for name, values in raw.items()}
    expected = bnppl.score(logged, "[X][Y|X]").log_marginal_likelihood - sum(logged.values()).sum()
    fits = bnppl.assumptions(raw, "[X][Y|X]", quick=True, likelihood="conjugate").relaxed
    assert sum(f.log_evidence for f in fits if f.relaxation == "log") == pytest.approx(expected)


@given(st.integers(2, 3000), st.floats(0, 1), st.floats(0, 1))
def test_the_permutation_mean_matches_the_hypergeometric_sum(total, first, second):
    row, column = (1 + int(share * (total - 1)) for share in (first, second))
    n = np.arange(total + 1)
    expected = stats.hypergeom(total, row, column).pmf(n) @ xlogy(n, n)
    (found,) = expected_n_log_n(*np.array([[total], [row], [column]], float))
    assert found == pytest.approx(expected, abs=0.012)


def test_the_g_test_holds_its_level_in_thin_tables_where_the_plain_one_does_not():
    tables = np.random.default_rng(0).poisson(1.5, (150, 40, 3, 3)).astype(float)
    tests = [g_test(table) for table in tables]
    assert np.mean([test.p_value < 0.05 for test in tests]) < 0.1
    plain = [
        sum(
            stats.chi2_contingency(s[s.any(1)][:, s.any(0)], False, "log-likelihood").statistic
            for s in table
            if s.any()
        )
        for table in tables[:20]
    ]
    assert np.mean(stats.chi2.sf(plain, [test.df for test in tests[:20]]) < 0.05) > 0.3


@pytest.mark.parametrize("rows", [15, 100])
def test_the_normality_test_holds_its_level_in_the_tail(rows):
    p_values = anderson_darling(np.random.default_rng(0).standard_normal((20_000, rows)))
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.008)
    assert np.mean(p_values < 0.001) < 0.002


def test_prior_conflict_holds_its_level_when_the_data_come_from_the_prior():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(150):
        case = null_case("gaussian, stated prior", 20, rng)
        problem = prepare(case.table, case.dag, case.prior)
        p_values += [conflict_test(problem, node).p_value for node in case.dag.nodes]
    assert np.mean(np.array(p_values) < 0.2) == pytest.approx(0.19, abs=0.07)  # the error is 0.014


def test_exact_leave_one_out_equals_refitting():
    (part,) = regressions(MARKS, "MECH", ("ALG", "VECT"))
    density = exact_regression_loo(part)[0]
    for row in (0, 40, 87):
        rest = {n: np.delete(getattr(part, n), row, 0) for n in ("rows", "response", "parents")}
        refitted = update(part).log_evidence - update(replace(part, **rest)).log_evidence
        assert density[row] == pytest.approx(refitted)


def test_exact_leave_one_out_of_a_table_equals_refitting():
    small = replace(CORONARY, table=CORONARY.table.take(slice(0, None, 60)))
    family, places = ("Proteins", ("Smoking", "MWork")), np.arange(small.table.rows)
    without = (replace(small, table=small.table.take(places != row)) for row in places)
    expected = sum(standard_score(small, *family) - standard_score(p, *family) for p in without)
    found = leave_one_out(small, "Proteins", np.random.default_rng(0), quick=True)
    assert found.elpd == pytest.approx(expected)


def test_psis_agrees_with_the_exact_values(monkeypatch):
    # The error of a sum over rows grows with their number. Here it is 0.03, and then 0.07.
    monkeypatch.setattr("bnppl.criticism.predictive.DRAWS", 8000)
    small = replace(CORONARY, table=CORONARY.table.take(slice(0, None, 15)))
    rng = np.random.default_rng(0)
    continuous = leave_one_out(MARKS, "STAT", rng, quick=False)
    assert continuous.elpd_psis == pytest.approx(continuous.elpd, abs=0.3)
    assert continuous.max_pit_gap < 0.05
    categorical = leave_one_out(small, "Family", rng, quick=False)
    assert categorical.elpd_psis == pytest.approx(categorical.elpd, abs=0.5)


def test_psis_and_the_predictive_checks_flag_a_gross_outlier(monkeypatch):
    monkeypatch.setattr("bnppl.criticism.predictive.REPLICATES", 1000)
    rng = np.random.default_rng(0)
    problem = prepare({"X": np.append(rng.standard_normal(40), 60.0)}, "[X]")
    found = leave_one_out(problem, "X", rng, quick=False)
    assert found.unreliable == 1
    assert found.elpd_psis > found.elpd + 5
    checks = {check.statistic: check for check in predictive_checks(problem, "X", rng)}
    assert checks["largest residual"].observed > checks["largest residual"].high
    assert checks["largest residual"].tail_probability < 0.02


def test_predictive_checks_pass_on_normal_data():
    rng, checks = np.random.default_rng(0), []
    for _ in range(5):
        case = null_case("mixed", 300, rng)
        problem = prepare(case.table, case.dag, case.prior)
        checks += [c for n in problem.table.continuous for c in predictive_checks(problem, n, rng)]
    assert len(checks) == 80
    # These checks are conservative: about one of the 80 is expected.
    assert sum(check.tail_probability < 0.05 for check in checks) <= 10


@given(st.floats(-60, 25))
def test_the_series_for_log_gamma_matches_scipy(log_x):
    x = np.exp(log_x)
    assert log_gamma(np, x) == pytest.approx(gammaln(x), rel=1e-13, abs=1e-10)
