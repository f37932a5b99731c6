"""Choose between probability tables, BGe and the regressions, for a table with no stated prior."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnppl.data.names import join_list, mention
from bnppl.data.retyping import retyped_note
from bnppl.data.table import Table
from bnppl.graph import Arc
from bnppl.likelihoods.binding import MixedPrior, with_both_types
from bnppl.likelihoods.by_node import AUTO
from bnppl.likelihoods.choices import CONJUGATE, EVERY_NODE, read_terms, scale_levels
from bnppl.likelihoods.dirichlet.prior import MARGINALS, DirichletPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.likelihoods.regression.prior import MAX_PARAMETERS
from bnppl.scoring.defaults import pilot
from bnppl.scoring.defaults.associations import Associations
from bnppl.scoring.defaults.columns import coefficients, logged_columns, ordered_columns

_MAX_ROWS, _MAX_CELLS = 20_000, 2_000_000  # of a pilot; a larger table is sampled
_TABLES = DirichletPrior(ess=AUTO, network=MARGINALS)


class Model(NamedTuple):
    prior: MixedPrior
    categorical: tuple[str, ...] = ()  # columns of numbers that become states
    chose_scale: bool = False

    def options(self) -> list[str]:
        """Those that state this model."""
        options = [mention("categorical", self.categorical)] if self.categorical else []
        options += (mention("likelihood", term) for term in read_terms(self.prior.likelihood))
        options += [_scale_option(self.prior)] if self.chose_scale else []
        if self.prior.dirichlet.centred_on_data:
            options += [mention("network", MARGINALS), _ess_option(self.prior)]
        return options


def chosen_model(table: Table, arcs: Iterable[Arc], regresses: bool, effect_scale: Any) -> Model:
    """`table` has the columns in use. Unless it `regresses`, the model must be conjugate."""
    # A stated scale comes second, and so replaces "auto" unless it is only for single nodes.
    scale: Any = (AUTO, () if effect_scale is None else effect_scale)
    unscaled = MixedPrior(effect_scale=1.0 if effect_scale is None else effect_scale)
    gaussian = replace(unscaled, likelihood=CONJUGATE)
    tables = replace(gaussian if table.continuous else unscaled, dirichlet=_TABLES)
    if table.from_covariance or not (regresses or table.states):
        return Model(gaussian)
    if not regresses:
        return Model(_fitted(table.select(table.states), tables, arcs))

    levels = {name: scale_levels(table, name) for name in table.names}
    codes = tuple(name for name in table.continuous if levels[name] > 1)
    rows = pilot_rows(as_states(table, codes))
    associations = Associations(rows, arcs)
    logged = logged_columns(associations)
    if not table.states and not codes:
        return Model(replace(gaussian, likelihood=_terms(logged, "log") or CONJUGATE))
    ordered = ordered_columns(associations, [name for name in rows.states if levels[name] > 2])
    gain_of_tables = -math.inf
    if len(codes) == len(table.continuous):
        tables = replace(tables, likelihood=())
        tables, gain_of_tables = pilot.fit(rows, tables, associations.partners)
        if not ordered:
            return Model(tables, codes)

    wide = _too_wide(rows, ordered)
    ordered = [name for name in ordered if name not in wide]
    every_scale = [name for name in table.names if levels[name] > 2]
    kinds = (
        ["ordinal"] if ordered == every_scale != [] else [EVERY_NODE, *_terms(ordered, "ordinal")]
    )
    factors = (name for name in table.states if table.grouping(name).ordered and levels[name] > 2)
    kinds += _terms([name for name in factors if name not in (*ordered, *wide)], "logistic")
    kinds += _terms(logged, "log") + _terms(wide, CONJUGATE)
    prior = MixedPrior(_TABLES if wide else DirichletPrior(), likelihood=kinds, effect_scale=scale)
    regressions, gain = pilot.fit(rows, prior, associations.partners)
    # Each model is measured from its own empty DAG. The tables' prior has seen the columns'
    # frequencies, and would otherwise win by that alone.
    if gain_of_tables >= gain:
        return Model(tables, codes)
    unordered = tuple(name for name in codes if name not in ordered)
    return Model(regressions, unordered, chose_scale=prior.effect_scale == AUTO)


def with_numbers(table: Table, prior: Any, arcs: Iterable[Arc]) -> tuple[Prior, list[str]]:
    """A stated prior with its "auto" values chosen by the evidence, and the options for those."""
    stated: Any = with_both_types(prior)
    fitted = _fitted(table, stated, arcs)
    options = [_ess_option(fitted)] if stated.dirichlet.ess == AUTO else []
    options += [_scale_option(fitted)] if stated.effect_scale == AUTO else []
    return fitted if prior is stated else fitted.dirichlet, options


def as_states(table: Table, names: Sequence[str]) -> Table:
    """The table with these columns of numbers as categorical ones."""
    reason = "a few values are repeated"
    changed = {n: retyped_note(n, table.columns[n], table.grouping(n), reason) for n in names}
    return replace(table, columns={**table.columns, **changed}) if changed else table


def _fitted(table: Table, prior: MixedPrior, arcs: Iterable[Arc]) -> MixedPrior:
    rows = pilot_rows(table)
    return pilot.fit(rows, prior, Associations(rows, arcs).partners).prior


def _too_wide(table: Table, ordered: Sequence[str]) -> list[str]:
    """The nodes whose regressions could have too many coefficients. They keep their tables."""
    by_width = sorted(table.names, key=lambda name: -coefficients(table, name, (), ordered))
    widest = by_width[: pilot.MAX_PARENTS + 1]
    return [
        node
        for node in table.states
        if coefficients(table, node, [n for n in widest if n != node], ordered) > MAX_PARAMETERS
    ]


def _ess_option(prior: MixedPrior) -> str:
    return f"`ess={prior.dirichlet.ess:.10g}`"


def _scale_option(prior: MixedPrior) -> str:
    return f"`effect_scale={prior.effect_scale:g}`"


def _terms(names: Sequence[str], kind: str) -> list[str]:
    """The term of `likelihood` that gives these nodes a kind, if there are any."""
    return [f"{join_list(names)}={kind}"] if names else []


def pilot_rows(table: Table) -> Table:
    """Complete rows to choose by, and not too many.

    The emptiest columns are left out if they would take over half of the rows with them.
    """
    most = max(min(_MAX_ROWS, _MAX_CELLS // len(table.names)), 1000)
    if table.stored_rows > most and not table.from_covariance:
        sample = np.random.default_rng(0).choice(table.stored_rows, most, replace=False)
        table = table.take(np.sort(sample))
    holes = {name: table.weights @ table.columns[name].missing for name in table.incomplete}
    incomplete = sorted(holes, key=holes.__getitem__)
    while incomplete and 2 * table.without_rows(incomplete).rows < table.rows:
        if len(table.names) == 1:
            break
        emptiest = incomplete.pop()
        table = table.select(name for name in table.names if name != emptiest)
    return table.complete()
