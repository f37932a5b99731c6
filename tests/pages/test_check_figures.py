from dataclasses import replace

import numpy as np
import pytest


def test_a_wrong_family_is_crossed_at_its_gap(awkward):
    check, name = awkward.report.check, awkward.dag.nodes[1]
    bridge = check.estimates["bridge"]
    wrong = replace(bridge.families[name], gap=0.7, verdict="disagree")
    bridge = replace(bridge, families={**bridge.families, name: wrong})
    check = replace(check, estimates={"bridge": bridge}, worst_blocks=(), nested_paths={})
    (axes,) = check.figures()["families"].axes
    (cross,) = (line for line in axes.lines if line.get_marker() == "X")
    assert cross.get_xydata().tolist() == [[0.7, 2]]
    assert axes.get_yticklabels()[2].get_text().startswith(name[:10])


def test_traces_and_nested_plots_show_the_runs_own_values(awkward):
    check = awkward.report.check
    check = replace(check, worst_blocks=check.worst_blocks[:1])
    figures = check.figures()
    _, trace, rank = figures["chains"].axes
    draws = next(iter(check.worst_blocks[0].draws.values()))
    np.testing.assert_allclose([line.get_ydata() for line in trace.lines], draws)
    assert len(rank.lines) >= len(draws)
    counts = [bar.get_height() for bar in figures["nested"].axes[-1].containers[0]]
    assert counts == pytest.approx([*check.nested_paths.values()][-1].insertion_ranks)
