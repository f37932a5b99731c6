"""Output that must read right at first sight."""

from dataclasses import replace

import bnppl
from bnppl.core.text import above, columns
from bnppl.views.assumptions import status


def test_a_value_above_its_limit_is_shown_above_it():
    assert (above(1.01004, 1.01), above(1.2, 1.01)) == ("1.01004", "1.200")


def test_a_long_cell_is_continued_and_not_cut():
    words = [f"word{number}" for number in range(40)]
    lines = columns([("0.5", " ".join(words))], "><", wrap=1).splitlines()
    assert " ".join(lines).split() == ["0.5", *words]
    assert max(map(len, lines)) <= 100


def test_a_test_that_could_miss_anything_is_not_shown_as_holding():
    findings = bnppl.assumptions("example:coronary", "[Smoking][Family]", quick=True).findings
    found = next(own for own in findings if own.assumption == "common_ess")
    shown = [status(replace(found, status="holds", missed=factor)) for factor in (20, 41_000)]
    assert shown == ["holds", "unclear"]
