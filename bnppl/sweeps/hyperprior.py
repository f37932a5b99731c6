"""Maximising the evidence over a hyperparameter, and integrating the hyperparameter out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.sweeps.question import Evaluation, Line, Question
from bnppl.sweeps.results import Integrated

NODES = 32  # of Gauss-Legendre quadrature, in each piece
_DEPTH = 20.0  # nats below its peak at which an integrand is cut off
_FINE = 4001
_MIN_SCOUTS = 13
_MAX_HYPOTHESES = 400
_FORMS = "flat, uniform, lognormal=MEDIAN:SIGMA or gamma=SHAPE:RATE"


@dataclass(frozen=True)
class Hyperprior:
    """A density over a hyperparameter, cut to the range that is varied.

    "flat" is uniform in the axis's coordinate. The log-normal and the gamma are densities of the
    value less the axis's floor.
    """

    family: str
    parameters: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Hyperprior":
        family, _, given = str(text).strip().lower().partition("=")
        family = {"log-uniform": "flat", "log-normal": "lognormal"}.get(family, family)
        try:
            parameters = tuple(map(float, given.split(":"))) if given else ()
        except ValueError:
            parameters = (math.nan,)
        needed = {"flat": 0, "uniform": 0, "lognormal": 2, "gamma": 2}.get(family)
        if len(parameters) != needed or not all(1e-12 <= value <= 1e12 for value in parameters):
            raise InputError(
                f"`hyperprior` takes {_FORMS}, with numbers from 1e-12 to 1e12; got {text!r}."
            )
        return cls(family, parameters)

    def require_suits(self, axis: Hyperparameter) -> None:
        if self.parameters and axis.floor is None:
            raise InputError(
                f"`hyperprior='{self.family}'` is for a positive hyperparameter, and {axis.name} "
                "is not one. Use flat."
            )

    def label(self, axis: Hyperparameter) -> str:
        if self.parameters:
            return f"{self.family}({self.parameters[0]:g}, {self.parameters[1]:g})"
        return "uniform" if self.family == "uniform" or axis.floor is None else "log-uniform"

    def log_density(self, axis: Hyperparameter, x: Floats) -> Floats:
        """In the axis's coordinate, up to a constant."""
        if self.family == "lognormal":
            return -(((x - math.log(self.parameters[0])) / self.parameters[1]) ** 2) / 2
        if self.family == "gamma":
            return self.parameters[0] * x - self.parameters[1] * np.exp(x)
        return x if self.family == "uniform" and axis.floor is not None else np.zeros(len(x))


def scouted(
    question: Question, line: Line, grid: Sequence[Evaluation]
) -> tuple[Floats, list[Evaluation]]:
    """The grid, or a finer one where it is too coarse to show where the evidence peaks."""
    x = line.coordinates
    count = max(_MIN_SCOUTS, math.ceil(x[-1] - x[0]) + 1 if line.axis.floor is not None else 0)
    if len(x) >= count:
        return x, list(grid)
    x = np.linspace(x[0], x[-1], count)
    return x, question.answers([line.at(coordinate) for coordinate in x])


def maximise(
    function: Callable[[float], float], x: Floats, values: Sequence[float]
) -> tuple[float, float]:
    """The coordinate and the height of the highest peak, from the values on a grid."""
    from scipy.optimize import minimize_scalar

    top = int(np.argmax(values))
    ends = x[max(top - 1, 0)], x[min(top + 1, len(x) - 1)]
    step = (ends[1] - ends[0]) * 1e-4
    if top in (0, len(x) - 1) and function(x[top] + (-step if top else step)) <= values[top]:
        return float(x[top]), values[top]
    found = minimize_scalar(lambda at: -function(at), bounds=ends, options={"xatol": step})
    return (found.x, -found.fun) if -found.fun > values[top] else (float(x[top]), values[top])


def integrate(
    question: Question,
    line: Line,
    x: Floats,
    grid: Sequence[Evaluation],
    hyperprior: Hyperprior,
    reference: Evaluation,
) -> Integrated:
    """Quadrature on exact scores. A spline through the grid only says where to put the nodes."""
    from scipy.interpolate import CubicSpline

    def log_density(at: Floats) -> Floats:
        return hyperprior.log_density(line.axis, at)

    evidences = np.array([question.evidences(answer) for answer in grid])
    # The hypotheses whose evidence tilts most have their peaks furthest from the others'.
    by_tilt = 1 + np.argsort(-np.ptp(evidences[:, 1:] - evidences[:, :1], axis=0))
    spline = CubicSpline(x, evidences[:, [0, *by_tilt[:_MAX_HYPOTHESES]]])
    breaks = {
        *_window(lambda at: spline(at)[:, :1] + log_density(at)[:, None], x[0], x[-1]),
        *_window(lambda at: spline(at) + log_density(at)[:, None], x[0], x[-1]),
    }
    if evidences.shape[1] > 1:  # Bayes factors are cheap, and their peaks may lie far apart
        breaks |= {*_window(lambda at: spline(at)[:, 1:] + log_density(at)[:, None], x[0], x[-1])}
    nodes, log_weights = _quadrature(sorted(breaks))
    whole = _quadrature(_window(lambda at: log_density(at)[:, None], x[0], x[-1]))
    log_weights += log_density(nodes) - logsumexp(whole[1] + log_density(whole[0]))

    priors = [line.at(node) for node in nodes]
    answers = question.answers(priors)
    answer = question.integrated(priors, answers, log_weights)
    shares = np.exp(log_weights + [a.log_evidence for a in answers] - answer.log_evidence)
    return Integrated(
        hyperprior=hyperprior.label(line.axis),
        log_evidence=answer.log_evidence,
        posterior_mean=float(shares @ [line.axis.value(node) for node in nodes]),
        conclusion=question.conclusion(answer),
        change=question.change(reference, answer),
        log_bayes_factor=float(answer.values[0]) if question.kind == "bayes_factor" else None,
        values=answer.values,
    )


def _window(log_integrands: Callable[[Floats], Floats], low: float, high: float) -> list[float]:
    """The interval outside which every column is negligible beside its own peak."""
    while True:
        fine = np.linspace(low, high, _FINE)
        heights = log_integrands(fine)
        inside = np.flatnonzero((heights >= heights.max(0) - _DEPTH).any(1))
        low, high = fine[max(inside[0] - 1, 0)], fine[min(inside[-1] + 1, _FINE - 1)]
        if inside[-1] - inside[0] > 100 or high - low < 1e-9 * max(abs(low), abs(high), 1e-3):
            return [float(low), float(high)]


def _quadrature(breaks: Sequence[float]) -> tuple[Floats, Floats]:
    """Nodes and log weights."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    pieces = [((a + b) / 2, (b - a) / 2) for a, b in pairwise(breaks)]
    return (
        np.concatenate([middle + half * nodes for middle, half in pieces]),
        np.concatenate([np.log(half * weights) for _, half in pieces]),
    )
