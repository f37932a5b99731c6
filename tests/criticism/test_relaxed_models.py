"""The relaxed NumPyro models, their sampled evidence, and the findings that rest on it."""

from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

import bnppl
from bnppl.criticism.evidences import EvidenceRequest, Evidences
from bnppl.criticism.hierarchical import best_independent, hierarchical_findings
from bnppl.likelihoods.hierarchical.arrays import centre_and_spread, hierarchical_log_likelihood
from bnppl.likelihoods.relaxed.blocks import (
    hierarchical_block,
    hierarchical_model,
    padded_alike,
    regression_arrays,
    regression_block,
    relaxed_regression,
)
from bnppl.likelihoods.relaxed.conjugate import update
from bnppl.models.relaxed_data import hierarchical_arrays, regressions
from bnppl.problem import prepare
from bnppl.samplers import blocks as sampler
from bnppl.samplers.density import float64
from bnppl.samplers.estimate import BlockEstimate, Failure
from tests.support import LEVEL, shared

MARKS = prepare("example:marks")
(STAT,) = regressions(MARKS, "STAT", ("ALG", "ANL"))


def density(arrays, point):
    with float64():
        return float(log_density(relaxed_regression, (), arrays, point)[0])


@pytest.mark.parametrize("relaxation", ["student-t", "varying-variance", "nonlinear"])
def test_at_its_standard_setting_each_block_gives_the_closed_form(relaxation):
    """Prior × likelihood / posterior is the evidence, at any parameter value."""
    posterior, data = update(STAT), regression_block(STAT, {relaxation}).data
    beta, variance = posterior.mean + 0.1, 0.8
    name, value, log_prior = {
        "student-t": ("df_above_2", 1e7, stats.lognorm(1.5, scale=6).logpdf(1e7)),
        "varying-variance": ("spread", np.zeros(4), 4 * stats.norm.logpdf(0)),
        "nonlinear": ("curve", np.zeros(5), 5 * stats.norm.logpdf(0)),
    }[relaxation]
    joint = density(data, {"beta": beta, "scale_squared": variance, name: value}) - log_prior
    covariance = variance * np.linalg.inv(posterior.root.T @ posterior.root)
    log_posterior = stats.multivariate_normal(posterior.mean, covariance).logpdf(beta)
    log_posterior += stats.invgamma(posterior.shape, scale=posterior.rate).logpdf(variance)
    assert joint - log_posterior == pytest.approx(
        bnppl.score("example:marks").families["STAT"], abs=1e-3
    )


def test_rotating_and_padding_rows_keep_the_density():
    point = {"beta": np.array([0.1, 0.4, 0.3]), "scale_squared": 0.8, "curve": np.arange(5) / 9}
    raw = density(regression_arrays(STAT, {"nonlinear"}), point)
    assert density(regression_block(STAT, {"nonlinear"}).data, point) == pytest.approx(raw)
    short = replace(
        STAT, rows=STAT.rows[:50], response=STAT.response[:50], parents=STAT.parents[:50]
    )
    blocks = [regression_block(part, {"student-t"}) for part in (short, STAT)]
    padded = padded_alike(blocks)
    assert padded[0].signature == padded[1].signature
    point = {**point, "df_above_2": 3.0}
    assert density(padded[0].data, point) == pytest.approx(density(blocks[0].data, point))


def sites(model):
    with float64():
        return handlers.trace(handlers.seed(model, jax.random.key(0))).get_trace()


@pytest.mark.slow
def test_the_model_reports_parameters_in_the_data_units():
    trace = sites(bnppl.model("example:marks", likelihood="STAT=student-t"))
    value = {name.removeprefix("STAT."): np.asarray(site["value"]) for name, site in trace.items()}
    mean = value["intercept"] + MARKS.table.numbers(["ALG", "ANL"]) @ value["coefficients"]
    scale = np.sqrt(value["variance"] * (value["df"] - 2) / value["df"])
    expected = stats.t(value["df"], mean, scale).logpdf(MARKS.table.numbers(["STAT"])[:, 0])
    with float64():
        assert np.asarray(
            trace["STAT.observed"]["fn"].log_prob(value["observed"])
        ) == pytest.approx(expected)
    assert "ANL.df" not in trace


def test_a_hierarchical_table_reports_its_mean_probabilities():
    """With the hyperparameters at 0, they are those of the conjugate posterior."""
    table = {"A": [*"aaabb"], "B": [*"xxyyy"]}
    model = bnppl.model(table, "[A][B|A]", likelihood="B=hierarchical")
    trace = sites(handlers.substitute(model, {"B.hyper": np.zeros(3)}))
    expected = (np.array([[2, 1], [0, 2]]) + 0.25) / [[3.5], [2.5]]
    assert np.asarray(trace["B.theta_mean"]["value"]) == pytest.approx(expected)


def heavy_tailed(rows=600):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_t(2.5, (2, rows))
    return {"X": x, "Y": x + noise}


def test_a_run_that_fails_its_diagnostics_gives_no_finding(monkeypatch):
    def unsound(blocks, *_):
        return [
            BlockEstimate(1000.0 * n, 0.01, {Failure.RHAT: "R-hat is 1.5"})
            for n in range(len(blocks))
        ]

    monkeypatch.setattr(sampler, "estimate_blocks", unsound)
    result = bnppl.assumptions(heavy_tailed(60), "[Y][X|Y]")
    sampled = [fit for fit in result.relaxed if fit.method == "bridge"]
    assert sampled
    assert all(fit.problems and fit.log_bayes_factor is None for fit in sampled)
    assert not [weight for weight in result.arcs if weight.relaxation == "student-t"]
    for found in result.findings:
        if found.assumption in ("likelihood_equivalence", "global_parameter_independence"):
            assert (found.status, found.effect) == ("untested", None)
            assert "R-hat is 1.5" in found.detail
        elif found.assumption == "normality" and found.status == "violated":
            assert found.matters is None


@pytest.mark.slow
def test_the_data_favour_the_true_direction_under_heavy_tails():
    result = bnppl.assumptions(heavy_tailed(), "[Y][X|Y]", likelihood="conjugate")
    (found,) = [f for f in result.findings if f.assumption == "likelihood_equivalence"]
    assert found.status == "violated"
    assert "favour X → Y" in found.detail
    assert [(weight.tail, weight.against) for weight in found.matters] == [("Y", "reversal")]


@pytest.mark.slow
def test_a_categorical_arc_is_not_offered_as_the_cause_of_a_direction():
    labels = np.random.default_rng(1).choice(["u", "v"], (4, 600))
    table = heavy_tailed() | dict(zip("ABCD", labels, strict=True))
    result = bnppl.assumptions(table, "[Y][X|Y][A][B|A][C|B][D|C]", likelihood="conjugate")
    (found,) = [f for f in result.findings if f.assumption == "likelihood_equivalence"]
    assert "favour X → Y" in found.detail
    assert "also differ" not in found.detail


@pytest.mark.slow
def test_similar_rows_violate_parameter_independence_and_unrelated_rows_do_not():
    rng = np.random.default_rng(0)
    a = rng.integers(20, size=3000)
    similar = rng.beta(40, 8, 20)[a] > rng.random(3000)
    unrelated = rng.beta(1, 1, 20)[a] > rng.random(3000)
    table = {"A": [f"a{state}" for state in a], "B": similar, "C": unrelated}
    result = bnppl.assumptions(
        table, "[A][B|A][C|A]", false_alarm_rate=10 * LEVEL, likelihood="conjugate"
    )
    local = {f.nodes: f for f in result.findings if f.assumption == "local_parameter_independence"}
    assert (local["B",].status, local["C",].status) == ("violated", "holds")
    assert local["B",].matters is not None


@pytest.mark.slow
def test_nodes_that_resemble_each_other_violate_global_independence():
    rng = np.random.default_rng(0)
    rare = {name: rng.random(400) < 0.1 for name in "ABCDEFGH"}
    chain = dict(zip("ABCDEFGHIJKL", np.cumsum(rng.standard_normal((12, 400)), 0), strict=True))
    chain = {name: values / values.std() for name, values in chain.items()}
    for table in (rare, chain):
        names = list(table)
        problem = prepare(table, bnppl.DAG.from_arcs(pairwise(names)))
        (*_, found) = hierarchical_findings(problem, Evidences(problem, 0), 0.005)
        assert (found.assumption, found.status) == ("global_parameter_independence", "violated")
    result = bnppl.assumptions(rare, "[A][B|A][C][D][E][F][G][H]", likelihood="conjugate")
    assert [w.head for w in result.arcs if w.relaxation == "hierarchical_nodes"] == ["B"]


@pytest.mark.slow
def test_an_arc_made_by_one_outlier_changes_side():
    # Each row has a mirror image, so that the other rows cannot support the arc by chance.
    x, y = np.random.default_rng(0).standard_normal((2, 100))
    table = {"X": np.r_[x, -x], "Y": np.r_[y, y]}
    table["X"][0], table["Y"][0] = 5, 40
    result = bnppl.assumptions(table, "[X][Y|X]", likelihood="conjugate")
    (found,) = [f for f in result.violations if (f.assumption, f.nodes) == ("outliers", ("Y",))]
    assert [(weight.tail, weight.relaxation) for weight in found.matters] == [("X", "student-t")]


@pytest.mark.slow
def test_sampled_evidence_matches_quadrature_over_the_spread():
    (part,) = regressions(MARKS, "ANL", ("ALG",))
    spreads, grid = regression_arrays(part, {"varying-variance"})["spreads"], np.linspace(-2, 2, 41)
    terms = []
    for point in np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2):
        covariance = np.diag(np.exp(2 * spreads @ point)) + part.design @ part.design.T
        marginal = stats.multivariate_t(None, covariance, 2 * part.prior.shape).logpdf(part.scaled)
        terms.append(marginal + stats.norm.logpdf(point).sum())
    expected = logsumexp(terms) + 2 * np.log(0.1) - 88 * np.log(part.unit)
    evidences, request = Evidences(MARKS, 0), EvidenceRequest.of("varying-variance", "ANL", ["ALG"])
    evidences.fetch(
        [request, EvidenceRequest.of("varying-variance", "STAT", ["ALG", "ANL"])]
    )  # pads it
    assert evidences[request].relaxed == pytest.approx(expected, abs=4 * evidences[request].se)


WHOLE_MODELS = {
    kind: {"likelihood": ["conjugate", kind]}
    for kind in ("student-t", "varying-variance", "nonlinear", "log", "hierarchical")
}
WHOLE_MODELS |= {"group": {"group": "site"}, "hierarchical_nodes": {"hierarchical_nodes": True}}


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    kind, site = rng.choice(["u", "v"], (2, 120))
    x, noise = np.exp(rng.standard_normal((2, 120)) / 2)
    table, dag = {"K": kind, "X": x, "Y": x + noise, "site": site}, "[K][X][Y|K:X]"
    return table, dag, bnppl.assumptions(table, dag, group="site", likelihood="conjugate")


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", WHOLE_MODELS)
def test_the_whole_model_has_the_evidence_that_is_reported(mixed, relaxation):
    table, dag, result = mixed
    fits = [fit for fit in result.relaxed if fit.relaxation == relaxation]
    whole = bnppl.evidence(bnppl.model(table, dag, **WHOLE_MODELS[relaxation]))
    error = np.hypot(whole.se, np.linalg.norm([fit.se for fit in fits]))
    gain = sum(fit.log_bayes_factor for fit in fits)
    expected = bnppl.score(table, dag, likelihood="conjugate").log_marginal_likelihood + gain
    assert whole.log_evidence == pytest.approx(expected, abs=4 * error)


@pytest.mark.slow
def test_a_mixed_network_is_weighed_soundly():
    dag = "[species][flipper_length_mm|species][body_mass_g|species:flipper_length_mm]"
    result = bnppl.assumptions(
        shared("data/real/penguins.csv"), dag, group="sex", likelihood="conjugate"
    )
    assert not [fit for fit in result.relaxed if fit.problems]
    assert "groups" in {found.assumption for found in result.violations}


def test_too_much_sampling_is_refused(monkeypatch):
    monkeypatch.setattr("bnppl.criticism.evidences.MAX_BLOCKS", 5)
    with pytest.raises(bnppl.InputError, match="Use `quick`"):
        bnppl.assumptions("example:marks")


def test_a_long_table_is_compared_with_the_standard_model_on_the_same_rows(monkeypatch):
    monkeypatch.setattr("bnppl.criticism.evidences.MAX_SAMPLED_ROWS", 40)
    evidences, request = Evidences(MARKS, 0), EvidenceRequest.of("nonlinear", "ALG", ())
    whole, part = evidences[request], evidences[evidences.on_sample(request)]
    assert (whole.rows, part.rows) == (88, 40)
    assert part.relaxed == pytest.approx(part.standard)
    assert part.standard > whole.standard + 100


@pytest.mark.parametrize("problem", [MARKS, prepare("example:coronary")])
def test_the_coordinates_of_a_hierarchy_leave_its_prior_as_stated(problem):
    """The density is that of standard normal hyperparameters, times the map's Jacobian."""
    data = hierarchical_block(
        hierarchical_arrays(problem, problem.dag.families, across_nodes=True)
    ).data
    size, widths = len(data["pooled"]), data["widths"]
    point = {"strength": np.full(len(widths) - size, 0.7), "shared": np.linspace(-1, 1, size)}
    with float64():
        joint, trace = log_density(hierarchical_model, (), data, point)
    hyper = np.asarray(trace["hyper"]["value"])
    spread = centre_and_spread(np, hyper[0], data)[1]
    prior = stats.norm.logpdf(hyper / widths).sum() + np.log(spread).sum()
    unpadded = hierarchical_arrays(problem, problem.dag.families, across_nodes=True)
    assert float(joint) == pytest.approx(
        prior + hierarchical_log_likelihood(np, hyper, unpadded), abs=1e-7
    )


def test_a_hierarchical_bayes_factor_must_beat_the_best_alpha_and_its_own_error(monkeypatch):
    problem = prepare("example:coronary", "[Smoking][MWork|Smoking]")
    arrays = hierarchical_arrays(problem, [("MWork", ("Smoking",))], across_nodes=False)
    scores = [bnppl.score(problem.table, problem.dag, bnppl.DirichletPrior(a)) for a in (1, 50)]
    best = best_independent(arrays)
    assert best >= scores[1].families["MWork"] > scores[0].families["MWork"]
    for gain, se, status in [(9, 0.01, "violated"), (9, 2, "holds"), (4, 0.01, "holds")]:
        found = BlockEstimate(best + gain, se)
        monkeypatch.setattr(sampler, "estimate_blocks", lambda bs, *_, e=found: [e] * len(bs))
        assert hierarchical_findings(problem, Evidences(problem, 0), 0.005)[0].status == status
