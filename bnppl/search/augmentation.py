"""Chains that draw a DAG given a completion of the table, and a completion given the DAG.

Each draw contributes the exact arc probabilities given its completion (Rao-Blackwellisation).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.core.progress import announce, progress
from bnppl.scoring.scorer import Scorer
from bnppl.search.chains import MAX_SECONDS, SMALL_ARRAYS, TARGET_SE, USUAL_BUDGET, Length
from bnppl.search.completions import Mixture, draw
from bnppl.search.convergence import batch_error, judge_mixing
from bnppl.search.imputation import redraw
from bnppl.search.jumps import Jumps, Modes, State
from bnppl.search.posterior import StructurePosterior
from bnppl.search.results import ChainDiagnostics
from bnppl.search.space import Space

FINE_SE, _FINE_SECONDS = 0.005, 40  # the finer target is pursued for so long
_WARMUP, _FIRST_CHECK, _DRAWS_AT_ONCE = 40, 100, 10
_DAGS_A_DRAW = 10  # for the classes' frequencies
_TILTED_DRAWS, _TILT = 10, 5.0
_MODES_NOTED_AT = (20, _WARMUP)  # the jumps' proposal is fixed from then on


@dataclass(frozen=True, eq=False)
class _Leg:
    mixture: Mixture
    seed: tuple[int, int]  # the run's, and the chain's number
    draws: range
    cells: Floats | None
    jumps: Jumps | None


class _Walked(NamedTuple):
    arcs: Floats  # (draws, tail, head)
    log_totals: Floats
    dags: Ints
    mean_scores: Floats
    cells: Floats


class Sampled(NamedTuple):
    posterior: StructurePosterior
    mean_scores: Floats  # over completions. They rank DAGs roughly, and are no marginal likelihood.
    cells: Floats  # the last completion


def draw_seconds(space: Space, incomplete_rows: int) -> float:
    """To try the jumps and complete the table once, by a fixed estimate."""
    return len(space.names) * (3e-3 + 1e-7 * space.table.stored_rows + 4e-7 * incomplete_rows)


def sample_completions(mixture: Mixture, length: Length, seed: int) -> Sampled:
    space = mixture.space
    each = length.chains * (mixture.seconds + draw_seconds(space, len(mixture.rows.missing)))
    most = _plan(each, length)
    longer = "`draws`" if length.draws else "`budget`"
    legs: list[_Walked] = []  # each holds all chains
    cells: list[Floats | None] = [None] * length.chains
    modes, rng = Modes(space), np.random.default_rng(seed)
    done, check_at = 0, _WARMUP + _FIRST_CHECK
    with progress("sampling structures and missing cells", most) as advance:
        while done < most:
            span = range(done, min(done + _DRAWS_AT_ONCE, most))
            tasks = [
                _Leg(mixture, (seed, chain), span, own, modes.jumps(len(span), rng))
                for chain, own in enumerate(cells)
            ]
            walked = run_tasks(_walk, tasks, "chains")
            cells, done = [own.cells for own in walked], span.stop
            legs.append(_together(walked))
            for own in walked if done in _MODES_NOTED_AT else ():
                modes.add(own.mean_scores + space.log_priors)
            advance(len(span))
            if not length.draws and check_at <= done < most:
                diagnostics, errors = _diagnose(space, legs, _kept(done), longer)
                target = FINE_SE if done * each < _FINE_SECONDS else TARGET_SE
                if not diagnostics.problems and errors.max() <= target:
                    break
                check_at = math.ceil(1.15 * done)
    kept = length.draws or _kept(done)
    diagnostics, errors = _diagnose(space, legs, kept, longer)
    scores = np.mean([leg.mean_scores for leg in legs[-math.ceil(kept / _DRAWS_AT_ONCE) :]], axis=0)
    dags, shares = _frequencies(mixture, _last([leg.dags for leg in legs], kept))
    posterior = StructurePosterior(
        mixture.best(scores + space.log_priors),
        _last([leg.arcs for leg in legs], kept).mean((0, 1)),
        dags,
        shares,
        errors=errors,
        diagnostics=diagnostics,
    )
    return Sampled(posterior, scores, walked[0].cells)


def _plan(each: float, length: Length) -> int:
    """The most draws of a chain, with its warm-up. A run too long is refused."""
    least = _with_warmup(length.draws or _FIRST_CHECK)
    if least * each > MAX_SECONDS and not length.budget:
        raise InputError(
            f"With missing cells, every family is scored again for each draw, which would take "
            f"about {least * each / 3600:,.1f} hours of CPU. Lower `max_parents` or `draws`, "
            "choose fewer `columns`, set a `budget`, or use `missing='drop'`."
        )
    most = least
    if not length.draws:
        affordable = int((length.budget or max(least * each, USUAL_BUDGET)) / each)
        most = max(_WARMUP + 2 * _DRAWS_AT_ONCE, min(affordable, length.most))
    span = f"{least * each:,.0f} to" if least < most else "about"
    announce(
        f"MCMC over structures and missing cells will take {span} {most * each:,.0f} s of CPU."
    )
    return most


def _with_warmup(draws: int) -> int:
    return draws + max(_WARMUP, draws // 4)


def _kept(total: int) -> int:
    """The warm-up grows with the run, since a run is long where the start is slow to fade."""
    return total - max(_WARMUP, total // 5)


def _together(walked: list[_Walked]) -> _Walked:
    """The chains side by side, without their completions, which are large."""
    arcs, log_totals, dags, scores = (np.array(own) for own in list(zip(*walked, strict=True))[:4])
    return _Walked(arcs, log_totals, dags, scores.mean(0), np.zeros(0))


def _last(parts: list[np.ndarray], draws: int) -> np.ndarray:
    return np.concatenate(parts, axis=1)[:, -draws:]


def _walk(leg: _Leg) -> _Walked:
    mixture, families = leg.mixture, leg.mixture.space.families
    rng = np.random.default_rng((*leg.seed, leg.draws.start))
    cells = mixture.rows.start(rng) if leg.cells is None else leg.cells
    arcs, log_totals, dags, mean_scores = [], [], [], np.zeros(len(families))
    for step, number in enumerate(leg.draws):
        with SMALL_ARRAYS:
            scorer = mixture.scorer(cells)
            if number < _TILTED_DRAWS:
                scores = _tilted_scores(mixture, scorer, leg.seed[1] % 2 == 0, rng)
            else:
                scores = mixture.scores(scorer)
            total = mixture.summed(scores + mixture.space.log_priors)
            dags.append(draw(total, _DAGS_A_DRAW, rng))
            state = State(dags[-1][0], cells, scorer, scores[dags[-1][0]].sum())
            if leg.jumps is not None:
                state = leg.jumps.step(mixture, state, step, rng)
            parents = families.parents[state.dag]
            cells = redraw(mixture.rows, state.scorer.prior, parents, state.cells, rng)
        arcs.append(total.arcs)
        log_totals.append(total.log_total)
        mean_scores += scores / len(leg.draws)
    return _Walked(np.array(arcs), np.array(log_totals), np.array(dags), mean_scores, cells)


def _tilted_scores(
    mixture: Mixture, scorer: Scorer, dense: bool, rng: np.random.Generator
) -> Floats:
    """Scores that favour too many arcs, or too few, to disperse the starts.

    A completion supports the DAG that it was drawn under, the more so the larger the families.
    Counting each row twice, or half of the rows, outweighs that at any size.
    """
    table, counts = scorer.table, scorer.table.weights.astype(np.int64)
    counts = 2 * counts if dense else rng.binomial(counts, 0.5)
    if counts.any():
        scorer = Scorer(replace(table, counts=counts).take(counts > 0), scorer.prior)
    arcs = mixture.space.families.parents.sum(1)
    return np.asarray(mixture.scores(scorer) + (_TILT if dense else -_TILT) * arcs)


def _diagnose(
    space: Space, legs: list[_Walked], draws: int, longer: str
) -> tuple[ChainDiagnostics, Floats]:
    arcs = _last([leg.arcs for leg in legs], draws)
    log_totals = _last([leg.log_totals for leg in legs], draws)
    log_posterior = log_totals - log_totals.max()
    # R-hat works on ranks, and would judge differences that are too small to matter.
    into = arcs.swapaxes(2, 3).round(2)
    rhat, ess, spread, problems = judge_mixing(space.names, log_posterior, into, longer)
    errors = np.stack([_error(arcs), _error(arcs + arcs.swapaxes(2, 3))])
    diagnostics = ChainDiagnostics(
        len(arcs), draws, rhat, ess, spread, None, tuple(problems), log_posterior
    )
    return diagnostics, errors


def _error(values: Floats) -> Floats:
    """By batch means or by autocorrelations, whichever is larger: each misses some slow drift."""
    from bnppl.samplers.mixing import ess_of_mean

    ess = ess_of_mean(values.transpose(2, 3, 0, 1))
    return np.maximum(batch_error(values).T, values.std((0, 1), ddof=1) / np.sqrt(ess))


def _frequencies(mixture: Mixture, drawn: Ints) -> tuple[Ints, Floats]:
    """A prior over classes needs every member of a class listed, drawn or not."""
    drawn = drawn.reshape(-1, drawn.shape[-1])
    listed = drawn[:0] if mixture.enumeration is None else mixture.enumeration.dags
    dags, counts = np.unique(np.vstack([listed, drawn]), axis=0, return_counts=True)
    return dags, (counts - bool(len(listed))) / len(drawn)
