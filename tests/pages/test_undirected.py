"""A direction that only the likelihoods set is no finding, and neither is an empty search."""

import re

import numpy as np
import pytest

import bnppl
from bnppl.views.sensitivity import by_adjacency

OPTIONS = {"likelihood": "regression", "effect_scale": 1, "structure_prior": "penalty=1"}


def trial():
    """A logistic regression on the dose fits far better than a normal dose in each outcome."""
    rng = np.random.default_rng(0)
    dose = rng.normal(size=1000)
    return {"dose": dose, "ill": np.where(4 * dose + rng.logistic(size=1000) > 0, "yes", "no")}


def arrows(text):
    return re.findall("dose ?→ ?ill|ill ?→ ?dose", text)


def test_a_search_shows_no_arrow_unless_a_constraint_sets_it():
    free = bnppl.structures(trial(), **OPTIONS)
    assert max(arc.probability for arc in free.arcs) > 0.99
    assert not arrows(free.summary())
    assert re.search(r"1\.000 +— +—", free.summary())
    cells = free.figures()["arc_probabilities"].axes[0].images[0].get_array()
    assert cells[0, 1] == cells[1, 0] == pytest.approx(1)
    assert arrows(bnppl.structures(trial(), tiers="dose;ill", **OPTIONS).summary())


def test_the_winner_has_one_curve_for_an_undirected_pair():
    result = bnppl.sensitivity(trial(), **OPTIONS)
    assert not arrows(result.summary())
    shown = by_adjacency(result)
    assert len(shown.arcs) == 1
    assert shown.values[:, 0] == pytest.approx(result.values.sum(axis=1))


@pytest.mark.slow
def test_the_page_shows_no_arrow():
    page = bnppl.report(trial(), quick=True, **OPTIONS).to_html()
    assert "dose — ill" in page
    assert not arrows(page)


def test_a_search_says_when_the_data_found_nothing():
    prior, data = bnppl.DirichletPrior(ess=40), {"a": [*"uv"] * 20, "b": [*"uuvv"] * 10}
    assert bnppl.structures(data, prior).headline.startswith("The data found nothing")
    data["b"] = data["a"]
    assert bnppl.structures(data, prior).headline.startswith("The best structure")
