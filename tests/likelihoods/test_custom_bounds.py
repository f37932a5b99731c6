"""The valid range of a custom family's hyperparameter."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import bnppl
from bnppl import CustomFamily, InputError

MARKS, PAIR, APART = "example:marks", "[ALG][ANL|ALG]", "[ALG][ANL]"


def log_odds(frame, node, parents, p):
    """The log Bayes factor of one arc is 0 at p = 0.8, and undefined outside (0, 1)."""
    return len(parents) * (logit(p) - logit(0.8))


PROBABILITY = CustomFamily(log_family=log_odds, hyperparameters={"p": 0.3}, bounds={"p": (0, 1)})


@pytest.mark.parametrize(
    ("value", "bounds", "low", "high", "floor"),
    [
        (0.5, (0, 1), 0.005, 0.995, None),
        (1e-4, (0, 1), 1e-6, 1e-2, 0),
        (0, (-1, 1), -0.99, 0.99, None),
        (4, (2, None), 2.02, 202, 2),
        (4, [np.float32(2), math.inf], 2.02, 202, 2),
        (-3, (-5, None), -4.98, 195, -5),
        (-0.5, (None, 0), -1.5, -0.005, None),
        (3, (-math.inf, 100), 0, 6, None),
        (3, (None, None), 0.03, 300, 0),
    ],
)
def test_a_default_sweep_has_the_documented_range_and_never_leaves_the_bounds(
    value, bounds, low, high, floor
):
    seen = []

    def score(frame, node, parents, h):
        seen.append(h)
        return len(parents) * (h - (value + high) / 2)

    family = CustomFamily(log_family=score, hyperparameters={"h": value}, bounds={"h": bounds})
    found = bnppl.sensitivity(MARKS, PAIR, family, versus=APART)
    [axis] = found.parameters
    assert (axis.low, axis.high, axis.floor) == (pytest.approx(low), pytest.approx(high), floor)
    assert (min(seen), max(seen)) == (axis.low, axis.high)
    assert [flip.at for flip in found.flips] == pytest.approx([(value + high) / 2], rel=1e-4)


@pytest.mark.parametrize("question", [{}, {"dag": PAIR}, {"dag": PAIR, "versus": APART}])
def test_every_question_finds_the_flip_of_a_probability(question):
    table = bnppl.read_table(MARKS).select(["ALG", "ANL"])
    found = bnppl.sensitivity(table, prior=PROBABILITY, structure_prior="uniform", **question)
    assert [flip.at for flip in found.flips] == pytest.approx([0.8])


def test_two_bounded_hyperparameters_are_swept_and_drawn_together():
    def score(frame, node, parents, p, df):
        return len(parents) * (logit(p) + math.log(df - 2))

    bounds = {"p": (0, 1), "df": (2, None)}
    family = CustomFamily(log_family=score, hyperparameters={"p": 0.2, "df": 3}, bounds=bounds)
    found = bnppl.sensitivity(MARKS, PAIR, family, versus=APART, vary="p=0.1:0.9:3,df")
    assert [f.at for f in found.flips if f.given == {"p": 0.2}] == pytest.approx([6])
    assert found.figures()


@pytest.mark.parametrize("p", [1e-7, 1 - 1e-7])
def test_a_slope_close_to_a_bound_is_taken_inside_it(p):
    family = replace(PROBABILITY, hyperparameters={"p": p})
    found = bnppl.sensitivity(MARKS, PAIR, family, versus=APART, vary="p=0.1:0.9:3")
    assert found.derivatives[0].log_bayes_factor == pytest.approx(1 / (p * (1 - p)), rel=1e-4)


@pytest.mark.parametrize(
    ("vary", "end"), [("p=0.1:2", "high"), ("p=0.5:1", "high"), ({"p": (0, 0.5)}, "low")]
)
def test_a_sweep_beyond_the_bounds_is_refused_with_the_remedy(vary, end):
    with pytest.raises(InputError, match=f"{end} end of `vary`.*above 0 and below 1.*widen"):
        bnppl.sensitivity(MARKS, PAIR, PROBABILITY, vary=vary)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hyperparameters": {"p": 1}}, "'p' must be above 0 and below 1; got 1.0. Use a value"),
        ({"bounds": {"p": (2, None)}}, "'p' must be above 2; got 0.3"),
        ({"bounds": {"p": (None, 0)}}, "'p' must be below 0; got 0.3"),
        ({"bounds": {"P": (0, 1)}}, "no value in `hyperparameters`.*Did you mean 'p'"),
        ({"bounds": (0, 1)}, "must be a dict"),
        *(
            ({"bounds": {"p": wrong}}, r"must be \(lower, upper\)")
            for wrong in [(1, 0), 1, None, (0, 1, 2), "01", (0, math.nan), (math.inf, None)]
        ),
    ],
)
def test_a_value_outside_its_bounds_or_bounds_that_are_no_range_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(PROBABILITY, **change)


def test_a_sweep_that_fails_for_want_of_bounds_points_to_them():
    with pytest.raises(InputError, match="state that range in `bounds`"):
        bnppl.sensitivity(MARKS, PAIR, replace(PROBABILITY, bounds={}))
