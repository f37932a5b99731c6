import pytest

from bnppl.criticism.findings import ArcBayesFactor


@pytest.mark.parametrize(
    ("standard", "relaxed", "averaged", "se", "grade"),
    [
        (1.6, -0.1, -0.1, 0, "minor"),
        (0.4, -0.4, -0.4, 0, "none"),
        (40, 8, 8, 0, "none"),
        (3.1, 2.9, 2.9, 0, "none"),
        (12, 1.5, 1.5, 0, "minor"),
        (12, 0.2, 0.2, 0, "major"),
        (0.9, -4.6, -4.6, 0, "major"),
        (12, -5, 11.9, 0, "none"),  # the data reject the relaxed model
        (4, 0, 0, 2, "none"),
    ],
)
def test_a_change_is_graded_by_the_strength_on_both_sides(standard, relaxed, averaged, se, grade):
    assert ArcBayesFactor("A", "B", "log", standard, relaxed, averaged, se).grade == grade
