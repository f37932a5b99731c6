"""Cross-check a sweep by sampling, at the ends of its range and at its flips."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bnppl.checks.crosscheck import cross_check
from bnppl.checks.results import Settings
from bnppl.checks.sampled import sampled_totals
from bnppl.checks.verdicts import Total, compare
from bnppl.core.progress import progress
from bnppl.graph import DAG
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.problem import Problem, prepare
from bnppl.scoring.scorer import Scorer
from bnppl.sweeps.results import Flip, Verification

MAX_FLIPS = 20
_TARGET_SE = 0.1


@dataclass(frozen=True)
class _Claim:
    """The log Bayes factor of `dag` over `rival`, or with no rival, the score of `dag`."""

    where: dict[str, float]
    what: str
    dag: DAG
    rival: DAG | None = None


def verify_sweep(
    structures: Mapping[tuple[float, ...], DAG],
    versus: DAG | None,
    axes: Sequence[Hyperparameter],
    flips: Sequence[Flip],
    prior: ResolvedPrior,
    seed: int,
) -> tuple[tuple[Verification, ...], tuple[str, ...]]:
    """The checks, and notes. `structures` holds the DAG, or the winner, at each grid point."""
    claims = list(_ends(structures, versus, axes))
    nearest = sorted(
        flips, key=lambda flip: _distance({**flip.given, flip.parameter: flip.at}, axes)
    )
    claims += [_at_flip(flip, claims[0].dag) for flip in nearest[:MAX_FLIPS]]
    found = []
    with progress("verifying", len(claims)) as advance:
        for claim in claims:
            problem = prepare(prior.table, claim.dag, prior.varied(claim.where))
            if claim.rival is None:
                found.append(_check_score(claim, problem, seed))
            else:
                found.append(_check_bayes_factor(claim, claim.rival, problem, seed, len(claims)))
            advance(1)
    note = (
        f"`verify` sampled the {MAX_FLIPS} flips nearest the reference prior, of "
        f"{len(flips):,}. Narrow `vary` to check others."
    )
    return tuple(found), (note,) if len(flips) > MAX_FLIPS else ()


def _ends(
    structures: Mapping[tuple[float, ...], DAG], versus: DAG | None, axes: Sequence[Hyperparameter]
) -> Iterator[_Claim]:
    for corner in itertools.product(*((axis.low, axis.high) for axis in axes)):
        where = {axis.name: value for axis, value in zip(axes, corner, strict=True)}
        yield _Claim(where, "score", structures[corner])
        if versus is not None:
            yield _Claim(where, "log Bayes factor", structures[corner], versus)


def _distance(where: Mapping[str, float], axes: Sequence[Hyperparameter]) -> float:
    return sum(
        abs(axis.coordinate(where[axis.name]) - axis.coordinate(axis.reference))
        / (axis.coordinate(axis.high) - axis.coordinate(axis.low))
        for axis in axes
    )


def _at_flip(flip: Flip, dag: DAG) -> _Claim:
    where = {**flip.given, flip.parameter: flip.at}
    if flip.arc is None:
        return _Claim(where, "flip", DAG.parse(flip.before), DAG.parse(flip.after))
    tail, head = flip.arc
    others = [parent for parent in dag.parents(head) if parent != tail]
    pair = dag.with_parents(head, [*others, tail]), dag.with_parents(head, others)
    return _Claim(where, f"flip of {tail}→{head}", *pair)


def _check_score(claim: _Claim, problem: Problem, seed: int) -> Verification:
    run = cross_check(problem, Settings("bridge", _TARGET_SE, sampled_members=0, seed=seed))
    estimate, exact = run.estimates["bridge"], run.log_marginal_likelihood
    assert exact is not None
    return Verification(
        claim.where, claim.what, exact, estimate.log_evidence, estimate.se, run.verdict, run.reasons
    )


def _check_bayes_factor(
    claim: _Claim, rival: DAG, problem: Problem, seed: int, tests: int
) -> Verification:
    """Families that the two DAGs share cancel, so only the others are sampled."""
    nodes = [n for n in rival.nodes if set(rival.parents(n)) != set(claim.dag.parents(n))]
    sides = [[(node, dag.parents(node)) for node in nodes] for dag in (claim.dag, rival)]
    scores, errors = zip(*map(Scorer(problem.table, problem.prior).estimates, sides), strict=True)
    first, second = sampled_totals(problem, sides, seed, _TARGET_SE)
    exact, sampled = (
        math.fsum(scores[0]) - math.fsum(scores[1]),
        first.log_evidence - second.log_evidence,
    )
    predicted = Total(
        second.log_evidence + exact, math.hypot(second.se, *errors[0], *errors[1]), second.problems
    )
    gap, se, _, problems, verdict = compare(first, predicted, tests, max_se=_TARGET_SE)
    reasons = tuple(f"Bridge sampling failed its diagnostics: {problem}." for problem in problems)
    if verdict == "disagree":
        reasons = (f"The scores and sampling differ by {abs(gap):.3g} nats.",)
    elif verdict == "inconclusive" and not problems:
        reasons = (f"The standard error of {se:.2g} is above {_TARGET_SE}.",)
    return Verification(claim.where, claim.what, exact, sampled, se, verdict, reasons)
