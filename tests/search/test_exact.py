import collections
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import chdtri, logsumexp, softmax

import bnppl
from bnppl.graph.equivalence import cpdag
from bnppl.search import sums
from bnppl.search.candidates import allowed_families
from bnppl.search.constraints import read_constraints
from bnppl.search.ranking import Ranking
from bnppl.search.sums import draw_dags
from tests.search.brute import BRUTE_MODEL, arc_matrix, brute_force, chain_data, every_dag
from tests.support import LEVEL, run_json, shared

FIVE = tuple("ABCDE")


def families_on(size, max_parents=None):
    table = bnppl.read_table(chain_data(20, size))
    return allowed_families(read_constraints(table), size if max_parents is None else max_parents)


def within_constraints(arcs):
    allowed = ~arcs[:, 1, 2] & arcs[:, 3, 1] & ~arcs[:, :, 0].any(1) & ~arcs[:, 4].any(1)
    return np.where(allowed & (arcs.sum(1).max(1) <= 2), 0, -np.inf)


CONSTRAINTS = {"forbid": "B->C", "require": "D->B", "roots": "A", "leaves": "E", "max_parents": 2}


@pytest.mark.parametrize("rows", [1, 40, 20_000])
@pytest.mark.parametrize("constrained", [False, True])
def test_arc_probabilities_match_all_five_node_dags(rows, constrained):
    table = bnppl.read_table(chain_data(rows, 5), states=dict.fromkeys(FIVE, ("0", "1", "2")))
    log_prior = within_constraints if constrained else None
    dags, totals, posterior, arcs = brute_force(table, log_prior=log_prior)
    # A single row makes every column a constant, which a search keeps only if a DAG names it.
    options = BRUTE_MODEL | {"dag": "[A][D][B|D][C][E]"} if rows == 1 else BRUTE_MODEL
    found = bnppl.structures(table, **(CONSTRAINTS if constrained else {}), **options)
    assert len(dags) == 29_281
    assert rows < 20_000 or np.ptp(totals) > 10_000
    assert np.abs(arc_matrix(found, FIVE) - arcs).max() < 1e-10
    assert found.best.log_marginal_likelihood == pytest.approx(totals[posterior.argmax()], abs=1e-7)
    assert posterior[dags.index(found.best.dag)] == pytest.approx(posterior.max())
    allowed = np.isfinite(log_prior(every_dag(FIVE)[3])).sum() if constrained else len(dags)
    assert (found.method, found.structures_allowed) == ("exact", allowed)


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 100, 5000, 1e5]), st.floats(-40, 40))
def test_sums_survive_any_scale_of_scores(seed, scale, arc_cost):
    families, rng = families_on(4), np.random.default_rng(seed)
    subsets = rng.normal(size=16) * scale
    weights = subsets[families.masks | 1 << families.nodes] - subsets[families.masks]
    weights += rng.normal(size=len(families)) - arc_cost * families.parents.sum(1)
    arcs = every_dag(FIVE[:4])[3]
    totals = weights[families.find((1 << np.arange(4)) @ arcs)].sum(1)
    total = sums.DagSum(families, weights)
    assert np.abs(total.arcs - np.tensordot(softmax(totals), arcs, 1)).max() < 1e-9
    assert total.log_total == pytest.approx(logsumexp(totals), abs=1e-9)
    assert weights[Ranking(families, weights).best()].sum() == pytest.approx(totals.max())


def dag_polynomial(size, odds):
    """Σ_G odds^arcs, by Robinson's recursion in exact arithmetic."""
    found = [1]
    for n in range(1, size + 1):
        found.append(
            sum(
                (-1) ** (k + 1) * math.comb(n, k) * (1 + odds) ** (k * (n - k)) * found[n - k]
                for k in range(1, n + 1)
            )
        )
    return found[size]


@pytest.mark.parametrize("inverse_odds", [1, 10**9])
def test_fourteen_variables_where_the_signs_cancel_most(inverse_odds):
    from fractions import Fraction

    families, odds, step = families_on(14), Fraction(1, inverse_odds), Fraction(1, 10**30)
    total = sums.DagSum(families, -math.log(inverse_odds) * families.parents.sum(1) + 1e4)
    whole = dag_polynomial(14, odds)
    expected_arcs = (dag_polynomial(14, odds * (1 + step)) / whole - 1) / step
    assert total.log_total - 14e4 == pytest.approx(math.log(whole), abs=1e-9)
    assert np.abs(total.arcs - float(expected_arcs) / 182 * (1 - np.eye(14))).max() < 1e-10


def test_an_inaccurate_sum_is_never_returned(monkeypatch):
    push = sums.DagSum._push

    def spoiled(self, sets):
        self._first[sets] *= 1 + 1e-8
        return push(self, sets)

    monkeypatch.setattr(sums.DagSum, "_push", spoiled)
    with pytest.raises(bnppl.InputError, match=r"Rounding.*`method='mcmc'`"):
        bnppl.structures(chain_data(50, 3), method="exact", **BRUTE_MODEL)
    found = bnppl.structures(chain_data(50, 3), draws=100, chains=2, **BRUTE_MODEL)
    assert (found.method, found.best_is_proven) == ("mcmc", True)


def test_draws_follow_the_posterior():
    families, rng = families_on(3), np.random.default_rng(0)
    weights = rng.uniform(-1, 1, len(families))  # bounded, so that no DAG is too rare to count
    dags, counts = np.unique(
        draw_dags(sums.DagSum(families, weights), 40_000, rng), axis=0, return_counts=True
    )
    expected = 40_000 * softmax(weights[dags].sum(1))
    assert len(dags) == 25
    assert ((counts - expected) ** 2 / expected).sum() < chdtri(24, LEVEL)


@pytest.mark.parametrize(("size", "dags", "classes"), [(3, 25, 11), (5, 29_281, 8_782)])
def test_listing_and_class_numbers_give_the_known_counts(size, dags, classes):
    families = families_on(size)
    listed = Ranking(families, np.zeros(len(families))).leading(everything=True).dags
    assert (len(listed), families.class_numbers(listed, ()).max() + 1) == (dags, classes)


@pytest.mark.parametrize("options", [{}, {"forbid": "B->A"}, {"structure_prior": "A->B=0.9"}])
def test_top_classes_carry_their_whole_mass(options):
    table = bnppl.read_table(chain_data(60, 5, noise=0.5))

    def log_prior(arcs):
        if "forbid" in options:
            return np.where(arcs[:, 1, 0], -np.inf, 0)
        return arcs[:, 0, 1] * math.log(9) * len(options)

    dags, _, posterior, _ = brute_force(table, log_prior=log_prior)
    mass = collections.Counter()
    for place in np.flatnonzero(posterior > 1e-13):
        mass[cpdag(dags[place])] += posterior[place]
    found = bnppl.structures(table, top=5, **(BRUTE_MODEL | options))
    assert [c.probability for c in found.classes] == pytest.approx(
        [share for _, share in mass.most_common(5)], abs=1e-9
    )
    assert all(mass[cpdag(c.dag)] == pytest.approx(c.probability) for c in found.classes)
    assert found.classes_proven >= 1
    assert max(c.size for c in found.classes) > 1


def mixed_table(**options):
    rng = np.random.default_rng(1)
    data = chain_data(60, 2)
    data["X"] = data["B"] + rng.normal(size=60)
    data["Y"] = data["X"] + rng.normal(size=60)
    data["set"] = ["X"] * 15 + ["A"] * 15 + [""] * 30
    data["Y"][:4] = np.nan
    if not options:
        del data["set"]
    return bnppl.read_table(data, **options)


@pytest.mark.parametrize("options", [{}, {"intervened": "set"}])
def test_mixed_tables_with_holes_and_experiments(options):
    table = mixed_table(**options)
    dags, _, posterior, arcs = brute_force(table.complete())
    found = bnppl.structures(table, missing="drop", **BRUTE_MODEL)
    assert np.abs(arc_matrix(found, table.names) - arcs).max() < 1e-10
    assert arcs[2:, :2].max() == 0
    assert found.rows == 56
    assert any("DROPPED 4" in note for note in found.notes)
    targets = table.intervention_targets
    members = [place for place, dag in enumerate(dags) if dag.equivalent(found.best.dag, targets)]
    assert found.best.probability == pytest.approx(posterior[members].sum())
    assert found.best.size == (posterior[members] > 0).sum()


def test_college_plans():
    path = shared("data/real/college_plans.csv")
    found = run_json(
        "structures",
        path,
        "--ess",
        5,
        "--roots",
        "SEX,SES",
        "--leaves",
        "CP",
        "--structure-prior",
        "uniform",
    )
    first, second = found["classes"][:2]
    assert found["structures_allowed"] == 768
    assert found["best"]["dag"] == "[SEX][SES][PE|SEX:SES][IQ|SES:PE][CP|SES:IQ:PE]"
    assert second["dag"] == "[SEX][SES][IQ|SES][PE|SEX:SES:IQ][CP|SES:IQ:PE]"
    assert first["log_marginal_likelihood"] == pytest.approx(-45652.727, abs=1e-3)
    assert second["log_marginal_likelihood"] == pytest.approx(-45698.604, abs=1e-3)


def test_sachs_expected_arcs():
    table = bnppl.read_table(shared("data/real/sachs_discrete.csv"))
    found = [
        bnppl.structures(
            table, bnppl.DirichletPrior(ess), top=1, draws=20, structure_prior="uniform"
        ).expected_arcs
        for ess in (0.1, 1, 10, 100, 1000)
    ]
    assert found == pytest.approx([24.0, 25.0, 27.4, 33.9, 41.5], abs=0.05)


@pytest.mark.parametrize("local", ["bde", "k2"])
def test_a_prior_over_classes_counts_towards_the_best_dag_and_the_winner(local):
    table = bnppl.read_table("example:coronary").select(["Smoking", "MWork", "PWork", "Pressure"])
    family = bnppl.DirichletPrior(local=local)
    dags, scores, *_ = brute_force(table, family)
    log_sizes = np.log([dag.class_size() for dag in dags])
    best = bnppl.structures(table, family, structure_prior="classes").best
    total = best.log_marginal_likelihood + best.log_structure_prior
    assert total == pytest.approx((scores - log_sizes).max(), abs=1e-6)
    if local == "bde":
        swept = bnppl.sensitivity(
            table, structure_prior="classes", vary="ess=0.1:1000:7", likelihood="conjugate"
        )
        assert swept.flips
        for ess, winner in [(point["ess"], point["best"]) for point in swept.grid] + [
            (flip.at, bnppl.DAG.parse(dag))
            for flip in swept.flips
            for dag in (flip.before, flip.after)
        ]:
            totals = brute_force(table, bnppl.DirichletPrior(ess))[1] - log_sizes
            assert totals[dags.index(winner)] == pytest.approx(totals.max(), abs=1e-4)
