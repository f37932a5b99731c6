"""Files from other programs, with the scores that their true contents have."""

import pytest

import bnppl
from tests.support import shared


@pytest.mark.parametrize(
    ("name", "dag", "options", "expected"),
    [
        ("footer.csv", "[smoking][cough|smoking]", {"last_row": 41}, -71.808561),
        ("last-row.csv", "[grade]", {}, -25.238094),
        ("merged.xlsx", "[a][b|a]", {"counts": "n"}, -46.795554),
        ("na-level.rds", "[smokes][risk|smokes]", {}, -53.027220),
        ("labelled.rds", "[c][e|c]", {}, -49.158054),
        ("labelled.sav", "[c][e|c]", {}, -49.158054),
        ("old-windows.rds", "[shift][tired|shift]", {}, -40.012788),
        ("date-typo.sav", "[arm][outcome|arm]", {}, -37.651934),
    ],
)
def test_the_score(name, dag, options, expected):
    table = bnppl.read_table(shared(f"trouble/files/{name}"), **options)
    assert bnppl.score(table, dag).log_marginal_likelihood == pytest.approx(expected, abs=1e-6)
