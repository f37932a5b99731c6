"""Structures with the missing cells summed out, against sums over all completions and DAGs."""

import functools
import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import bnppl
from bnppl.data.table import with_values
from bnppl.problem import bind_incomplete
from bnppl.search import augmentation, completions, imputation, jumps
from tests.incomplete.oracles import labels, real_line
from tests.search.brute import BRUTE_MODEL, arc_matrix, brute_force, chain_data, every_dag
from tests.support import z_limit

marginalized = functools.partial(bnppl.structures, missing="marginalize", **BRUTE_MODEL)


def summed(table, prior=None, log_prior=None, points=25):
    """Each DAG's score and posterior, and the arcs. A continuous cell runs over a grid."""
    prior, terms = bind_incomplete(table, prior), []
    cells = [(n, row) for n, c in table.columns.items() for row in np.flatnonzero(c.missing)]
    choices = [
        [(state, 1) for state in range(len(table.states[name]))]
        if name in table.states
        else list(zip(*real_line(points), strict=True))
        for name, _ in cells
    ]
    for filling in itertools.product(*choices):
        columns = {n: with_values(c, c.values.copy()) for n, c in table.columns.items()}
        for (name, row), (value, _) in zip(cells, filling, strict=True):
            columns[name].values[row] = value
        totals = brute_force(replace(table, columns=columns), prior)[1]
        terms.append(totals + sum(math.log(weight) for _, weight in filling))
    dags, _, _, arcs = every_dag(table.names)
    scores = logsumexp(terms, axis=0)
    posterior = softmax(scores + (0 if log_prior is None else log_prior(arcs)))
    return dict(zip(dags, scores, strict=True)), posterior, np.tensordot(posterior, arcs, 1)


def worst_z(result, arcs, names):
    """The largest error of an arc, as a share of what chance allows."""
    found = [a for a in result.arcs if a.allowed]
    errors = [a.probability - arcs[names.index(a.tail), names.index(a.head)] for a in found]
    return max(abs(e) / (a.se + 1e-9) for e, a in zip(errors, found, strict=True)) / z_limit(
        len(found)
    )


def small():
    return labels(A="aabbab..aabb", B="xxyyzz..x.yy", C="uuvvuvuuuuv.")


def experiment():
    return bnppl.read_table(
        small().assign(set=[*"CC", *[""] * 5, *"CCB", "", ""]).drop(9), intervened="set"
    )


@pytest.mark.parametrize(
    ("options", "log_prior"),
    [
        ({}, None),
        ({"prior": bnppl.DirichletPrior(local="k2")}, None),
        (
            {"structure_prior": "penalty=0.7", "forbid": "A->B", "max_parents": 1},
            lambda arcs: np.where(
                arcs[:, 0, 1] | (arcs.sum(1).max(1) > 1), -np.inf, -0.7 * arcs.sum((1, 2))
            ),
        ),
    ],
)
def test_the_exact_sum_matches_brute_force(options, log_prior):
    table = bnppl.read_table(small().drop([9, 11]))
    scores, posterior, arcs = summed(table, options.get("prior"), log_prior)
    result = marginalized(table, **options)
    assert (result.method, result.rows, result.rescoring_gap) == ("exact", 10, None)
    assert arc_matrix(result, table.names) == pytest.approx(arcs, abs=1e-9)
    assert result.best_is_proven
    assert posterior[list(scores).index(result.best.dag)] == pytest.approx(posterior.max())
    for found in result.classes:
        mass = sum(
            p for d, p in zip(scores, posterior, strict=True) if d.cpdag() == found.dag.cpdag()
        )
        assert found.probability == pytest.approx(mass, abs=1e-9)
        assert found.log_marginal_likelihood == pytest.approx(scores[found.dag], abs=1e-9)


def test_a_prior_over_classes_is_summed_exactly():
    table = bnppl.read_table(small().drop([7, 9]))
    sizes = np.array([dag.class_size() for dag in every_dag(table.names)[0]])
    arcs = summed(table, log_prior=lambda _: -np.log(sizes))[2]
    result = marginalized(table, structure_prior="classes")
    assert arc_matrix(result, table.names) == pytest.approx(arcs, abs=1e-9)


def test_dags_too_many_to_list_keep_their_exact_probabilities(monkeypatch):
    frame = small().drop([7, 9]).assign(D=list("ppqqpqqppq"))
    whole = marginalized(frame)
    monkeypatch.setattr(completions, "_LISTED_IN_FULL", 0)
    part = marginalized(frame)
    assert part.best.dag == whole.best.dag
    assert [c.probability for c in part.classes] == pytest.approx(
        [c.probability for c in whole.classes], abs=1e-9
    )


def test_a_counted_row_is_completed_once_for_each_observation():
    frame = small().drop([7, 9, 11])
    counts = [1, 2, 1, 1, 0, 1, 2, 1, 1]
    counted = marginalized(bnppl.read_table(frame.assign(n=counts), counts="n"))
    arcs = summed(bnppl.read_table(frame.loc[frame.index.repeat(counts)]))[2]
    assert arc_matrix(counted, ("A", "B", "C")) == pytest.approx(arcs, abs=1e-9)


def test_an_experiment_matches_brute_force():
    table = experiment()
    arcs = summed(table)[2]
    assert arc_matrix(marginalized(table), table.names) == pytest.approx(arcs, abs=1e-9)


@pytest.mark.slow
def test_a_sampled_experiment_matches_the_exact_sum():
    table = experiment()
    arcs = arc_matrix(marginalized(table), table.names)
    assert worst_z(marginalized(table, method="mcmc", draws=60, top=1), arcs, table.names) < 1


@functools.cache
def mixed():
    """One row lacks both its group and a number."""
    frame = labels(G="aaabbb.a").assign(
        X=[-1.1, -0.4, -0.9, 0.7, 1.2, 0.3, np.nan, 0.1],
        Y=[-0.9, -0.6, -1.2, 0.9, 0.8, 0.5, 2.4, -0.1],
    )
    table = bnppl.read_table(frame)
    return table, *summed(table, points=41)


@pytest.mark.slow
def test_a_mixed_table_matches_quadrature():
    table, scores, _, arcs = mixed()
    result = marginalized(table, chains=2, draws=80, top=2)
    assert worst_z(result, arcs, table.names) < 1
    assert (result.method, result.best_is_proven, result.classes_proven) == ("mcmc", False, 0)
    assert "a better one may exist" in result.headline
    for found in result.classes:
        error = abs(found.log_marginal_likelihood - scores[found.dag])
        assert error < z_limit(2) * found.se + 1e-4  # the quadrature's own error


@pytest.mark.slow
def test_imputing_without_regard_to_the_children_is_caught(monkeypatch):
    table, _, _, arcs = mixed()
    right = imputation._conditional_normal
    monkeypatch.setattr(
        imputation, "_conditional_normal", lambda own, _, *rest: right(own, [], *rest)
    )
    assert worst_z(marginalized(table, chains=2, draws=80, top=1), arcs, table.names) > 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["categorical", "continuous"])
def test_jumps_leave_the_posterior_unchanged(kind, monkeypatch):
    """With Y missing in half the rows, only the others bear on the arc. Only jumps move cells."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"X": (x := rng.normal(size=16)), "Y": x + rng.normal(size=16)})
    prior = bnppl.NormalWishartPrior(mean=0, scale=1)
    if kind == "categorical":
        frame, prior = labels(X="abababababababab", Y="uvuvuvuuuuuuuuuu"), None
    frame.loc[8:, "Y"] = np.nan
    seen = bnppl.Scorer(frame.dropna(), prior).families([("Y", ("X",)), ("Y", ())])
    arcs = softmax(seen[[0, 0, 1]])[0] * (1 - np.eye(2))
    monkeypatch.setattr(augmentation, "redraw", lambda rows, prior, parents, cells, rng: cells)
    result = marginalized(frame, prior, method="mcmc", draws=100, top=1)
    assert worst_z(result, arcs, ("X", "Y")) < 1


def mostly_missing():
    """Y is seen in 30 rows of 3,000, so any completion all but settles the arc."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    return pd.DataFrame(
        {"X": x, "Y": np.where(np.arange(3000) < 30, x / 2 + rng.normal(size=3000), np.nan)}
    )


def test_chains_that_are_stuck_say_so(monkeypatch):
    monkeypatch.setattr(jumps.Modes, "jumps", lambda *_: None)
    result = marginalized(mostly_missing(), draws=20, top=1)
    assert "The chains disagree" in result.diagnostics.problems[0]
    assert result.summary().startswith("WARNING: The chains disagree")


def test_frequencies_that_contradict_the_scores_are_reported():
    result = marginalized(small().drop([7, 9]), top=3)
    found = bnppl.search.classes.TopClasses(result.best, result.classes, 0)
    run = bnppl.search.results.ChainDiagnostics(4, 5000, 1.0, 1e4, 0.0, None, (), np.zeros(0))
    assert bnppl.search.incomplete._at_odds(found, run) == ()
    first, *rest = result.classes
    stuck = (replace(first, probability=0.9), *(replace(c, probability=0.01) for c in rest))
    (text,) = bnppl.search.incomplete._at_odds(replace(found, classes=stuck), run)
    assert "probably stuck" in text


@pytest.mark.slow
def test_the_seed_fixes_the_result_on_any_number_of_workers(tmp_path):
    run = functools.partial(marginalized, mixed()[0], draws=20, chains=2, top=1)
    with ThreadPoolExecutor(1) as pool, bnppl.use_executor(pool):
        alone = run()
    assert run().to_dict() == alone.to_dict()
    alone.save(tmp_path / "saved")
    assert str(bnppl.load(tmp_path / "saved")) == str(alone)


def test_the_option_changes_nothing_without_missing_cells():
    data = chain_data(40, 3)
    assert marginalized(data).to_dict() == bnppl.structures(data, **BRUTE_MODEL).to_dict()


def test_rows_are_kept_unasked_only_where_that_would_run():
    assert bnppl.structures(small()).rows == len(small())
    for data, options in (
        (small(), {"predict": small().dropna()}),
        (small(), {"prior": bnppl.DirichletPrior(local="bds")}),
        (wide(), {"max_parents": 0}),
    ):
        with pytest.raises(bnppl.InputError, match="`missing='drop'`"):
            bnppl.structures(data, **options)
        assert bnppl.structures(data, missing="drop", **options).rows == len(data.dropna())


def wide():
    return labels(**{f"V{number}": "ab.ab" for number in range(15)})


def test_what_is_not_supported_is_refused_by_name():
    states = {"A": "ab", "B": "xyz", "C": "uv"}
    tables = {"A": [0.5, 0.5], "B": [[0.4, 0.3, 0.3]] * 2, "C": [[1, 0], [0.5, 0.5]]}
    zeros = bnppl.DiscreteNetwork("[A][B|A][C|A]", {n: list(s) for n, s in states.items()}, tables)
    unknown = bnppl.read_table(small().assign(set=[""] * 11 + ["C"]), intervened="set")
    for data, options, message in (
        (wide(), {}, "more than 14 variables.*`columns`"),
        (small(), {"predict": small().dropna()}, "cannot be kept with `predict`"),
        (small(), {"effects": True}, "cannot be kept with `effects`"),
        (small(), {"likelihood": "regression"}, "cannot be kept.*`likelihood='conjugate'`"),
        (small(), {"prior": bnppl.DirichletPrior(network=zeros)}, "`floor=1e-6`"),
        (unknown, {}, "'C' that an experiment set"),
        (mostly_missing(), {"method": "exact"}, "`method='exact'`.*'Y'"),
        (labels(A="ab" + "." * 9000, B="xy" * 4501), {"method": "exact"}, "they are over"),
        (small(), {"missing": "impute"}, "`missing`"),
    ):
        with pytest.raises(bnppl.InputError, match=message):
            marginalized(data, **options)
