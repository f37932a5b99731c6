import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from scipy.special import gammaln

import bnppl
from bnppl.models.blocks import family_blocks
from bnppl.problem import prepare
from tests.likelihoods.documented import COUNTS
from tests.support import run_json

CORONARY, MARKS, PAIR = "example:coronary", "example:marks", "[ALG][ANL|ALG]"
COMPLETE = "[Smoking][PWork|Smoking][MWork|Smoking:PWork]"


def bdeu(node):
    shape = (node.configurations, node.states)
    theta = numpyro.sample("theta", dist.Dirichlet(jnp.full(shape, 4 / math.prod(shape))))
    return dist.Categorical(theta[node.configuration])


def bdeu_marginal(frame):
    counts = frame.groupby(list(frame), observed=False).size().to_numpy()
    alpha = 4 / len(counts)
    return gammaln(4) - gammaln(4 + len(frame)) + (gammaln(alpha + counts) - gammaln(alpha)).sum()


def student(node):
    weights = numpyro.sample("b", dist.Normal(0, 20).expand([node.parents.shape[1] + 1]))
    spread = numpyro.sample("s", dist.HalfNormal(20))
    return dist.StudentT(4, weights[0] + node.parents @ weights[1:], spread)


def flat_counts(node):
    q = numpyro.sample("q", dist.Beta(1.0, 1.0))
    return dist.NegativeBinomialProbs(20 + node.parents.sum(axis=1), q)


def verdicts(family, data=MARKS, dag=PAIR):
    levels = bnppl.equivalence(data, dag, family, sampled_members=0).levels
    return levels["likelihood"].verdict, levels["prior"].verdict


def bridge(family, data=MARKS, dag=PAIR, **options):
    return bnppl.check(data, dag, family, method="bridge", sampled_members=0, **options)


@pytest.mark.slow
def test_a_right_closed_form_agrees_and_a_wrong_one_is_named():
    few = bnppl.read_table(MARKS).take(slice(16))
    right = bridge(COUNTS, few)
    assert (right.verdict, right.tie.verdict) == ("agree", "agree")
    assert "ANL.q" in right.to_arviz().posterior

    def slipped(frame):
        return COUNTS.log_marginal(frame) + 0.3 * (frame.shape[1] == 2)

    wrong = bridge(bnppl.CustomFamily(COUNTS.local, slipped), few)
    families = wrong.estimates["bridge"].families
    assert (families["ALG"].verdict, families["ANL"].verdict) == ("agree", "disagree")
    assert wrong.equivalence.verdict == "agree"


@pytest.mark.slow
def test_one_estimator_without_a_closed_form_is_inconclusive():
    found = bridge(bnppl.CustomFamily(COUNTS.local))
    assert (found.verdict, found.log_marginal_likelihood) == ("inconclusive", None)


@pytest.mark.slow
def test_without_a_closed_form_the_estimators_are_compared():
    found = bnppl.check(MARKS, PAIR, bnppl.CustomFamily(student))
    assert (found.verdict, set(found.estimates)) == ("agree", {"bridge", "nested"})
    assert not found.equivalence.promised


@pytest.mark.slow
def test_the_whole_network_as_one_target():
    assert bridge(COUNTS, joint=True).verdict == "agree"


@pytest.mark.slow
def test_bdeu_by_hand_matches_the_shipped_one_with_counts_and_experiments():
    frame = pd.DataFrame(
        {
            "A": list("aabbab"),
            "B": list("xyxzzy"),
            "n": [9, 3, 2, 7, 5, 0],
            "set": [*"    ", "B", ""],
        }
    )
    table = bnppl.read_table(frame, counts="n", intervened="set")
    family = bnppl.CustomFamily(bdeu, bdeu_marginal)
    found = bridge(family, table, "[A][B|A]")
    assert found.verdict == "agree"
    assert found.families == pytest.approx(
        bnppl.score(table, "[A][B|A]", bnppl.DirichletPrior(4)).families
    )
    assert verdicts(family, CORONARY, COMPLETE) == ("agree", "agree")


@pytest.mark.slow
def test_a_prior_that_mixes_merged_rows_breaks_the_tie():
    def peeking(node):
        rate = numpyro.sample("p", dist.Beta(1.0, 1.0 + node.parents.sum()))
        return dist.Bernoulli(rate)

    found = bridge(bnppl.CustomFamily(peeking), CORONARY, "[Smoking][PWork|Smoking]")
    assert (found.verdict, list(found.tie.failed)) == ("disagree", ["PWork"])


def test_the_map_is_found_and_each_fault_is_caught_at_its_own_level():
    assert verdicts(COUNTS) == ("agree", "agree")
    assert verdicts(bnppl.CustomFamily(flat_counts)) == ("agree", "disagree")
    assert verdicts(bnppl.CustomFamily(student)) == ("disagree", "inconclusive")


@pytest.mark.slow
def test_parameters_that_are_not_identified_leave_the_prior_untested():
    def spare(node):
        numpyro.sample("unused", dist.Normal())
        return COUNTS.local(node)

    assert verdicts(bnppl.CustomFamily(spare)) == ("agree", "inconclusive")


@pytest.mark.slow
def test_the_sigmoid_family_fails_the_likelihood_level_only_from_four_variables():
    def likelihood(dag):
        options = ("--dag", dag, "--control", "sigmoid", "--sampled-members", 0, "--members", 6)
        return run_json("equivalence", CORONARY, *options, exit_code=1)["levels"]["likelihood"]

    assert likelihood(COMPLETE)["verdict"] == "agree"
    assert likelihood(COMPLETE + "[Pressure|Smoking:PWork:MWork]")["verdict"] == "disagree"


@pytest.mark.slow
def test_the_model_runs_under_stock_numpyro():
    model = bnppl.model(MARKS, PAIR, COUNTS)
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0))
    marks = bnppl.read_table(MARKS).to_frame()
    total = marks["ALG"].sum()
    assert mcmc.get_samples()["ALG.q"].mean() == pytest.approx(total / (total + 88 * 20), abs=0.003)
    drawn = Predictive(model, mcmc.get_samples())(jax.random.key(1), simulate=20)
    assert drawn["ANL"].shape == (300, 20)
    assert drawn["ANL"].mean() == pytest.approx(marks["ANL"].mean(), abs=1.5)
    assert np.corrcoef(drawn["ALG"].ravel(), drawn["ANL"].ravel())[0, 1] > 0.5


@pytest.mark.slow
def test_a_changed_global_is_seen_by_the_next_run(monkeypatch):
    before = bridge(COUNTS, dag="[ALG]")
    monkeypatch.setitem(COUNTS.local.__globals__, "R", 5.0)
    after = bridge(COUNTS, dag="[ALG]")
    assert (before.verdict, after.verdict) == ("agree", "agree")
    assert abs(after.log_marginal_likelihood - before.log_marginal_likelihood) > 10


def test_families_share_a_compilation_unless_they_read_names():
    def named(node):
        return dist.Normal(numpyro.sample("m", dist.Normal(len(node.name), 1)), 1)

    for local, shared in ((student, True), (named, False)):
        problem = prepare(MARKS, None, bnppl.CustomFamily(local))
        first, second = (family_blocks(problem, node, ["ALG"])[0] for node in ("ANL", "VECT"))
        assert (first.signature == second.signature) == shared
        [one], [other] = (family_blocks(problem, "STAT", ["ANL", "ALG"][::s]) for s in (1, -1))
        assert one.signature == other.signature
        assert np.array_equal(one.data["rows"], other.data["rows"])


@pytest.mark.parametrize(
    ("data", "family", "message"),
    [
        (MARKS, (lambda node: None,), "must return"),
        (MARKS, (lambda node: dist.Normal(jnp.zeros(3)),), "each of 88 rows"),
        (MARKS, (lambda node: dist.Beta(1, 1),), "cannot take"),
        (MARKS, (lambda node: dist.Normal(numpyro.sample("k", dist.Poisson(1))),), "discrete"),
        (CORONARY, (lambda node: dist.Normal(),), "is categorical"),
        (MARKS, (student, lambda frame: math.nan), "finite number"),
        (MARKS, (student, lambda frame: frame.sum()), "finite number"),
        (MARKS, (student, lambda frame: None), "finite number"),
        (MARKS, ("student",), "takes a function"),
    ],
)
def test_mistakes_in_a_family_are_named(data, family, message):
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.check(data, None, bnppl.CustomFamily(*family))
