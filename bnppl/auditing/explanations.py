"""Recognise the usual reasons for which a score departs from the integral."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError
from bnppl.data.table import Categorical, Table
from bnppl.graph import Family
from bnppl.likelihoods.binding import MixedPrior
from bnppl.likelihoods.dirichlet.prior import LOCAL_RULES
from bnppl.scoring.scorer import Scorer

_USUAL_ESS = (1, 5, 10)


def explain(scorer: Scorer, families: Sequence[Family], found: Floats) -> str | None:
    """A sentence on what the values are instead, if one mistake accounts for all of them."""
    expected = scorer.families(families)
    # A match counts only if it removes nearly all of the departure.
    slack = min(1e-4, 1e-3 * np.abs(found - expected).max())
    for values, sentence in _candidates(scorer, families, expected, found):
        if np.abs(found - values).max() <= slack:
            return sentence
    return None


def _candidates(
    scorer: Scorer, families: Sequence[Family], expected: Floats, found: Floats
) -> Iterator[tuple[Floats, str]]:
    yield -expected, "The sign is reversed."
    yield expected / math.log(2), "The values are in bits, not nats."
    yield expected / math.log(10), "The values are logarithms to base 10, not nats."
    sizes, gaps = np.array([len(parents) for _, parents in families]), found - expected
    if np.ptp(sizes) > 1:
        yield expected + gaps.mean(), f"Every family is off by the same {gaps.mean():.6g}."
        each = gaps @ sizes / (sizes @ sizes)
        yield (
            expected + each * sizes,
            f"Each parent adds {each:.6g}: a structure prior is included.",
        )
    for table, prior, sentence in _other_problems(scorer):
        try:
            yield Scorer(table, prior).families(families), sentence
        except InputError:
            continue


def _other_problems(scorer: Scorer) -> Iterator[tuple[Table, MixedPrior, str]]:
    table, spec = scorer.table, scorer.prior.spec
    if table.states:
        yield _without_unseen_states(table), spec, "States that never occur are not counted."
        plain = type(spec.dirichlet)
        for name, rule in LOCAL_RULES.items():
            other = plain(spec.dirichlet.ess, name)
            yield table, replace(spec, dirichlet=other), f"The values are {rule.title}'s."
        for ess in _USUAL_ESS:
            yield table, replace(spec, dirichlet=plain(ess)), f"The values are BDeu's at α = {ess}."
    if table.continuous:
        stated = spec.normal_wishart
        others = {
            "follow the wrong formula of 1995": replace(stated, formula="1995"),
            "follow the wrong formula of 2002": replace(stated, formula="2002"),
            "are those of preset='bnlearn'": type(stated)(preset="bnlearn"),
            "are those of preset='bidag'": type(stated)(preset="bidag"),
        }
        for words, other in others.items():
            yield table, replace(spec, normal_wishart=other), f"The values {words}."


def _without_unseen_states(table: Table) -> Table:
    columns = dict(table.columns)
    for name, states in table.states.items():
        seen, values = np.unique(table.columns[name].values, return_inverse=True)
        columns[name] = Categorical(values, tuple(states[int(state)] for state in seen))
    return replace(table, columns=columns)
