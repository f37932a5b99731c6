"""Each check fails on its planted fault, at the right node, and passes without it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import bnppl
from studies.assumption_checks.scenarios import (
    NULL_KINDS,
    PLANTED,
    TARGET,
    Planted,
    null_case,
    planted_case,
)
from tests.support import LEVEL, z_limit


def quick(case, **options):
    options = {"group": "site", "ordered": True, "false_alarm_rate": LEVEL, **options}
    return bnppl.assumptions(case.table, case.dag, case.prior, quick=True, **options)


def at(result, assumption, node):
    (found,) = [f for f in result.findings if (f.assumption, f.nodes[0]) == (assumption, node)]
    return found


def violated(result, assumption):
    return [found.nodes[0] for found in result.violations if found.assumption == assumption]


def autoregressive(rows):
    noise = rows.noise.copy()
    for row in range(1, len(noise)):
        noise[row] += 0.4 * noise[row - 1]
    return noise


FAULTS = {
    **PLANTED,
    "outlier": Planted("outliers", "", lambda r: r.noise + 12 * (np.arange(len(r.c)) == 41)),
    "autoregression": Planted("serial_dependence", "", autoregressive),
    "U-shaped variance": Planted("constant_variance", "", lambda r: (0.5 + abs(r.c)) * r.noise),
    "group variance": Planted("groups", "", lambda r: (1 + r.odd_site) * r.noise),
    "group slope": Planted("groups", "", lambda r: 0.7 * r.odd_site * r.c + r.noise),
    "trend": Planted("drift", "", lambda r: np.linspace(0, 1.2, len(r.c)) + r.noise),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found_at_its_node(name):
    fault = FAULTS[name]
    result = quick(planted_case(fault, np.random.default_rng(0), rows=1200))
    found = at(result, fault.assumption, TARGET)
    assert found.status == "violated"
    assert found.effect > 0
    assert found.next_step != "Nothing to do."
    assert not {"A", "C"} & set(violated(result, fault.assumption))


@pytest.mark.parametrize("kind", NULL_KINDS)
def test_sound_data_pass_and_are_told_what_could_be_missed(kind):
    result = quick(null_case(kind, 400, np.random.default_rng(0)))
    assert not result.violations
    holding = [found for found in result.findings if found.status == "holds"]
    assert len(holding) > 15
    assert all(found.missed > 0 and found.plot for found in holding)


def test_findings_name_the_other_node_the_row_and_the_place():
    def planted(name, rows=2000):
        return quick(planted_case(FAULTS[name], np.random.default_rng(1), rows))

    assert at(planted("missing arc"), "independence", "D").nodes == ("D", "B")
    assert "Row 42 " in at(planted("outlier"), "outliers", "D").detail
    assert "near row 1001" in at(planted("mid-table shift"), "drift", "D").detail
    growth = at(planted("growing variance", 8000), "constant_variance", "D")
    assert growth.effect == pytest.approx(1.35, abs=0.1)  # the standard error is about 0.015


def test_heavy_tails_and_uneven_variance_are_not_blamed_on_the_mean():
    fault = Planted("", "", lambda r: 2.0**r.c * r.rng.standard_t(4, len(r.c)))
    runs = [quick(planted_case(fault, np.random.default_rng(seed))) for seed in range(15)]
    assert all(violated(result, "constant_variance")[:1] == ["D"] for result in runs)
    assert min(at(result, "linearity", "D").p_value for result in runs) > LEVEL / len(runs)


@pytest.mark.slow
def test_a_fault_of_the_size_that_holds_reports_is_found_about_four_times_in_five():
    def check(slope, seed):
        rng = np.random.default_rng(seed)
        a, b, noise = rng.standard_normal((3, 300))
        table = {"A": a, "B": b, "Y": a + slope * b + noise}
        return at(bnppl.assumptions(table, "[A][B|A][Y|A]", quick=True), "independence", "Y")

    share = check(0.0, 0).missed
    hits = [check((share / (1 - share)) ** 0.5, seed).status == "violated" for seed in range(120)]
    assert 0.6 < np.mean(hits) < 0.95  # the standard error is 0.037


def test_repeats_in_a_categorical_node_are_serial_dependence():
    rng = np.random.default_rng(0)
    sticky = np.cumsum(rng.random(600) < 0.25) % 2
    table = {"X": sticky, "Y": rng.integers(2, size=600)}
    result = bnppl.assumptions(
        table, "[X][Y]", ordered=True, quick=True, false_alarm_rate=LEVEL, likelihood="conjugate"
    )
    assert violated(result, "serial_dependence") == ["X"]


def test_a_node_that_needs_its_own_alpha_is_named():
    rng = np.random.default_rng(0)
    a, b = rng.integers(6, size=(2, 3000))
    noise = {name: rng.integers(2, size=3000) for name in "CD"}
    table = {"A": a, "B": b, **noise, "E": (a + b) % 3}
    result = bnppl.assumptions(
        table, "[A][B][C|A:B][D|A:B][E|A:B]", quick=True, likelihood="conjugate"
    )
    assert "E" in violated(result, "common_ess")
    assert at(result, "common_ess", "E").about == "prior"


def test_a_continuous_node_that_needs_its_own_weight_is_named():
    rng = np.random.default_rng(0)
    table = dict(zip("ABCDEF", rng.standard_normal((6, 2000)), strict=True))
    table["F"] = table["F"] * 30
    prior = bnppl.NormalWishartPrior(alpha_w=105, mean=0.0, scale=100.0)
    result = bnppl.assumptions(table, "[A][B][C][D][E][F]", prior, quick=True)
    assert violated(result, "common_ess") == violated(result, "prior_conflict") == ["F"]


def test_rows_that_an_experiment_set_do_not_count_against_the_node():
    case = planted_case(Planted("", ""), np.random.default_rng(0))
    was_set = np.arange(case.table.rows) >= 400
    d = case.table.columns["D"]
    columns = {**case.table.columns, "D": replace(d, values=np.where(was_set, 9.0, d.values))}
    table = replace(case.table.select("ABCD"), columns=columns)
    dag, options = "[A][B][C|A][D|C]", {"ordered": True, "quick": True, "false_alarm_rate": LEVEL}
    assert "D" in violated(bnppl.assumptions(table, dag, **options), "drift")
    experiment = replace(table, intervened={"D": was_set})
    assert not bnppl.assumptions(experiment, dag, **options).violations


def test_an_arc_that_only_a_group_effect_supports_changes_side():
    # Chance alone favours the arc within the groups about once in as many runs as there are rows.
    rng, rows = np.random.default_rng(0), 10_000
    site = rng.integers(2, size=rows)
    x, y = 2.0 * site + rng.standard_normal((2, rows))
    table = {"X": x, "Y": y, "Z": y + rng.standard_normal(rows), "site": site}
    result = bnppl.assumptions(
        table, "[X][Y|X][Z|Y]", group="site", quick=True, false_alarm_rate=LEVEL
    )
    (weight,) = at(result, "groups", "Y").matters
    assert (weight.tail, weight.head, weight.relaxation) == ("X", "Y", "group")
    assert weight.standard > 50 > 0 > weight.relaxed
    assert at(result, "groups", "Z").status == "holds"


def test_autocorrelated_noise_takes_the_evidence_from_a_spurious_arc():
    rng = np.random.default_rng(0)
    walks = (np.cumsum(rng.standard_normal((2, 300)), axis=1) for _ in itertools.count())
    x, y = next(pair for pair in walks if np.corrcoef(pair)[0, 1] > 0.8)
    result = bnppl.assumptions({"X": x, "Y": y}, "[X][Y|X]", ordered=True, quick=True)
    (weight,) = [weight for weight in result.arcs if weight.relaxation == "lagged"]
    assert weight.standard > 100
    # Beyond 1 nat, a useless arc gains at most half the square of its z score.
    assert weight.relaxed < 1 + z_limit() ** 2 / 2


@pytest.mark.parametrize(("slope", "status"), [(7, "holds"), (40, "violated")])
def test_the_data_scaled_prior_conflicts_only_when_it_distorts_the_fit(slope, status):
    x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    result = bnppl.assumptions(
        {"X": x, "Y": slope * x + noise}, "[X][Y|X]", quick=True, likelihood="conjugate"
    )
    assert at(result, "prior_conflict", "Y").status == status
    assert at(result, "prior_conflict", "Y").effect > 3.5
