import csv
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import FancyBboxPatch, Polygon

import bnppl
from bnppl.io.sheets import write_csv
from bnppl.views.figures.dag import Style, draw_dag
from bnppl.views.figures.geometry import arrange
from bnppl.views.figures.style import figure_bytes, literal, new_figure
from tests.support import shared

pairs = st.tuples(st.integers(0, 8), st.integers(0, 8)).filter(lambda pair: pair[0] != pair[1])


def assert_readable(sizes, links):
    """No two boxes overlap, and each link joins its own two boxes and crosses no other."""
    geometry = arrange(sizes, links)
    for a, b in combinations(range(len(sizes)), 2):
        assert (abs(geometry.centres[a] - geometry.centres[b]) >= (sizes[a] + sizes[b]) / 2).any()
    for (tail, head), curve in zip(links, geometry.curves, strict=True):
        points = np.vstack([piece(np.linspace(0, 1, 12)) for piece, _ in curve.iter_bezier()])
        outside = (abs(points[:, None] - geometry.centres) - sizes / 2).max(axis=2)
        assert outside[0, tail] == pytest.approx(0, abs=1e-6)
        assert outside[-1, head] == pytest.approx(0, abs=1e-6)
        assert outside.min() > -1e-6
    return geometry


@settings(max_examples=25)
@given(st.lists(pairs, max_size=16, unique=True), st.lists(st.floats(15, 170), min_size=9))
def test_any_graph_is_laid_out_without_overlaps(links, widths):
    assert_readable(np.array([(width, 19.0) for width in widths[:9]]), links)


def test_a_complete_graph_is_laid_out_without_overlaps():
    assert_readable(np.full((22, 2), (50.0, 19.0)), list(combinations(range(22), 2)))


def test_a_wide_graph_is_turned_to_fit_a_page():
    star = [(0, leaf) for leaf in range(1, 30)]
    assert assert_readable(np.full((30, 2), (70.0, 19.0)), star).extent[0] < 300


def test_alarm_fits_a_page_at_full_size():
    dag = bnppl.read_dag(shared("data/networks/alarm.bif"))
    width, height = draw_dag(dag.nodes, dag.arcs).get_size_inches()
    assert width < 7.5
    assert height < 10


def test_names_fit_their_boxes_and_only_arcs_have_heads():
    names = ["W" * 40, "$\\frac$", "_a\nb", "i"]
    figure = draw_dag(names, [tuple(names[:2])], [tuple(names[1:3])], {names[0]: Style(fill="red")})
    figure.canvas.draw()
    children = figure.axes[0].get_children()
    boxes = [child for child in children if isinstance(child, FancyBboxPatch)]
    for box, text in zip(boxes, figure.axes[0].texts, strict=True):
        assert text.get_window_extent().width < box.get_window_extent().width
    assert sum(isinstance(child, Polygon) for child in children) == 1


@pytest.mark.filterwarnings("error")
def test_a_label_is_drawn_as_it_is_and_settings_are_left_alone():
    before = dict(matplotlib.rcParams.copy())
    figure = new_figure()
    axes = figure.subplots()
    axes.plot([0, 1], label=literal("_中 $\\nonsense$ <b>"))
    axes.legend()
    assert "_中 $\\nonsense$ &lt;b&gt;</text>" in figure_bytes(figure, "svg").decode()
    assert figure_bytes(figure, "png").startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_spreadsheet_finds_no_formula_and_numbers_keep_their_digits(tmp_path):
    labels = ["=1+1", " @x", "-A1", "-1.5", 'a;=1,"b"', None]
    frame = pd.DataFrame({"+name": labels, "value": [-1 / 3, 1e-300, np.nan, 1, 2, 3]})
    write_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        first = [row[0] for row in csv.reader(file)]
    assert first == ["'+name", "'=1+1", "' @x", "'-A1", "-1.5", 'a;=1,"b"', ""]
    read = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(read["value"], frame["value"], rtol=1e-15)
