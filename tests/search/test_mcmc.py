import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import bnppl
from bnppl.samplers.mixing import ess_of_mean
from bnppl.search import chains, exchange, gibbs, ladders
from bnppl.search.annealing import gains_over_subsets
from bnppl.search.constraints import read_constraints
from bnppl.search.exchange import Exchange
from bnppl.search.ranking import Ranking
from bnppl.search.space import build_space
from bnppl.search.sums import DagSum
from tests.search.brute import BRUTE_MODEL, arc_matrix, chain_data
from tests.support import run_json, shared, z_limit


def scored(data, **limits):
    table = bnppl.read_table(data)
    space = build_space(table, None, read_constraints(table, **limits), None)
    return space.families, space.scores()[0]


def best_of_three_searches(families, weights):
    """One search may stop at a local optimum, which is why each chain makes its own."""
    found = [chains.search((families, weights, (0, start)))[0] for start in range(3)]
    return max(found, key=lambda dag: weights[dag].sum())


@pytest.mark.parametrize(("width", "steps"), [(3, 24_000), (5, 2400)])
def test_each_kind_of_step_keeps_the_posterior(width, steps):
    families, weights = scored(chain_data(25, 6, noise=0.5), require="A->C", max_parents=3)
    weights, rng = weights / 2, np.random.default_rng(0)
    chain, dags = gibbs.Chain(families, weights, Ranking(families, weights).best()), []
    for block in gibbs.draw_blocks(np.ones((6, 6)), width, steps, rng):
        chain.redraw(block, rng)
        dags.append(chain.dag.copy())
    sampled = families.arc_probabilities(np.array(dags), np.full(steps, 1 / steps))
    # Over 1,000 effective draws, so one standard error is at most 0.016.
    assert np.abs(sampled - DagSum(families, weights).arcs).max() < z_limit(30) * 0.016


@pytest.mark.slow
@pytest.mark.parametrize("faulty", [False, True])
def test_exchanges_keep_the_posterior(faulty, monkeypatch):
    """Tables of three candidates leave out some families, which single steps then reach."""
    monkeypatch.setattr(ladders, "_MAX_CANDIDATES", 3)
    if faulty:  # every exchange is accepted, which leaves the orders' bias
        sort = Exchange.sort
        monkeypatch.setattr(Exchange, "sort", lambda *given: (sort(*given)[0], 0.0))
        monkeypatch.setattr(ladders, "DISCOUNT", 1.0)
        monkeypatch.setattr(exchange, "DISCOUNT", 1.0)
    families, weights = scored(chain_data(25, 5, noise=0.5), require="A->C", max_parents=3)
    weights, rng, steps, dags = weights / 4, np.random.default_rng(0), 1500, []
    chain = gibbs.Chain(families, weights, Ranking(families, weights).best())
    scores = ladders.OrderScores.of(families, weights, chain.dag[None])
    tempering = Exchange(families, weights, scores, None, chain.dag)
    for block in gibbs.draw_blocks(np.ones((5, 5)), 2, steps, rng):
        chain.set(tempering.step(chain.dag, rng))
        chain.redraw(block, rng)
        dags.append(chain.dag.copy())
    arcs = families.parents[np.array(dags)].sum((1, 2))
    error = arcs.std() / np.sqrt(ess_of_mean(arcs[None].astype(float)))
    gap = abs(arcs.mean() - DagSum(families, weights).arcs.sum())
    assert tempering.rate > 0.1
    assert (gap > z_limit() * error) == faulty


def test_a_sweep_keeps_the_distribution_of_each_rung():
    families, weights = scored(chain_data(25, 4, noise=0.5), require="A->C")
    scores = ladders.OrderScores.of(families, weights, Ranking(families, weights).best()[None])
    orders, rng = np.array(list(itertools.permutations(range(4)))), np.random.default_rng(0)
    totals = scores.total(orders, scores.masks(orders))
    walk, firsts = (
        ladders.Ladders(scores, np.tile(orders[0], (ladders.LADDERS * ladders.RUNGS, 1))),
        [],
    )
    for _ in range(600):
        walk.sweep(rng)
        firsts.append(walk.orders[:, 0].copy())
    for rung in (0, ladders.RUNGS - 1):
        seen = np.array(firsts)[::3, rung :: ladders.RUNGS].ravel()
        expected = np.bincount(orders[:, 0], softmax(walk.powers[rung] * totals))
        shares = np.bincount(seen, minlength=4) / len(seen)
        assert np.abs(shares - expected).max() < z_limit(8) * 0.5 / np.sqrt(len(seen))


@pytest.mark.slow
def test_chains_stop_when_they_converge_or_when_the_budget_is_spent():
    data, options = chain_data(200, 4), {"method": "mcmc", "chains": 2}
    converged = bnppl.structures(data, **options, **BRUTE_MODEL).diagnostics
    assert not converged.problems
    assert converged.draws < 2000
    assert (
        bnppl.structures(data, budget=0.5, **options, **BRUTE_MODEL).diagnostics.draws
        < converged.draws / 2
    )


def test_gains_compare_each_family_with_all_its_allowed_subsets():
    families, weights = scored(chain_data(50, 5), require="A->C")
    expected = [
        weight
        - weights[
            (families.nodes == node) & (families.masks & ~mask == 0) & (families.masks != mask)
        ].max(initial=-np.inf)
        for node, mask, weight in zip(families.nodes, families.masks, weights, strict=True)
    ]
    assert gains_over_subsets(families, weights) == pytest.approx(expected)


def test_the_search_finds_the_exact_best():
    families, weights = scored(chain_data(400, 12), max_parents=2, require="L->A")
    found = best_of_three_searches(families, weights)
    assert weights[found].sum() == pytest.approx(weights[Ranking(families, weights).best()].sum())
    assert ("L", "A") in families.dag(found).arcs


@pytest.mark.slow
def test_beyond_twenty_variables_the_best_is_not_called_the_best_possible():
    data, options = chain_data(100, 21), {"max_parents": 1, "chains": 2, "draws": 20, "top": 2}
    found = bnppl.structures(data, **options, **BRUTE_MODEL)
    assert (found.method, found.best_is_proven, found.classes_proven) == ("mcmc", False, 0)
    assert "a better one may exist" in found.headline
    assert found.diagnostics.problems  # 40 draws are too few
    assert "chains" in found.figures()
    with ThreadPoolExecutor(1) as pool, bnppl.use_executor(pool):
        assert bnppl.structures(data, **options, **BRUTE_MODEL).to_dict() == found.to_dict()


def test_chains_that_are_stuck_apart_raise_a_warning(monkeypatch):
    def stuck(leg):
        dag = [span.start for span in leg.families.spans] if leg.seed[1] else leg.dag
        return chains._Walked(np.tile(dag, (leg.draws, 1)))

    options = {"method": "mcmc", "chains": 2, "draws": 200}
    assert not bnppl.structures(chain_data(200, 3), **options, **BRUTE_MODEL).diagnostics.problems
    monkeypatch.setattr(chains, "_sample", stuck)
    found = bnppl.structures(chain_data(200, 3), **options, **BRUTE_MODEL)
    assert found.summary().startswith("WARNING: The chains disagree")
    assert any("disagree" in note for note in found.notes)


def test_chains_that_agree_far_from_the_best_raise_a_warning(monkeypatch):
    real = chains._sample
    monkeypatch.setattr(
        chains, "_sample", lambda leg: real(replace(leg, weights=-50.0 * leg.families.masks))
    )
    found = bnppl.structures(chain_data(200, 3), method="mcmc", chains=2, draws=100, **BRUTE_MODEL)
    assert "missed the main mode" in found.summary().replace("\n", " ")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ess"), [("sachs_discrete", 10), ("sachs_obs_log", None)])
def test_mcmc_matches_the_exact_method(name, ess):
    table = bnppl.read_table(shared(f"data/real/{name}.csv"))
    prior = bnppl.DirichletPrior(ess) if ess else bnppl.NormalWishartPrior()
    exact = arc_matrix(bnppl.structures(table, prior, structure_prior="uniform"), table.names)
    found = bnppl.structures(table, prior, method="mcmc", draws=300, structure_prior="uniform")
    for arc in found.arcs:
        truth = exact[table.names.index(arc.tail), table.names.index(arc.head)]
        assert abs(arc.probability - truth) < 5 * arc.se + 0.01
    assert not found.diagnostics.problems


@pytest.mark.slow
@pytest.mark.long
def test_alarm():
    path = shared("data/made/alarm_5000.csv")
    found = run_json(
        "structures", path, "--likelihood", "conjugate", "--structure-prior", "uniform"
    )
    true = bnppl.score(path, bnppl.read_network(shared("data/networks/alarm.bif")).dag)
    assert found["method"] == "mcmc"
    assert found["diagnostics"]["problems"] == []
    assert found["best"]["log_marginal_likelihood"] > true.log_marginal_likelihood
    assert any("at most 3 parents" in note for note in found["notes"])


@pytest.mark.slow
def test_the_exact_best_on_twenty_variables_is_what_the_search_finds():
    data = chain_data(1000, 20)
    found = bnppl.structures(data, max_parents=3, draws=100, **BRUTE_MODEL)
    families, weights = scored(data, max_parents=3)
    useful = np.flatnonzero(gains_over_subsets(families, weights) > 0)
    searched = best_of_three_searches(families.take(useful), weights[useful])
    assert found.best_is_proven
    assert found.best.log_marginal_likelihood == pytest.approx(weights[useful][searched].sum())


def test_chains_too_long_to_finish_are_refused(monkeypatch):
    monkeypatch.delattr(chains, "run_tasks")
    with pytest.raises(bnppl.InputError, match="hours of CPU"):
        bnppl.structures(
            chain_data(4, 60), max_parents=2, draws=50_000, method="mcmc", **BRUTE_MODEL
        )


def test_classes_drawn_only_once_or_twice_are_not_ranked():
    found = bnppl.structures(chain_data(2, 7), method="mcmc", chains=2, draws=20, **BRUTE_MODEL)
    assert found.classes == ()
    assert found.frames()["classes"].empty
    assert "too rarely" in found.headline
