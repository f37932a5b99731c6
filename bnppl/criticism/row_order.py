"""Drift and serial dependence in row order, and tables that are merely sorted."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bnppl.core.arrays import Flags, Ints
from bnppl.criticism.alarms import POWER, HypothesisTest, missed_share, percent, strongest, untested
from bnppl.criticism.contingency import CountFit
from bnppl.criticism.dependence import Fit, fit_family, share_of
from bnppl.criticism.findings import Finding, quantile_bins, scatter
from bnppl.criticism.generalised import GeneralisedFit
from bnppl.criticism.residuals import ResidualFit
from bnppl.data.table import Categorical, Column, Table
from bnppl.likelihoods.terms import normal_scores, standardised
from bnppl.problem import Problem

ORDER_ASSUMPTIONS = ("drift", "serial_dependence")
PERIODS = 8
MIN_ROWS, MIN_BLOCK = 16, 6
# A column counts as a sort key only if shuffled rows would look so sorted less often than this.
LOG_CHANCE = math.log(1e-6)
# A table written out cell by cell is still sorted if a cell was mislabelled here and there.
BLOCKS_PER_STRAY = 8


def sort_keys(table: Table, nodes: Sequence[str]) -> tuple[str, ...]:
    """The columns by which the rows are sorted, in any order of their states.

    Other categorical columns count only if they lead up to one of `nodes`: a table sorted by
    month or batch alone is in time order.
    """
    candidates = [*nodes, *(name for name in table.states if name not in nodes)]
    keys: list[str] = []
    starts = np.arange(table.stored_rows) == 0
    while key := next((n for n in candidates if _sorted_within(table.columns[n], starts)), None):
        keys.append(key)
        starts[1:] |= np.diff(table.columns[key].values) != 0
    while keys and keys[-1] not in nodes:
        keys.pop()
    return tuple(keys)


def _sorted_within(column: Column, starts: Flags) -> bool:
    """Whether the column is sorted, beyond chance, within the blocks that begin at `starts`."""
    steps = np.where(starts[1:], 0, np.diff(column.values.astype(float)))
    runs = np.flatnonzero(starts | np.append(False, steps != 0))
    block = np.cumsum(starts) - 1
    if isinstance(column, Categorical):
        labelled = block[runs] * (len(column.states) + 1) + column.values[runs] + 1
        strays = len(runs) - len(np.unique(labelled))
        if strays > starts.sum() // BLOCKS_PER_STRAY:
            return False
        log_sorted_orders = _log_factorials(np.bincount(block[runs]))
        log_sorted_orders += strays * math.log(len(starts) * len(column.states))
    elif (steps >= 0).all() or (steps <= 0).all():
        log_sorted_orders = math.log(2)
    else:
        return False
    lengths = np.diff(runs, append=len(starts))
    log_orders = _log_factorials(np.bincount(block)) - _log_factorials(lengths)
    return log_sorted_orders - log_orders < LOG_CHANCE


def _log_factorials(counts: Ints) -> float:
    return float(special.gammaln(counts + 1).sum())


def _counts_up(column: Column) -> bool:
    """A column that mostly rises by one, such as the day of the month, is the clock itself."""
    return not isinstance(column, Categorical) and bool(np.mean(np.diff(column.values) == 1) > 0.5)


def order_tests(
    problem: Problem, node: str, keys: Table, row_numbers: Ints
) -> list[HypothesisTest | Finding]:
    """Test a node within the blocks of the sort `keys`, so that sorting is never called drift."""
    columns = [column.values for column in keys.columns.values() if not _counts_up(column)]
    blocks = np.cumsum(np.any(np.diff(columns, prepend=0) != 0, axis=0)) if columns else None
    if node in keys.columns or (blocks is not None and blocks[-1] * MIN_BLOCK > len(blocks)):
        return [sorted_finding(name, [node], keys.names) for name in ORDER_ASSUMPTIONS]
    fit = fit_family(problem, node, blocks)
    if not fit or len(fit.rows) < MIN_ROWS:
        reason = f"It has under {MIN_ROWS} usable rows." if fit else fit.why_empty
        return [untested(name, [node], reason) for name in ORDER_ASSUMPTIONS]
    serial = _autocorrelation(fit) if isinstance(fit, ResidualFit) else _repeats(problem, fit)
    return [_drift(fit, row_numbers), serial]


def sorted_finding(assumption: str, nodes: Sequence[str], keys: Sequence[str]) -> Finding:
    return untested(
        assumption,
        nodes,
        f"The table is sorted by {', '.join(keys)}, so its row order is no sampling order.",
        "Restore the order in which the rows were collected, and pass `ordered`.",
    )


def _drift(fit: Fit, row_numbers: Ints) -> HypothesisTest | Finding:
    """A change after each eighth of the rows, and any difference between the eighths."""
    period = np.arange(len(row_numbers)) * PERIODS // len(row_numbers)
    firsts = row_numbers[np.searchsorted(period, np.arange(PERIODS))]
    splits = [*((period >= cut).astype(int) for cut in range(1, PERIODS)), period]
    tests = [test for split in splits for test in fit.differences(split)]
    usable = [test for test in tests if test.df]
    if not usable:
        return untested("drift", [fit.node], "Too few rows share a configuration of its parents.")
    index, p_value = strongest(tests)
    cut, aspect = divmod(index, len(fit.aspects))
    where = f"near row {firsts[cut + 1]}" if cut + 1 < PERIODS else "along the rows"
    middle = tests[(PERIODS // 2 - 1) * len(fit.aspects)]
    return HypothesisTest(
        assumption="drift",
        nodes=(fit.node,),
        p_value=p_value,
        effect=tests[index].share,
        seen=f"Its {fit.aspects[aspect]} changes {where}, which explains "
        f"{share_of(tests[index], fit.aspects[aspect])}.",
        missed=missed_share("A shift", [middle] if middle.df else usable, len(usable)),
        panel=fit.profile(period, "period, by its first row", [str(row) for row in firsts]),
        split=splits[cut],
    )


def _serial_missed(size: float) -> tuple[float, str]:
    size = min(size, 1.0)
    return size, f"A correlation under {size:.2f} between neighbours could have been missed."


def _autocorrelation(fit: ResidualFit) -> HypothesisTest:
    order = np.argsort(fit.rows)
    scores = standardised(normal_scores(fit.residuals[order]))
    n = len(scores)
    correlation = float(scores[1:] @ scores[:-1] / n)
    # Fitting a smooth parent makes neighbouring residuals differ: the hat matrix says how much.
    expected = 0.0
    for stratum in fit.strata:
        adjacent = np.diff(np.searchsorted(fit.rows[order], stratum.rows)) == 1
        expected -= (stratum.basis[1:] * stratum.basis[:-1])[adjacent].sum()
    df = sum(stratum.df for stratum in fit.strata)
    return HypothesisTest(
        assumption="serial_dependence",
        nodes=(fit.node,),
        p_value=float(2 * special.ndtr(-abs(correlation - expected / df) * math.sqrt(df))),
        effect=correlation,
        seen=f"Neighbouring rows' residuals have correlation {correlation:.2f}.",
        missed=lambda threshold: _serial_missed(
            float(special.ndtri(POWER) - special.ndtri(threshold / 2)) / math.sqrt(df)
        ),
        panel=scatter("previous residual (rank score)", "residual", scores[:-1], scores[1:]),
    )


def _repeats(problem: Problem, fit: CountFit | GeneralisedFit) -> HypothesisTest | Finding:
    numbers = problem.table.numbers([fit.node])[:, 0]
    values: Ints = numbers.astype(int) if fit.states else quantile_bins(numbers, 3)
    previous = np.append(np.bincount(values).argmax(), values[:-1])
    test = fit.shifts_with(previous)
    if not test.df:
        return untested("serial_dependence", [fit.node], "Too few rows vary, given its parents.")
    return HypothesisTest(
        assumption="serial_dependence",
        nodes=(fit.node,),
        p_value=test.p_value,
        effect=math.sqrt(test.share),
        seen=f"Its value in the previous row explains {percent(test.share)} of the remaining "
        "variation.",
        missed=lambda threshold: _serial_missed(math.sqrt(test.detectable(threshold))),
        panel=fit.profile(
            previous, "value in the previous row", fit.states or ("low", "middle", "high")
        ),
        split=previous,
    )
