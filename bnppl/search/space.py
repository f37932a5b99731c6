"""A table, its priors and its constraints: all that a posterior over structures depends on."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.errors import InputError
from bnppl.core.progress import progress
from bnppl.core.text import counted
from bnppl.data.table import Table
from bnppl.graph import CPDAG, DAG, Arc
from bnppl.io.graphs.constraints import Names
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.scoring.scorer import Scorer
from bnppl.search.candidates import Candidates, allowed_families, count_families
from bnppl.search.constraints import Constraints, breach
from bnppl.search.refinement import refine
from bnppl.search.restrictions import unmodelled_warnings
from bnppl.search.structure_prior import (
    ArcPrior,
    StructurePrior,
    arc_prior_for,
)

MAX_VARIABLES = 300
MAX_EXACT_VARIABLES = 20
MAX_FAMILIES = 6_000_000
_MAX_FLAGS = 500_000_000  # families × variables
_SECONDS_BY_DEFAULT, _MAX_SECONDS = 60, 600
_SUBSETS_BY_DEFAULT = 150_000
_RULED_OUT = 1e5  # nats; the sums over DAGs need finite weights
_USUAL_PARENTS = 3


@dataclass(frozen=True, eq=False)
class Space:
    scorer: Scorer
    constraints: Constraints
    arc_prior: ArcPrior
    max_parents: int
    notes: tuple[str, ...]
    # The prior on a table that keeps its missing cells. `scorer` then has one completion of it.
    incomplete: ResolvedPrior | None = None
    given: DAG | None = None  # one of the structures, whose class is described however it ranks

    @property
    def table(self) -> Table:
        return self.scorer.table

    @property
    def names(self) -> tuple[str, ...]:
        return self.scorer.names

    @cached_property
    def families(self) -> Candidates:
        return allowed_families(self.constraints, self.max_parents)

    @cached_property
    def log_priors(self) -> Floats:
        """Each family's share of the log structure prior."""
        return self.families.arc_sums(self.arc_prior.log_odds) - _RULED_OUT * self._untestable

    @cached_property
    def _untestable(self) -> Flags:
        return self.scorer.prior.untestable(self.families.nodes, self.families.parents)

    @cached_property
    def possible(self) -> Flags:
        """The arcs that some structure has."""
        required = self.constraints.required
        return self.constraints.allowed & (required | (required.sum(0) < self.max_parents))

    @cached_property
    def targets(self) -> tuple[frozenset[str], ...]:
        """The experiments, and groups such as tiers, between which arcs can point one way only."""
        count, labels = connected_components(self.constraints.allowed, connection="strong")
        groups = (frozenset(np.compress(labels == k, self.names).tolist()) for k in range(1, count))
        return (*self.table.intervention_targets, *groups)

    def fixed(self, dag: DAG) -> list[Arc]:
        """Its arcs that the constraints keep from turning."""
        index, allowed = {name: k for k, name in enumerate(self.names)}, self.constraints.allowed
        return [(tail, head) for tail, head in dag.arcs if not allowed[index[head], index[tail]]]

    def scores(self, priors: Sequence[Prior] | None = None) -> Floats:
        """A (priors, families) array."""
        if self.scorer.prior.sampled:
            scorers = [self.scorer] if priors is None else map(self.scorer.with_prior, priors)
            return np.array([refine(own, self.families, self.log_priors).scores for own in scorers])
        # Other kinds call a function for each family, and count those calls themselves.
        batched = self.scorer.prior.built_in
        with (
            progress(f"scoring {len(self.families):,} families", None) if batched else nullcontext()
        ):
            return self.scorer.family_scores(self.families.nodes, self.families.parents, priors)

    def class_numbers(self, dags: Ints) -> Ints:
        return self.families.class_numbers(dags, self.table.intervention_targets)

    def pattern(self, dag: DAG) -> CPDAG:
        """The DAG's class. An edge that all its allowed members direct alike is an arc."""
        return dag.cpdag(self.targets, fixed=self.fixed(dag))

    def class_size(self, dag: DAG) -> int:
        return dag.class_size(self.targets, fixed=self.fixed(dag))

    def header(self, *notes: str, warnings: Iterable[str] = ()) -> dict[str, Any]:
        """The fields of a result that record its input, and which structures were compared."""
        notes = (*self.scorer.notes, *self.constraints.notes, *self.notes, *notes)
        if (self.families.parents[self._untestable].sum(1) <= _USUAL_PARENTS).any():
            notes += (
                "Some sets of parents have so many configurations that hardly any two rows share "
                "one. The data cannot test those, so they were ruled out.",
            )
        prior = self.incomplete or self.scorer.prior
        warnings = (*unmodelled_warnings(prior.table, self.constraints), *warnings)
        return prior.header(*notes, warnings=warnings) | {
            "constraints": {"max_parents": self.max_parents, **self.constraints.stated},
            "structure_prior": self.arc_prior.described,
        }


def require_no_columns(columns: Names) -> None:
    if columns:
        raise InputError("`dag` chooses the columns, so it cannot go with `columns`. Drop one.")


def build_space(
    table: Table,
    prior: Prior | None,
    constraints: Constraints,
    structure_prior: StructurePrior | str | None,
    notes: Sequence[str] = (),
    given: DAG | None = None,
) -> Space:
    """Settle the parent limit, and refuse a space too large to score. Nothing is scored yet."""
    size = len(table.names)
    if size > MAX_VARIABLES:
        raise InputError(
            f"Structures can be compared on at most {MAX_VARIABLES} variables, and the table "
            f"has {size:,}. Choose some with `columns`."
        )
    scorer = Scorer(table, prior)
    arc_prior = arc_prior_for(structure_prior, constraints, scorer.prior)
    most = int(constraints.allowed.sum(0).max())
    limits = range(int(constraints.required.sum(0).max()), most + 1)
    feasible = _last(limits, lambda limit: _fits(scorer, constraints, limit, _MAX_SECONDS))
    if constraints.max_parents is None:
        few = _last(limits, lambda limit: count_subsets(constraints, limit) <= _SUBSETS_BY_DEFAULT)
        quick = _last(limits, lambda limit: _fits(scorer, constraints, limit, _SECONDS_BY_DEFAULT))
        needed = max(len(parents) for _, parents in given.families) if given else 0
        limit = max(min(few, quick), needed if needed <= feasible else 0)
        if limit < most:
            further = f"up to {feasible} is" if feasible > limit else "no more is"
            notes = (
                *notes,
                f"Only structures with at most {counted(limit, 'parent')} a node were compared. "
                f"`max_parents` sets the limit; {further} feasible on this table.",
            )
    elif (limit := min(constraints.max_parents, most)) > feasible:
        count = count_families(constraints, limit)
        raise InputError(
            f"`max_parents={constraints.max_parents}` gives {_rounded(count)} families on "
            f"{size} variables and {counted(table.rows, 'row')}, which is too many to score. "
            f"Use `max_parents={feasible}`, or fewer `columns`."
        )
    if given and (broken := breach(given, {"max_parents": limit})):
        raise InputError(
            f"`dag` {broken}, and structures with more cannot be compared on this table. Narrow "
            "the search with `tiers` or `allow`."
        )
    return Space(scorer, constraints, arc_prior, limit, tuple(notes), given=given)


# Seconds of one core. They are no timings, so a request gets the same answer on any machine.
_TO_COUNT_A_ROW = 3e-9
_TO_SCORE_A_FAMILY = 3e-7
_TO_ADD_A_TERM = 1.5e-8


def count_subsets(constraints: Constraints, max_parents: int) -> int:
    """About how many distinct subsets the families span."""
    every = sum(math.comb(len(constraints.names), size) for size in range(max_parents + 2))
    return min(every, count_families(constraints, max_parents))


def counting_seconds(scorer: Scorer, constraints: Constraints, max_parents: int) -> float:
    """Paid once. Gaussian scores come from one scatter matrix, whatever the number of rows."""
    table = scorer.table
    counts = table.states and (scorer.prior.dirichlet or not scorer.prior.likelihoods)
    passes = 1 + len(table.intervened) if counts else 0
    return count_subsets(constraints, max_parents) * passes * table.stored_rows * _TO_COUNT_A_ROW


def scoring_seconds(scorer: Scorer, constraints: Constraints, max_parents: int) -> float:
    """Paid for each prior."""
    sizes = count_families(constraints, max_parents), count_subsets(constraints, max_parents)
    own = sum(model.scoring_seconds(*sizes, max_parents) for model, _ in scorer.prior.models)
    return own + sizes[0] * _TO_SCORE_A_FAMILY


def summing_seconds(variables: int) -> float:
    """The most that the exact sum over DAGs and the search for the best one take."""
    return (2 * 3**variables + variables**2 * 2**variables) * _TO_ADD_A_TERM + 0.005


def _last(limits: range, holds: Callable[[int], bool]) -> int:
    """The last limit before `holds` fails. The first one is always granted."""
    return next((limit - 1 for limit in limits[1:] if not holds(limit)), limits[-1])


def _fits(scorer: Scorer, constraints: Constraints, limit: int, seconds: float) -> bool:
    most = min(MAX_FAMILIES, _MAX_FLAGS // len(scorer.names))
    # One parent too many is left for the scorer to refuse, since it names the node.
    if limit > 1 and not all(part.takes_parents(limit) for part in scorer.prior.parts):
        return False
    return count_families(constraints, limit) <= most and seconds >= sum(
        cost(scorer, constraints, limit) for cost in (counting_seconds, scoring_seconds)
    )


def _rounded(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"
