"""Choose between probability tables, BGe and the regressions, for a table with no stated prior."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnppl.data.names import join_list, mention
from bnppl.data.retyping import retyped_note
from bnppl.data.statistics import merged_rows
from bnppl.data.table import Table
from bnppl.graph import Arc
from bnppl.likelihoods.binding import MixedPrior, with_both_types
from bnppl.likelihoods.by_node import AUTO
from bnppl.likelihoods.choices import CONJUGATE, EVERY_NODE, by_node, read_terms, scale_levels
from bnppl.likelihoods.dirichlet.prior import MARGINALS, DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.likelihoods.regression.prior import MAX_PARAMETERS
from bnppl.scoring.defaults import pilot
from bnppl.scoring.defaults.associations import Associations
from bnppl.scoring.defaults.columns import (
    are_nearly_collinear,
    coefficients,
    logged_columns,
    ordered_columns,
)
from bnppl.scoring.scorer import Scorer

_MAX_ROWS, _MAX_CELLS = 20_000, 2_000_000  # of a pilot; a larger table is sampled
_HOPELESS_NATS, _HOPELESS_SHARE = 50, 0.1  # of the tables' gain, which further arcs seldom make up
_ALPHA_MU = (1.0, 0.1, 0.01, 0.001, 0.0001)
_PLAIN_NATS = 10  # that a smaller α_μ must gain, since 1 is what other tools use
_TABLES = DirichletPrior(ess=AUTO, network=MARGINALS)


class Model(NamedTuple):
    prior: MixedPrior
    categorical: tuple[str, ...] = ()  # columns of numbers that become states
    chose_scale: bool = False

    def for_estimates(self, rows: int) -> "Model":
        dirichlet = self.prior.dirichlet.for_estimates(rows)
        return self._replace(prior=replace(self.prior, dirichlet=dirichlet))

    def options(self) -> list[str]:
        """Those that state this model."""
        options = [mention("categorical", self.categorical)] if self.categorical else []
        options += (mention("likelihood", term) for term in read_terms(self.prior.likelihood))
        options += _scale_options(self.prior) if self.chose_scale else []
        if self.prior.dirichlet.centred_on_data:
            options += [mention("network", MARGINALS), _ess_option(self.prior)]
        if (alpha_mu := self.prior.normal_wishart.alpha_mu) != 1:
            options.append(f"`alpha_mu={alpha_mu:g}`")
        return options


def chosen_model(
    table: Table, arcs: Iterable[Arc], drops: bool, regresses: bool, effect_scale: Any
) -> Model:
    """The model that the evidence prefers.

    Args:
        table: The columns in use.
        arcs: Those of the user's DAGs, which guide the pilot only in a very wide table.
        drops: Whether the user asked to drop the incomplete rows.
        regresses: False if the model must be conjugate.
        effect_scale: As the user gave it, or None.
    """
    stated = MixedPrior(effect_scale=1.0 if effect_scale is None else effect_scale)
    gaussian, tables = replace(stated, likelihood=CONJUGATE), replace(stated, dirichlet=_TABLES)
    if not regresses:
        prior = tables if table.states else gaussian
        return Model(_conjugate(pilot_rows(table, drops), arcs, prior))

    levels = {name: scale_levels(table, name) for name in table.names}
    codes = tuple(name for name in table.continuous if levels[name] > 1)
    scales = [name for name in table.names if levels[name] > 2]
    table = as_states(table, codes)
    rows = pilot_rows(table, drops)
    associations = Associations(rows, arcs)
    partners = associations.partners
    logged = [] if table.from_covariance else logged_columns(associations)
    if not table.states and not are_nearly_collinear(associations, logged):
        return Model(replace(gaussian, likelihood=_terms(logged, "log") or CONJUGATE))

    ordered = ordered_columns(associations, [name for name in scales if name in rows.states])
    regressions = _regressions(rows, scales, ordered, logged, effect_scale)
    if table.continuous:
        best = pilot.fit(rows, regressions, partners)
    else:
        best = pilot.fit(rows, tables, partners)
        has_trends = bool(ordered) and 2 * len(ordered) >= len(scales)
        ordinal = _rival(rows, regressions, partners, best) if has_trends else None
        # Each is measured from its own empty DAG. The tables' prior has seen the columns'
        # frequencies, and would otherwise win by that alone.
        if ordinal is None or ordinal.gain <= best.gain:
            return Model(best.prior, codes)
        best = ordinal
    kinds = by_node(best.prior.terms, table)
    unordered = tuple(name for name in codes if kinds[name].kind != "ordinal")
    return Model(best.prior, unordered, chose_scale=regressions.effect_scale == AUTO)


def _conjugate(rows: Table, arcs: Iterable[Arc], prior: MixedPrior) -> MixedPrior:
    """With α chosen, and with a smaller α_μ if the usual one is plainly too large.

    α_μ sets the pull towards the pooled mean, and the noise in T_0. Both swamp the spread within
    groups that lie far apart, and that about a close regression.
    """
    best = pilot.fit(rows, prior, Associations(rows, arcs).partners)
    if not rows.continuous:
        return best.prior
    priors = [replace(best.prior, normal_wishart=NormalWishartPrior(a)) for a in _ALPHA_MU]
    scores = Scorer(rows, best.prior).sweep(best.parents.items(), priors).sum(1)
    return priors[scores.argmax() if scores.max() > scores[0] + _PLAIN_NATS else 0]


def _regressions(
    table: Table, scales: list[str], ordered: list[str], logged: list[str], effect_scale: Any
) -> MixedPrior:
    """With these kinds, in as few terms as will state them."""
    wide = _too_wide(table, ordered)
    ordered = [name for name in ordered if name not in wide]
    if ordered and ordered == scales:
        kinds = ["ordinal"]
    else:
        kinds = [EVERY_NODE, *_terms(ordered, "ordinal")]
    factors = (n for n, states in table.states.items() if states[2:] and table.grouping(n).ordered)
    kinds += _terms([name for name in factors if name not in (*ordered, *wide)], "logistic")
    kinds += _terms(logged, "log") + _terms(wide, CONJUGATE)
    # A stated scale comes second, and so replaces "auto" unless it is only for single nodes.
    scale: Any = (AUTO, () if effect_scale is None else effect_scale)
    return MixedPrior(_TABLES if wide else DirichletPrior(), likelihood=kinds, effect_scale=scale)


def _rival(
    table: Table, regressions: MixedPrior, partners: pilot.Partners, tables: pilot.Fit
) -> pilot.Fit | None:
    """The regressions' fit, unless they are hopelessly behind on the tables' best DAG."""
    deficit = tables.gain - pilot.first_gain(table, regressions, tables.parents)
    if deficit > max(_HOPELESS_NATS, _HOPELESS_SHARE * tables.gain):
        return None
    return pilot.fit(table, regressions, partners, tables.parents)


def with_numbers(
    table: Table, arcs: Iterable[Arc], drops: bool, prior: Any
) -> tuple[Prior, list[str]]:
    """A stated prior with its "auto" values chosen by the evidence, and the options for those."""
    stated: Any = with_both_types(prior)
    rows = pilot_rows(table, drops)
    fitted = pilot.fit(rows, stated, Associations(rows, arcs).partners).prior
    options = [_ess_option(fitted)] if stated.dirichlet.ess == AUTO else []
    options += _scale_options(fitted) if stated.effect_scale == AUTO else []
    return fitted if prior is stated else fitted.dirichlet, options


def as_states(table: Table, names: Sequence[str]) -> Table:
    """The table with these columns of numbers as categorical ones."""
    reason = "a few values are repeated"
    changed = {n: retyped_note(n, table.columns[n], table.grouping(n), reason) for n in names}
    return replace(table, columns={**table.columns, **changed}) if changed else table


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


def _scale_options(prior: MixedPrior) -> list[str]:
    own = (mention("effect_scale", f"{n}={scale:g}") for n, scale in prior.effect_scale_by_node)
    return [f"`effect_scale={prior.effect_scale:g}`", *own]


def _terms(names: Sequence[str], kind: str) -> list[str]:
    """The term of `likelihood` that gives these nodes a kind, if there are any."""
    return [f"{join_list(names)}={kind}"] if names else []


def pilot_rows(table: Table, drops: bool) -> Table:
    """Complete rows to choose by, and not too many.

    Unless the analysis `drops` them too, over half of the rows are not lost to the emptiest
    columns. Those columns are left out instead.
    """
    most = max(min(_MAX_ROWS, _MAX_CELLS // len(table.names)), 1000)
    if table.stored_rows > most and not table.from_covariance:
        sample = np.random.default_rng(0).choice(table.stored_rows, most, replace=False)
        table = table.take(np.sort(sample))
    holes = {name: table.weights @ table.columns[name].missing for name in table.incomplete}
    incomplete = sorted(holes, key=holes.__getitem__)
    while not drops and len(table.names) > 1 and 2 * table.incomplete_rows > table.rows:
        emptiest = incomplete.pop()
        table = table.select(name for name in table.names if name != emptiest)
    return merged_rows(table.complete())
