"""An option of `read_table` that is given to an analysis is sent to the right place."""

import inspect

import pytest

import bnppl

READING = [name for name in inspect.signature(bnppl.read_table).parameters if name != "data"]
CALLABLES = (name for name in bnppl.__all__ if not name.endswith(("Error", "Warning")))
TAKE_DATA = [
    name
    for name in CALLABLES
    if name != "read_table" and "data" in inspect.signature(getattr(bnppl, name)).parameters
]


@pytest.mark.parametrize("name", TAKE_DATA)
def test_the_message_names_read_table(name):
    assert {"score", "structures", "report", "Scorer", "audit", "model"} <= set(TAKE_DATA)
    for option in READING:
        with pytest.raises(bnppl.InputError, match=rf"bnppl\.read_table\(data, {option}=\.\.\.\)"):
            getattr(bnppl, name)(data="example:marks", **{option: "ALG"})


def test_a_posterior_says_the_same_of_new_rows():
    fit = bnppl.posterior("example:marks")
    for method in (fit.log_predictive, fit.log_joint_predictive):
        with pytest.raises(bnppl.InputError, match=r"read_table\(data, decimal=\.\.\.\)"):
            method("example:marks", decimal=",")


def test_any_other_keyword_is_still_a_type_error():
    with pytest.raises(TypeError, match="colour"):
        bnppl.score("example:marks", colour="red")


@pytest.mark.parametrize("name", ["score", "model", "Scorer"])
def test_a_warning_points_at_the_callers_line(name):
    marks = bnppl.read_table("example:marks").to_frame()
    one_gap = marks.assign(ALG=marks.ALG.mask(marks.index == 3))
    dag = () if name == "Scorer" else ("[ALG][ANL|ALG]",)
    with pytest.warns(bnppl.ResultWarning) as warned:
        getattr(bnppl, name)(one_gap, *dag)
    assert {warning.filename for warning in warned} == {__file__}
