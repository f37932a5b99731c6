"""Faults in what both routes are given never end in agreement."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import bnppl
from bnppl.checks import sampled
from bnppl.checks.inputs import check_inputs
from bnppl.data.table import Table
from bnppl.exact.sufficient import Statistics
from bnppl.likelihoods.dirichlet import prior as dirichlet
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.networks.inference import Marginals
from bnppl.problem import prepare
from tests.support import run

QUICK = {"method": "bridge", "sampled_members": 0}
RNG = np.random.default_rng(0)
LABELS = pd.DataFrame({"A": RNG.choice(["a", "b"], 60), "B": RNG.choice(["x", "y"], 60)})
NUMBERS = pd.DataFrame(RNG.normal(size=(40, 2)), columns=["A", "B"])
DISCRETE = bnppl.DiscreteNetwork(
    "[A][B|A]", {"A": ["b", "a"], "B": ["y", "x"]}, {"A": [0.3, 0.7], "B": [[0.8, 0.2], [0.4, 0.6]]}
)
GAUSSIAN = bnppl.GaussianNetwork("[A][B|A]", {"A": 0, "B": 1}, {"B": {"A": 2}}, {"A": 1, "B": 3})


def interventions_ignored(monkeypatch):
    monkeypatch.setattr(Table, "observed_for", lambda self, node: self)


def states_reversed(monkeypatch):
    marginal = Marginals.log_probability
    monkeypatch.setattr(
        Marginals, "log_probability", lambda self, names, cells: marginal(self, names, 1 - cells)
    )


def labels_not_recoded(monkeypatch):
    def relabelled(table, states, _):
        columns = {n: replace(column, states=states[n]) for n, column in table.columns.items()}
        return replace(table, columns=columns)

    monkeypatch.setattr(dirichlet, "with_states", relabelled)


def covariance_transposed(monkeypatch):
    def transposed(self, names):
        loadings = self._forms(names)[:, 1:]
        return loadings.T @ loadings

    monkeypatch.setattr(bnppl.GaussianNetwork, "covariance", transposed)


def factor_forgotten(monkeypatch):
    scale = NormalWishartPrior._scale
    monkeypatch.setattr(
        NormalWishartPrior,
        "_scale",
        lambda self, *rest: scale(self, *rest) * (1 + 1 / self.alpha_mu),
    )


def row_lost(monkeypatch):
    drop = Table.without_rows
    monkeypatch.setattr(Table, "without_rows", lambda *given: drop(*given).take(slice(1, None)))


def experiment(frame):
    return bnppl.read_table(frame.assign(set=np.where(frame.index < 20, "B", "")), intervened="set")


@pytest.mark.parametrize(
    ("plant", "table", "prior", "reason"),
    [
        (interventions_ignored, experiment(LABELS), None, "do not match the raw rows"),
        (interventions_ignored, experiment(NUMBERS), None, "do not match the raw rows"),
        (
            states_reversed,
            LABELS,
            bnppl.DirichletPrior(5, network=DISCRETE),
            "the prior of 'A', 'B'",
        ),
        (labels_not_recoded, LABELS, bnppl.DirichletPrior(5, network=DISCRETE), "cells in use"),
        (covariance_transposed, NUMBERS, NormalWishartPrior(network=GAUSSIAN), "the prior of"),
        (factor_forgotten, NUMBERS, NormalWishartPrior(alpha_mu=1000), "the prior of 'A', 'B'"),
        (factor_forgotten, NUMBERS, NormalWishartPrior(preset="bnlearn"), "the prior of 'A', 'B'"),
        (row_lost, NUMBERS.mask(NUMBERS.rank() > 37), None, "rows in use are not the"),
    ],
)
def test_a_planted_fault_is_a_disagreement(monkeypatch, plant, table, prior, reason):
    assert check_inputs(prepare(table, "[A][B|A]", prior), 0).verdict == "agree"
    plant(monkeypatch)
    found = bnppl.check(table, "[A][B|A]", prior, **QUICK, missing="drop")
    assert found.estimates["bridge"].verdict == "agree"
    assert found.verdict == "disagree"
    assert reason in found.headline


def test_a_custom_family_applies_the_interventions_itself(monkeypatch):
    family = bnppl.CustomFamily(lambda node: dist.Normal(numpyro.sample("mean", dist.Normal())))
    interventions_ignored(monkeypatch)
    found = bnppl.check(experiment(NUMBERS), "[B]", family, method="tempered")
    assert list(found.tie.failed) == ["B"]


@pytest.mark.parametrize(
    ("table", "prior"),
    [
        (LABELS, bnppl.DirichletPrior(1e-200)),
        (LABELS, bnppl.DirichletPrior(3, network=DISCRETE, network_weight=0.3, floor=0.3)),
        (experiment(LABELS), bnppl.DirichletPrior(3, "bds")),
        (LABELS, bnppl.DirichletPrior(local="k2")),
        (NUMBERS * 1e100 + 1e112, None),
        (NUMBERS, NormalWishartPrior(3, 9, network=GAUSSIAN, scale_factor=7)),
        (NUMBERS, NormalWishartPrior(mean={"B": 2, "A": 1}, scale=NUMBERS[["B", "A"]].cov())),
        (NUMBERS, NormalWishartPrior(alpha_w=1.5, mean=[1, 2], scale=3)),
        (NUMBERS, NormalWishartPrior(5, preset="bidag")),
    ],
)
def test_right_inputs_agree(table, prior):
    found = check_inputs(prepare(table, "[A|B][B]", prior), 0)
    assert (found.verdict, len(found.covers)) == ("agree", 2)


def test_agree_says_what_it_covers():
    text = " ".join(run("check", "example:marks", "--dag", "[ALG]").stdout.split())
    assert "agree covers the integral; the counting of rows; the rows and labels in use" in text


@pytest.mark.parametrize("name", ["coronary", "marks"])
def test_a_search_rescores_its_winner(monkeypatch, name):
    assert bnppl.structures(f"example:{name}", max_parents=1).rescoring_gap < 1e-8
    start = Statistics.__init__
    monkeypatch.setattr(
        Statistics,
        "__init__",
        lambda self, table, *rest: start(self, table.take(slice(1, None)), *rest),
    )
    with pytest.raises(RuntimeError, match="a second computation gives"):
        bnppl.structures(f"example:{name}", max_parents=1)


@pytest.mark.parametrize("claim", [None, -100.0])
def test_estimators_that_contradict_each_other_accuse_nobody(monkeypatch, claim):
    estimate = sampled.estimate_parts

    def missing_a_mode(parts, method, *rest):
        found = estimate(parts, method, *rest)
        low = [replace(block, log_evidence=block.log_evidence - 0.7) for block in found["B"]]
        return found | {"B": low} if method == "bridge" else found

    monkeypatch.setattr(sampled, "estimate_parts", missing_a_mode)
    found = bnppl.check(LABELS, "[A][B|A]", claim=claim)
    assert found.verdict == found.estimates["bridge"].families["B"].verdict == "inconclusive"
    assert found.estimates["bridge"].families["A"].verdict == "agree"
    assert "Bridge and nested sampling contradict each other" in found.headline
    assert found.smallest_error_caught is None
