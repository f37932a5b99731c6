"""Custom families that have only a NumPyro model, against integrals that are known."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import initialize_model
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

import bnppl
from bnppl import CustomFamily, InputError
from bnppl.core.errors import ResultWarning

_NOISE = np.random.default_rng(0).normal(size=(3, 20))
TABLE = pd.DataFrame({"A": _NOISE[0], "B": 0.5 * _NOISE[0] + _NOISE[1], "C": _NOISE[2]})
COINS = {"X": list("aaabbbaabbab"), "Y": list("uuuvvvuvvuuv")}
PAIR, APART = "[A][B|A]", "[A][B]"
QUICK = {"method": "bridge", "sampled_members": 0}


def with_weights(prior, **options):
    def weighted(node):
        weights = numpyro.sample("w", prior(node.parents.shape[1]), **options)
        return dist.Normal(node.parents @ weights.ravel(), 1.0)

    return CustomFamily(weighted)


UNIFORM = with_weights(lambda n: dist.Uniform().expand([n]))
BOUNDED = {
    "uniform": lambda n: dist.Uniform().expand([n]),
    "event": lambda n: dist.Uniform(-jnp.ones(n), 1).to_event(1),
    "matrix": lambda n: dist.Uniform().expand([n, 1]).to_event(1),
    "truncated": lambda n: dist.TruncatedNormal(low=1.0).expand([n]),
    "pareto": lambda n: dist.Pareto(1.0, 3.0).expand([n]),
    "simplex": lambda n: dist.Dirichlet(jnp.ones(n)),
}


@pytest.mark.parametrize("prior", BOUNDED.values(), ids=BOUNDED)
def test_a_parameter_without_entries_adds_nothing_to_a_root(prior):
    found = bnppl.check(TABLE, "[A]", with_weights(prior), **QUICK)
    assert found.estimates["bridge"].log_evidence == pytest.approx(norm.logpdf(TABLE.A).sum())


def test_uniform_weights_give_the_evidence_that_quadrature_does():
    area = quad(lambda w: norm.pdf(TABLE.B, w * TABLE.A).prod(), 0, 1, epsabs=0)[0]
    found = bnppl.check(TABLE, PAIR, UNIFORM, **QUICK).estimates["bridge"]
    expected = norm.logpdf(TABLE.A).sum() + math.log(area)
    assert found.log_evidence == pytest.approx(expected, abs=4 * found.se)


def test_numpyro_can_start_its_own_samplers_on_a_parameter_without_entries():
    start = initialize_model(jax.random.key(0), bnppl.model(TABLE, PAIR, UNIFORM)).param_info
    assert {name: at.shape for name, at in start.z.items()} == {"A.w": (0,), "B.w": (1,)}
    assert np.isfinite(start.potential_energy)


def linear(node):
    mean = numpyro.sample("mean", dist.Normal())
    slopes = numpyro.sample("slopes", dist.Normal().expand([node.parents.shape[1]]))
    return dist.Normal(mean + node.parents @ slopes, 1.0)


def linear_score(frame, node, parents):
    x = frame[parents].to_numpy(float)
    return multivariate_normal(cov=np.eye(len(x)) + 1 + x @ x.T).logpdf(frame[node])


LINEAR = CustomFamily(linear)
EXACT = replace(LINEAR, log_family=linear_score)
DAGS = {"none": "[A][B][C]", "arc": "[A][B|A][C]", "chain": "[A][B|A][C|B]"}


@pytest.fixture(scope="module")
def ranked():
    return bnppl.compare(TABLE, DAGS, LINEAR)


def require_close(found, exact):
    for ours, theirs in zip(found.models, exact.models, strict=True):
        assert 0 < ours.se < 0.1
        assert theirs.se == 0
        gap = ours.log_marginal_likelihood - theirs.log_marginal_likelihood
        assert abs(gap) <= 4 * ours.se
        assert abs(ours.probability - theirs.probability) <= 4 * ours.probability_se


def test_dags_without_a_closed_form_get_the_scores_of_the_closed_form(ranked):
    require_close(ranked, bnppl.compare(TABLE, DAGS, EXACT))
    assert "±" in ranked.summary()
    assert "bridge sampling" in " ".join(ranked.notes)
    assert not any("diagnostics" in text for text in ranked.warnings)


def test_shared_families_cancel_in_a_bayes_factor_and_in_its_error():
    twins = bnppl.compare(TABLE, ["[A][B][C|A:B]", "[C|B:A][B][A]"], LINEAR).models
    assert [(own.log_bayes_factor, own.log_bayes_factor_se) for own in twins] == [(0, 0)] * 2
    assert twins[0].se > 0
    # Two arcs into different nodes: their Bayes factors add exactly, and so do the variances.
    square = ["[A][B][C]", "[A][B|A][C]", "[A][B][C|B]", "[A][B|A][C|B]"]
    models = bnppl.compare(TABLE, square, LINEAR).models
    both, one, other, _ = sorted(models, key=lambda own: own.log_bayes_factor)
    factor = one.log_bayes_factor + other.log_bayes_factor
    se = math.hypot(one.log_bayes_factor_se, other.log_bayes_factor_se)
    assert se > 0
    assert both.log_bayes_factor == pytest.approx(factor, abs=1e-12)
    assert both.log_bayes_factor_se == pytest.approx(se, abs=1e-12)


def test_the_seed_decides_the_result_wherever_the_tasks_run(ranked, tmp_path):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *work):
            self.tasks += 1
            return super().submit(*work)

    with Counting(2) as pool, bnppl.use_executor(pool):
        assert bnppl.compare(TABLE, DAGS, LINEAR).models == ranked.models
    assert pool.tasks
    assert bnppl.compare(TABLE, DAGS, LINEAR, seed=1).models != ranked.models
    ranked.save(tmp_path)
    assert bnppl.load(tmp_path).to_dict() == ranked.to_dict()


def test_sampling_sees_the_rows_that_a_closed_form_does():
    frame = TABLE.assign(n=[1, 2] * 10, set=["B", "", "", ""] * 5, A=TABLE.A.mask(TABLE.index < 3))
    table = bnppl.read_table(frame, counts="n", intervened="set")
    found, exact = (
        bnppl.compare(table, [PAIR, "[B][A|B]"], family, missing="drop")
        for family in (LINEAR, EXACT)
    )
    assert found.rows == exact.rows == 26
    require_close(found, exact)
    with pytest.raises(InputError, match="conjugate"):
        bnppl.compare(table, [PAIR, APART], LINEAR, missing="marginalize")


def coin(node, ess=2.0):
    alpha = jnp.full((node.configurations, node.states), ess / node.configurations / node.states)
    return dist.Categorical(numpyro.sample("theta", dist.Dirichlet(alpha))[node.configuration])


def test_a_categorical_model_with_a_hyperparameter_is_ranked_as_bdeu_ranks_it():
    dags, family = ["[X][Y|X]", "[X][Y]"], CustomFamily(coin, hyperparameters={"ess": 8})
    found = bnppl.compare(COINS, dags, family)
    require_close(found, bnppl.compare(COINS, dags, bnppl.DirichletPrior(8)))
    assert not found.warnings


def test_a_prior_that_merged_rows_would_change_is_warned_of():
    family = CustomFamily(lambda node: coin(node, ess=len(node.parents)))
    found = bnppl.compare(COINS, ["[X][Y]", "[Y][X]"], family)
    assert sum("rows were merged" in text for text in found.warnings) == 2


def test_an_improper_prior_is_warned_of():
    family = with_weights(lambda n: dist.ImproperUniform(dist.constraints.real, (n,), ()))
    [warning] = bnppl.compare(TABLE, [PAIR, APART], family).warnings
    assert "For B | A, the prior of 'w' is masked or improper" in warning


def test_failed_diagnostics_are_shown_with_their_family():
    def rough(node):
        slopes = numpyro.sample("slopes", dist.Normal().expand([node.parents.shape[1]]))
        numpyro.factor("spikes", 300 * jnp.sin(1e4 * slopes).sum())
        return dist.Normal(node.parents @ slopes, 1.0)

    with pytest.warns(ResultWarning, match=r"has B \| A.*failed its diagnostics"):
        found = bnppl.compare(TABLE, [PAIR, APART], CustomFamily(rough), effort=0.1)
    [warning] = found.to_dict()["warnings"]
    assert "failed its diagnostics" in warning
    assert "Do not trust" in repr(found)


def test_a_family_that_gets_no_estimate_stops_the_ranking():
    def impossible(node):
        numpyro.factor("never", -jnp.inf if node.parents.shape[1] else 0.0)
        return dist.Normal()

    with pytest.raises(InputError, match=r"no evidence for B \| A: the likelihood is zero"):
        bnppl.compare(TABLE, [PAIR, APART], CustomFamily(impossible))


@pytest.mark.parametrize("option", [{"seed": -1}, {"effort": 0}])
def test_the_options_of_the_sampler_are_checked(option):
    with pytest.raises(InputError, match=next(iter(option))):
        bnppl.compare(TABLE, [PAIR, APART], LINEAR, **option)
