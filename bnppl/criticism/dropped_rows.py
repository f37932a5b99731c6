"""Whether the rows that were dropped for a missing cell resemble those that were kept."""

import numpy as np
from scipy.special import ndtri

from bnppl.core.arrays import Floats, Ints
from bnppl.criticism.alarms import ChiSquare, HypothesisTest, missed_share, strongest, untested
from bnppl.criticism.contingency import g_test
from bnppl.criticism.findings import Finding, Panel
from bnppl.data.table import Table

ASSUMPTION = "dropped_rows"
MIN_ROWS = 5


def dropped_rows_test(table: Table, kept: Ints) -> list[HypothesisTest | Finding]:
    """Each column is compared on the rows that have it. With no row dropped, there is no test."""
    dropped = np.ones(table.stored_rows, bool)
    dropped[kept] = False
    if not (count := int(table.weights @ dropped)):
        return []
    tests, described = {}, {}
    for name, column in table.columns.items():
        weights = table.weights * ~column.missing * np.array([dropped, ~dropped])
        values, index = np.unique(np.where(column.missing, 0, column.values), return_inverse=True)
        counts = np.array([np.bincount(index, own) for own in weights], float)
        if counts.sum(1).min() >= MIN_ROWS:
            states = table.states.get(name)
            tests[name] = g_test(counts[None]) if states else _rank_test(counts)
            described[name] = _shares(states, values, counts) if states else _means(values, counts)
    if not (tests := {name: test for name, test in tests.items() if test.df}):
        reason = f"Too few of the {count:,} dropped rows have a value in any one column."
        return [untested(ASSUMPTION, table.names, reason)]
    ranked = sorted(tests, key=lambda name: (tests[name].p_value, -tests[name].share))
    what, pair, style = described[first := ranked[0]]
    test = HypothesisTest(
        assumption=ASSUMPTION,
        nodes=(first,),
        p_value=strongest(list(tests.values()))[1],
        effect=tests[first].share,
        seen=f"Its {what} is {pair[0]:{style}} in the {count:,} dropped rows, and "
        f"{pair[1]:{style}} in the kept ones.",
        missed=missed_share("A difference", list(tests.values()), len(tests)),
        panel=Panel("rows", what, np.arange(2.0), pair, "bars", ticks=("dropped", "kept")),
        others={name: tests[name].p_value * len(tests) for name in ranked[1:]},
    )
    return [test]


def _rank_test(counts: Floats) -> ChiSquare:
    """Van der Waerden's test, from both groups' counts of each value in order."""
    totals, rows, own = counts.sum(0), counts.sum(), counts[0].sum()
    scores = ndtri((totals.cumsum() - (totals - 1) / 2) / (rows + 1))
    scores -= totals @ scores / rows
    if np.count_nonzero(totals) < 2:
        return ChiSquare()
    variance = own * (rows - own) / (rows * (rows - 1)) * (totals @ scores**2)
    statistic = float((counts[0] @ scores) ** 2 / variance)
    if np.count_nonzero(totals) <= 20:  # with many ties, a few rows are far from normal
        statistic = min(statistic, g_test(counts[None]).statistic)
    return ChiSquare.of_score(statistic, 1, float(rows))


def _means(values: Floats, counts: Floats) -> tuple[str, Floats, str]:
    return "mean", counts @ values / counts.sum(1), ".4g"


def _shares(states: tuple[str, ...], codes: Ints, counts: Floats) -> tuple[str, Floats, str]:
    shares = counts / counts.sum(1, keepdims=True)
    most = int(np.argmax(shares[0] - shares[1]))
    return f"share of {states[codes[most]]}", shares[:, most], ".0%"
