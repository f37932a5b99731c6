"""What happens close to the stated prior: derivatives, and changes of units."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.data.table import Continuous
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.normal_wishart.sample_moments import deviations, sample_mean
from bnppl.sweeps.question import Evaluation, Question
from bnppl.sweeps.results import Derivative, UnitCheck

_STEP = 1e-4  # of the distance to the floor or to a nearer bound, or of the range


def derivatives(
    question: Question, axes: Iterable[Hyperparameter], prior: ResolvedPrior, own: Evaluation
) -> Iterator[Derivative]:
    """The slope of the parabola through the stated prior and two close to it."""
    for axis in axes:
        if axis.stated is None:
            continue
        scale = (axis.high - axis.low) / 10 if axis.floor is None else axis.stated - axis.floor
        lower, upper = axis.bounds
        step = _STEP * min(scale, axis.stated - lower, upper - axis.stated)
        moves, factors = np.array([-1, 1]), np.array([0, -0.5, 0.5])
        gaps = abs(axis.stated - axis.low), abs(axis.high - axis.stated)
        if min(gaps) <= step:  # values beyond the range may be invalid
            step *= 1 if gaps[0] < gaps[1] else -1
            moves, factors = np.array([1, 2]), np.array([-1.5, 2, -0.5])
        near = [prior.varied({axis.name: value}) for value in axis.stated + step * moves]
        answers = [own, *question.answers(near)]
        values = factors @ np.array([answer.values - own.values for answer in answers]) / step
        evidence = factors @ [answer.log_evidence - own.log_evidence for answer in answers] / step
        steepest = int(np.abs(values).argmax()) if question.arcs else None
        yield Derivative(
            parameter=axis.name,
            at=axis.stated,
            log_evidence=float(evidence),
            log_bayes_factor=float(values[0]) if question.kind == "bayes_factor" else None,
            steepest_arc=None if steepest is None else question.arcs[steepest],
            steepest=None if steepest is None else float(values[steepest]),
            values=values,
        )


def unit_checks(question: Question, prior: ResolvedPrior, own: Evaluation) -> Iterator[UnitCheck]:
    """The conclusion when the continuous columns are put in other units under the same options."""
    table = prior.table
    if prior.likelihoods or not any(part.rescalable for part in prior.parts):
        return
    values = table.numbers(table.continuous)
    transformed = {
        "centred": values - sample_mean(table),
        "scaled to unit variance": values / deviations(table),
        "standardised": (values - sample_mean(table)) / deviations(table),
        # These two show a dependence on units even when the columns come standardised.
        "multiplied by 10": values * 10,
        "shifted by 10 standard deviations": values + 10 * deviations(table),
    }
    for name, new in transformed.items():
        columns = dict(zip(table.continuous, map(Continuous, new.T.copy()), strict=True))
        try:
            moved = question.on(replace(table, columns={**table.columns, **columns}))
            [answer] = moved.answers([prior.given])
        except InputError as error:
            raise InputError(f"With the columns {name}: {error}") from None
        shift = _largest_shift(question, answer.values - own.values)
        yield UnitCheck(name, question.change(own, answer), shift)


def _largest_shift(question: Question, shifts: Floats) -> float:
    """A reversible edge splits its probability between two arcs, so adjacencies count too."""
    if question.kind == "winner":
        by_arc = dict(zip(question.arcs, shifts, strict=True))
        shifts = np.append(shifts, [own + by_arc.get(arc[::-1], 0) for arc, own in by_arc.items()])
    return float(np.abs(shifts).max(initial=0))
