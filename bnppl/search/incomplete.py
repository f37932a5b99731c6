"""The posterior over structures with the missing cells summed out: what runs, and by which way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bnppl.core.arrays import Floats, Ints
from bnppl.core.errors import InputError, listing
from bnppl.core.progress import progress
from bnppl.data.table import Table
from bnppl.graph import DAG
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import bind_incomplete, cannot_keep_rows
from bnppl.search.augmentation import sample_completions
from bnppl.search.chains import Length
from bnppl.search.classes import DagScores, TopClasses, members_tie, top_classes
from bnppl.search.completions import Mixture, count_completions, sum_completions
from bnppl.search.constraints import Constraints
from bnppl.search.imputation import IncompleteRows
from bnppl.search.posterior import StructurePosterior, enumerate_classes
from bnppl.search.rescoring import rescoring_gap
from bnppl.search.results import ChainDiagnostics
from bnppl.search.space import Space, build_space
from bnppl.search.structure_prior import StructurePrior

MAX_VARIABLES = 14
MAX_INCOMPLETE_ROWS = 1_000_000
_EXACT_BY_DEFAULT, _EXACT_ON_REQUEST = 20, 600  # seconds, by a fixed estimate
_MAX_SCORES_HELD = 5e7  # completions × families
_SCORE_SE, _EFFORT = 0.1, 0.1  # for each listed class; `score` is more precise


@dataclass(frozen=True, eq=False)
class Marginalized:
    space: Space  # on a probable completion
    posterior: StructurePosterior
    found: TopClasses
    best_is_proven: bool
    warnings: tuple[str, ...] = ()


def space_for(
    table: Table,
    prior: Prior | None,
    constraints: Constraints,
    structure_prior: StructurePrior | str | None,
    notes: Sequence[str],
    given: DAG | None,
    unsupported: Mapping[str, Any],
) -> Space:
    """Refuse what cannot run. `unsupported` holds the options that must be None."""
    for option in (name for name, value in unsupported.items() if value is not None):
        raise cannot_keep_rows(table, f"with {option}.")
    resolved = bind_incomplete(table, prior)
    if why := _why_not(resolved.table, resolved):
        raise cannot_keep_rows(table, why)

    from bnppl.completion.evidence import missing_notes

    rows = IncompleteRows.of(resolved.table)
    start = rows.completed(rows.start(np.random.default_rng(0)))
    notes = (*notes, *missing_notes(resolved.table))
    space = build_space(start, resolved, constraints, structure_prior, notes, given)
    return replace(space, incomplete=resolved)


def _why_not(table: Table, prior: ResolvedPrior) -> str | None:
    if (size := len(table.names)) > MAX_VARIABLES:
        return (
            f"in a search over more than {MAX_VARIABLES} variables, and the table has {size}. "
            "Choose some with `columns`."
        )
    if table.incomplete_rows > MAX_INCOMPLETE_ROWS:
        return f"in a search, which takes at most {MAX_INCOMPLETE_ROWS:,} of them."
    experiments = table.intervened.items()
    if unknown := [n for n, was_set in experiments if (was_set & table.columns[n].missing).any()]:
        return (
            f"while values of {listing(unknown)} that an experiment set are missing, since no "
            "model says what was set. Fill those in."
        )
    if _has_zeros(prior):
        return (
            "in a search under a prior `network` that has probabilities of 0, because a completion "
            "can be possible in one DAG and not in another. Lift the zeros with `floor=1e-6`."
        )
    return None


def _has_zeros(prior: ResolvedPrior) -> bool:
    if (part := prior.dirichlet) is None or (network := part.spec.network) is None:
        return False
    if part.spec.floor is not None or part.spec.network_weight < 1:
        return False
    used = network.dag.ancestral_set(name for name in part.states if name in network.states)
    return not all(network.tables[node].all() for node in used)


def marginalize(space: Space, method: str, length: Length, top: int, seed: int) -> Marginalized:
    assert space.incomplete is not None
    enumeration = enumerate_classes(space) if space.arc_prior.over_classes else None
    mixture = Mixture(space, IncompleteRows.of(space.incomplete.table), enumeration)
    seconds = _EXACT_ON_REQUEST if method == "exact" else length.budget or _EXACT_BY_DEFAULT
    most = int(min(seconds / mixture.seconds, _MAX_SCORES_HELD / len(space.families)))
    count = math.inf if method == "mcmc" else count_completions(mixture.rows, max(most, 1))
    if count < math.inf:
        posterior, summed, cells = sum_completions(mixture, int(count), seed)
        found = top_classes(space, summed, posterior, top, seed)
        proven = posterior.shares.max() > math.exp(posterior.log_ceiling)
        return Marginalized(
            _checked(mixture, cells, posterior.best), posterior, found, bool(proven)
        )
    if method == "exact":
        table = mixture.rows.table
        numeric = [name for name in table.incomplete if name not in table.states]
        why = f"{listing(numeric)} lack continuous cells" if numeric else f"they are over {most:,}"
        raise InputError(
            f"`method='exact'` cannot sum over this table's completions, because {why}. Drop "
            "`method`, and they will be sampled."
        )

    posterior, mean_scores, cells = sample_completions(mixture, length, seed)
    scores = _ObservedScores(space, mean_scores, seed)
    with progress("scoring the top classes", None):
        found = top_classes(space, scores, posterior, top, seed)
        # The chains only nominate DAGs. Their marginal likelihoods decide which is the best.
        listed = (found.best, *found.classes)
        best = max(listed, key=lambda own: own.log_marginal_likelihood + own.log_structure_prior)
        if best.dag != found.best.dag:
            posterior = replace(posterior, best=space.families.numbers(best.dag))
            found = top_classes(space, scores, posterior, top, seed)
    run = posterior.diagnostics
    assert run is not None
    if not run.problems and not scores.problems and members_tie(space):
        posterior = replace(posterior, diagnostics=replace(run, problems=_at_odds(found, run)))
    checked = _checked(mixture, cells, posterior.best)
    return Marginalized(checked, posterior, found, False, tuple(scores.problems))


def _checked(mixture: Mixture, cells: Floats, best: Ints) -> Space:
    """The space on this completion, whose batched scores must match a second computation."""
    scorer = mixture.scorer(cells)
    dag = mixture.space.families.dag(best)
    rescoring_gap(scorer.prior, dag, math.fsum(mixture.scores(scorer)[best]))
    return replace(mixture.space, scorer=scorer)


class _ObservedScores(DagScores):
    """Mean scores over completions rank the DAGs. What is reported is the observed cells' own."""

    def __init__(self, space: Space, mean_scores: Floats, seed: int) -> None:
        from bnppl.completion.enumeration import CHEAP_WORK
        from bnppl.completion.evidence import CompletionScorer

        super().__init__(space, mean_scores)
        assert space.incomplete is not None
        self._evidence = CompletionScorer(space.incomplete, seed, _SCORE_SE, _EFFORT, CHEAP_WORK)
        self._known: dict[bytes, tuple[float, float]] = {}
        self.problems: dict[str, None] = {}

    def reported(self, dag: Ints) -> tuple[float, float]:
        if (key := dag.tobytes()) not in self._known:
            self._known[key] = self._estimate(dag)
        return self._known[key]

    def _estimate(self, dag: Ints) -> tuple[float, float]:
        try:
            found = self._evidence(self.space.families.dag(dag))
        except InputError as error:
            self._note("A listed structure's score is unknown", str(error))
            return math.nan, 0.0
        for text in found.problems:
            self._note("A listed structure's score is in doubt", f"Its sum failed a check: {text}.")
        return found.log_evidence, found.se

    def _note(self, opening: str, why: str) -> None:
        if not any(known.startswith(opening) for known in self.problems):
            self.problems[f"{opening}. The arc probabilities do not rest on it. {why}"] = None


def _at_odds(found: TopClasses, run: ChainDiagnostics) -> tuple[str, ...]:
    """The classes' scores come from another sampler, and imply how often each should be drawn."""
    classes = list({own.dag: own for own in (found.best, *found.classes)}.values())
    drawn = np.array([own.probability for own in classes])
    logs = [c.log_marginal_likelihood + c.log_structure_prior + math.log(c.size) for c in classes]
    implied = softmax(logs) * drawn.sum()
    middle, se = (drawn + implied) / 2, max(own.se for own in classes)
    spread = middle * (1 - middle)
    allowed = 0.02 + 4 * np.sqrt(np.abs(spread) / run.min_ess + 2 * (spread * se) ** 2)
    if (excess := np.abs(drawn - implied) - allowed).max() <= 0:
        return ()
    worst = excess.argmax()
    return (
        f"The chains drew one class with frequency {drawn[worst]:.2f}, but the classes' scores "
        f"give it {implied[worst]:.2f}, so the chains are probably stuck. Do not trust the "
        "probabilities. Try another `seed`, or leave the emptiest columns out.",
    )
