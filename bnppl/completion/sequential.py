"""Sequential imputation (Kong, Liu and Wong 1994), with resampling and moves.

Particles carry statistics. The cases arrive in small batches, each imputed from the predictive
distribution and weighted by the closed form. A move draws parameters and imputes all the earlier
cases again. Independent runs give the standard error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bnppl.completion.cases import Statistics
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.em import cheeseman_stutz
from bnppl.completion.imputation import impute
from bnppl.completion.schedule import Schedule, schedules
from bnppl.completion.weighted import Completions, resample
from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.core.parallel import run_tasks

RUNS = 32
MAX_SECONDS = 600  # for the smallest run
MAX_RUN_SD = 0.8  # of the runs' log evidences; beyond this their mean is too skewed for its error
MAX_SHIFT = 4.0  # standard errors
_FIRST, _FEWEST = 4, 16  # particles in each run of the pilot, and at least in the runs that count
_ROUNDS, _MAX_TRIAL = 3, 128
_KEPT_ESS = 0.7
_EM_STARTS, _EM_STEPS = 3, 20
_TRIAL_SHARE = 0.08  # of the budget, for each of two schedules
_TASK_PARTICLES, _TASK_NUMBERS = 2048, 2**22
_KEPT_NUMBERS = 2**22


class _Task(NamedTuple):
    schedule: Schedule
    runs: int
    particles: int
    seed: Sequence[int]


def sampled_sum(
    conjugate: Conjugate, seed: Sequence[int], target_se: float, budget: float
) -> Completions:
    """`budget` is in estimated seconds. Of two schedules, a trial of each chooses one."""
    choices = schedules(conjugate)
    if (seconds := _least_seconds(choices)) > MAX_SECONDS:
        raise InputError(
            f"Summing over the missing cells of {listing(conjugate.component.nodes)} would take "
            f"about {seconds / 60:,.0f} minutes. Use fewer rows, columns or hidden states, or "
            "`missing='drop'`."
        )
    trials, sizes = [], []
    for number, schedule in enumerate(choices):
        affordable = _TRIAL_SHARE * budget / (schedule.seconds * RUNS) if choices[1:] else 0
        sizes.append(int(max(min(affordable, 2 / target_se, _MAX_TRIAL), _FIRST)))
        trials.append(_round(schedule, sizes[-1], [*seed, 0, number]))
        budget -= schedule.seconds * RUNS * sizes[-1]
    best = _choice(trials, [own.seconds * size for own, size in zip(choices, sizes, strict=True)])
    found = _refined(choices[best], trials.pop(best), sizes[best], seed, target_se, budget)
    for other in trials:
        if (gap := other.log_evidence - found.log_evidence) > MAX_SHIFT * math.hypot(
            other.se, found.se
        ):
            problem = f"a run on another schedule was {gap:.2g} nats higher"
            found = replace(found, problems=(*found.problems, problem))
        elif _shift(found, other) > MAX_SHIFT:  # each may have found a mode that the other lacks
            found = replace(found, doubt=math.log1p(math.exp(gap)))
    if (excess := _lower_bound(found, seed) - found.log_evidence) > MAX_SHIFT * found.se + 1e-3:
        problem = f"it is {excess:.2g} nats below a lower bound, that of Cheeseman and Stutz"
        found = replace(found, problems=(*found.problems, problem))
    return found


def _lower_bound(found: Completions, seed: Sequence[int]) -> float:
    """EM starts from the complete rows alone, and from a few of the completions."""
    if not np.isfinite(found.runs).all():
        return -math.inf
    drawn = found.draws(_EM_STARTS, np.random.default_rng(seed))
    starts = Statistics.joined([found.conjugate.component.cases.nothing(1), drawn])
    return float(np.fmax.reduce(cheeseman_stutz(found.conjugate, starts, _EM_STEPS)[0]))


def _choice(trials: Sequence[Completions], costs: Sequence[float]) -> int:
    """A schedule that fails is too low. If neither is, the one that gives more for its cost."""
    highest = max(trials, key=lambda own: np.nan_to_num(own.log_evidence, nan=-np.inf))
    waste = [
        own.runs.var() * cost
        if own is highest
        or highest.log_evidence - own.log_evidence < 2 * math.hypot(own.se, highest.se)
        else math.inf
        for own, cost in zip(trials, costs, strict=True)
    ]
    return int(np.nan_to_num(waste, nan=np.inf, posinf=np.inf).argmin())


def _refined(
    schedule: Schedule,
    found: Completions,
    particles: int,
    seed: Sequence[int],
    target_se: float,
    budget: float,
) -> Completions:
    """Each round sizes the next, and only the last counts."""
    for number in range(1, _ROUNDS + 1):
        spread = float(np.nan_to_num(found.runs.std(ddof=1)))
        wanted = particles * 1.5 * np.fmax(found.se / target_se, 2 * spread / MAX_RUN_SD) ** 2
        room = min(budget / (schedule.seconds * RUNS), _TASK_NUMBERS / schedule.size)
        # A round that is far too small says little of the size that is needed.
        if min(wanted, room) > 64 * particles and number < _ROUNDS:
            wanted = min(16 * particles, room / 6)
        more = int(max(min(wanted, room), 2 * particles, _FEWEST))
        if number > 1 and room < more:
            break
        before, particles = found, more
        found = _round(schedule, particles, [*seed, number])
        found = replace(found, problems=_problems(found, before))
        budget -= schedule.seconds * RUNS * particles
        if not found.problems and found.se <= target_se:
            break
    return found


def _shift(found: Completions, before: Completions) -> float:
    """In standard errors, or 0 if those of the earlier run do not hold."""
    if not before.runs.std(ddof=1) <= MAX_RUN_SD:
        return 0.0
    return (found.log_evidence - before.log_evidence) / math.hypot(found.se, before.se)


def _problems(found: Completions, before: Completions) -> tuple[str, ...]:
    """Too few particles give estimates that are low, and can still agree with each other."""
    if not np.isfinite(found.runs).all():
        return ("a run found no completion with a finite weight",)
    spread, shift = found.runs.std(ddof=1), _shift(found, before)
    problems = {
        f"its {RUNS} runs have a standard deviation of {spread:.2g} nats": spread > MAX_RUN_SD,
        f"more particles shifted it by {shift:+.1f} standard errors": abs(shift) > MAX_SHIFT,
    }
    return tuple(text for text, present in problems.items() if present)


def _round(schedule: Schedule, particles: int, seed: Sequence[int]) -> Completions:
    fitting = min(_TASK_PARTICLES, _TASK_NUMBERS // schedule.size) // particles
    light = schedule.seconds * particles * RUNS < 1
    runs = min(2 ** int(math.log2(max(fitting, 1))), RUNS if light else RUNS // 2)
    tasks = [_Task(schedule, runs, particles, [*seed, number]) for number in range(RUNS // runs)]
    statistics, log_weights = zip(*run_tasks(_run, tasks, "summing over completions"), strict=True)
    return Completions(schedule.conjugate, Statistics.joined(statistics), np.vstack(log_weights))


@np.errstate(all="ignore")
def _run(task: _Task) -> tuple[Statistics, Floats]:
    schedule, runs, particles, seed = task
    cases, rng = schedule.conjugate.component.cases, np.random.default_rng(seed)
    state, closed_form = cases.nothing(runs * particles), np.zeros(runs * particles)
    log_weights = np.full((runs, particles), -math.log(particles))
    arrived, owed = np.zeros(len(cases.repeats)), 0.0
    for conjugate, batch, new, repeats in schedule.stages:
        added, log_proposal = impute(batch, conjugate.predictive(state), rng)
        state, before = state.plus(added), closed_form
        closed_form = conjugate.log_evidence(state)
        log_weights = log_weights + (closed_form - before - log_proposal).reshape(runs, particles)
        if not np.isfinite(log_weights.max(1)).all():
            break
        if 1 / np.square(softmax(log_weights, axis=1)).sum(1).mean() < _KEPT_ESS * particles:
            chosen, log_weights = _resampled(log_weights, particles, rng)
            state, closed_form = state.take(chosen), closed_form[chosen]
        arrived[new] += repeats
        sweeps, owed = divmod(owed + schedule.sweeps, 1)
        if sweeps:
            so_far = cases.repeated(arrived)
            for _ in range(int(sweeps)):
                state = impute(so_far, conjugate.draw(state, rng), rng)[0]
            closed_form = conjugate.log_evidence(state)
    if particles > (most := max(_FIRST, min(256, _KEPT_NUMBERS // (RUNS * schedule.size)))):
        chosen, log_weights = _resampled(log_weights, most, rng)
        state = state.take(chosen)
    return state, log_weights


def _resampled(log_weights: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """So many particles from each run, which share its weight evenly."""
    even = logsumexp(log_weights, axis=1, keepdims=True) - math.log(count)
    return resample(np.nan_to_num(softmax(log_weights, axis=1)), count, rng), even.repeat(count, 1)


def least_seconds(conjugate: Conjugate) -> float:
    """A fixed estimate for the smallest run that `sampled_sum` makes."""
    return _least_seconds(schedules(conjugate)) if conjugate.component.cases.stacks else 0.0


def _least_seconds(choices: Sequence[Schedule]) -> float:
    particles = _FIRST * len(choices) + _FEWEST
    return choices[-1].seconds * RUNS * particles + 1e-3 * len(choices[-1].stages)
