"""The estimators run on a user's model until one attempt is sound, and their results combined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.parallel import run_tasks
from bnppl.samplers.agreement import contradictions
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.estimate import (
    OTHER_METHODS,
    BlockEstimate,
    Failure,
    Method,
    Request,
    faults,
)
from bnppl.samplers.given_chains import GivenDraws, bridge_given_draws
from bnppl.samplers.marginal.attempts import Estimates, attempts
from bnppl.samplers.target import Block

_USUAL_AIM = 0.045  # nats: under half the default target, which a run then seldom misses

Given = tuple[Floats, Flags]  # the user's draws, and where they diverged


class Run(NamedTuple):
    best: BlockEstimate  # with the failures of the whole
    estimates: Estimates
    taken_out: tuple[str, ...]
    notes: list[str]
    advice: str


def best_run(
    block: Block, methods: Sequence[Method], request: Request, given: Given | None, integrate: bool
) -> Run:
    aim = min(request.target_se, max(_USUAL_AIM, 0.45 * request.target_se))
    estimator, runs = _Estimator(methods, request._replace(target_se=aim), given), []
    for estimates, taken_out in attempts(block, estimator, request, integrate, bool(given)):
        best, notes = _combined(estimates, request.target_se)
        if estimator.replaced_draws:
            notes.append("Your draws miss a mode or a tail, so the bridge ran chains of its own.")
        used_draws = bool(given) and not estimator.replaced_draws
        advice = _advice(estimates, used_draws) if best.failures else ""
        runs.append(Run(best, estimates, taken_out, notes, advice))
        if not best.failures or Failure.FOREIGN_DRAWS in best.failures:
            return runs[-1]
    return min(runs, key=_doubt)


def _doubt(run: Run) -> tuple[bool, int, float]:
    """A run that fails is seldom too high, unless much else is wrong with it."""
    value = run.best.log_evidence
    return not np.isfinite(value), len(run.best.failures), -value


@dataclass
class _Estimator:
    """Runs the chosen estimators on a block that keeps some of the model's coordinates."""

    methods: Sequence[Method]
    request: Request
    given: Given | None
    replaced_draws: bool = False

    def __call__(self, block: Block, kept: Ints) -> Estimates:
        found: Estimates = {}
        for method in self.methods:
            if self.given and method == "bridge" and block.dimension:
                task = GivenDraws(block, self.request, self.given[0][..., kept], self.given[1])
                [(found[method], used)] = run_tasks(bridge_given_draws, [task], "bridge sampling")
                self.replaced_draws = not used
            else:
                [found[method]] = estimate_blocks([block], method, *self.request)
        return found


def _combined(found: Estimates, target_se: float) -> tuple[BlockEstimate, list[str]]:
    """The most precise estimate that passed, with the failures of the whole, and notes."""
    passed = {name: own for name, own in found.items() if not own.failures}
    best = min((passed or found).values(), key=lambda own: np.nan_to_num(own.se, nan=np.inf))
    failures, notes = dict(best.failures), []
    if len(found) > 1:
        failures = {}
        for name, own in found.items():
            if own.failures and len(passed) > 1:
                notes.append(
                    f"Left out of the comparison, {name} sampling: {', '.join(own.problems)}."
                )
            for code, wording in own.failures.items() if len(passed) < 2 else ():
                _add(failures, code, f"{name} sampling: {wording}")
        values = {str(name): {"": (own.log_evidence, own.se)} for name, own in passed.items()}
        for first, second, _, gap, se in contradictions(values, 1):
            size = f"{abs(gap):.3g} ± {se:.2g} nats"
            wording = f"{first} and {second} sampling contradict each other by {size}"
            _add(failures, Failure.CONTRADICTION, wording)
        finest = min((own.resolution for own in passed.values() if own.resolution), default=None)
        best = replace(best, resolution=finest or best.resolution)
    imprecise = f"the standard error {best.se:.3g} is above the target of {target_se:g}"
    failures = failures or faults((Failure.IMPRECISE, best.se > target_se, imprecise))
    return replace(best, failures=failures), notes


def _add(failures: dict[Failure, str], code: Failure, wording: str) -> None:
    failures[code] = f"{failures[code]}; {wording}" if code in failures else wording


def _advice(found: Estimates, used_draws: bool) -> str:
    codes = {code for own in found.values() for code in own.failures}
    if not codes:  # too imprecise, or in contradiction
        return "Raise `effort`, which draws more and searches further for modes."
    if Failure.UNFINISHED_SEARCH in codes:
        return "The estimate may be too low. Raise `effort`, or reparameterise the model."
    if used_draws and found["bridge"].failures:
        return "Run longer chains, or leave out `draws`, so that the bridge runs its own."
    other = f"Try {OTHER_METHODS[next(iter(found))]}, raise" if len(found) == 1 else "Raise"
    return f"{other} `effort`, or reparameterise the model."
