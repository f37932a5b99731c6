"""The size of each arc's effect, in the data's units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bnppl.core.errors import InputError
from bnppl.core.parallel import run_tasks
from bnppl.core.result import arc_record
from bnppl.exact.importance import stream
from bnppl.graph import Family
from bnppl.likelihoods.binding import ResolvedPrior

CREDIBILITY = 0.95


@dataclass(frozen=True)
class Effect:
    """What a `change` in the tail does to the head, with the head's other parents held fixed.

    `estimate` is the posterior median, between the ends of the central 95% interval. All three
    are None if the data cannot tell this effect from those of the other parents, or give it
    no finite size.
    """

    tail: str
    head: str
    change: str
    outcome: str  # the state of the head that it is about, if any
    measure: str
    estimate: float | None
    low: float | None
    high: float | None

    def to_plain(self) -> dict[str, Any]:
        return arc_record(self)


def wants_effects(prior: ResolvedPrior, effects: bool | None) -> bool:
    """By default they go with a chosen likelihood, so that a plain score stays quick."""
    if effects:
        prior.require("effects", "`effects`")
    return bool(prior.likelihoods if effects is None else effects)


def arc_effects(prior: ResolvedPrior, families: Iterable[Family]) -> tuple[Effect, ...]:
    table = prior.table
    tasks = [
        (node, parents)
        for node, parents in families
        if parents and len(table.states.get(node, "01")) > 1 and table.observed_for(node).rows
    ]
    found = run_tasks(partial(_of_family, prior), tasks, "effects")
    return tuple(effect for own in found for effect in own)


def _of_family(prior: ResolvedPrior, family: Family) -> list[Effect]:
    (node, parents), model = family, prior.of(family[0])
    rng, ordered = stream([node, *sorted(parents)]), [n for n in prior.table.names if n in parents]
    contrasts = model.routine("effects", "contrasts")(model, prior.table, node, ordered, rng)
    effects = [
        Effect(own.parent, node, own.change, own.outcome, own.measure, *_interval(own))
        for own in contrasts
    ]
    return sorted(effects, key=lambda effect: parents.index(effect.tail))


@np.errstate(over="ignore")
def _interval(contrast: Any) -> Iterator[Any]:
    if contrast.draws is None or np.isnan(contrast.draws).any():
        return iter([None] * 3)
    values = np.quantile(contrast.draws, [0.5, (1 - CREDIBILITY) / 2, (1 + CREDIBILITY) / 2])
    return iter((np.exp(values) if "ratio" in contrast.measure else values).tolist())


def require_no_effects(effects: bool | None) -> None:
    if effects:
        raise InputError(
            "`effects` needs complete rows and no hidden node. Drop it, or use `missing='drop'`. "
            "`bnppl.posterior` gives the parameters with missing cells."
        )
