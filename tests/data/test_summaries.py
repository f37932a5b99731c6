import pytest

import bnppl

MARKS = bnppl.read_table("example:marks").to_frame()


def warnings(tmp_path, text):
    (path := tmp_path / "marks.csv").write_text(text)
    return [note for note in bnppl.read_table(path).all_notes if "WAS COUNTED" in note]


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_an_unlabelled_summary_row_gets_a_note(tmp_path, summary):
    row = ",".join(map(str, MARKS.agg(summary).round(1)))
    (note,) = warnings(tmp_path, MARKS.to_csv(index=False) + row)
    assert f"holds the {summary}" in note


def test_a_covariance_matrix_gets_a_note(tmp_path):
    (note,) = warnings(tmp_path, MARKS.cov().to_csv())
    assert "covariance" in note


def test_observations_get_none(tmp_path):
    for rows in range(5, len(MARKS), 4):
        assert not warnings(tmp_path, (MARKS[:rows] + 0.5).to_csv(index=False))
    assert not warnings(tmp_path, (MARKS - MARKS.mean()).to_csv(index=False))
