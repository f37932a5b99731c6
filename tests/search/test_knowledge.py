"""Tiers, Tetrad's knowledge files, and lists of allowed arcs."""

import itertools

import pandas as pd
import pytest

import bnppl
from bnppl.io.graphs.knowledge import read_knowledge
from tests.search.brute import BRUTE_MODEL, chain_data
from tests.support import run, shared

DATA = chain_data(60, 4)
EVERY_ARC = set(map("".join, itertools.permutations("ABCD", 2)))


def barred(**limits):
    found = bnppl.structures(DATA, **limits, **BRUTE_MODEL)
    assert all(arc.probability > 0 for arc in found.arcs if arc.allowed)
    return {arc.tail + arc.head for arc in found.arcs if arc.probability is None}


@pytest.mark.parametrize("tiers", ["A; B,C", ["A", ["B", "C"]], "A;;C,B;"])
def test_no_arc_leads_into_an_earlier_tier(tiers):
    assert barred(tiers=tiers) == {"BA", "CA"}
    assert any(
        "In no tier" in note for note in bnppl.structures(DATA, tiers=tiers, **BRUTE_MODEL).notes
    )


def test_a_list_of_allowed_arcs_bars_the_rest():
    assert barred(allow="A->B,C--D", require="A->D") == EVERY_ARC - {"AB", "CD", "DC", "AD"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("addtemporal\n1* A B\n2 C", {"AB", "BA", "CA", "CB"}),
        ("addtemporal\n1- A\n2 B\n3 C", {"BA", "CA", "CB", "AC"}),
        ("addtemporal\n10 A\n9 B\n\nforbiddirect\nC D\n\nrequiredirect", {"AB", "CD"}),
        ("forbiddengroup\nA B\nC D", {"AC", "AD", "BC", "BD"}),
        ("requiredirect\nA B", {"BA"}),
    ],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_knowledge_file(text, expected, encoding, newline, tmp_path):
    path = tmp_path / "knowledge.txt"
    path.write_text(f"/knowledge\n{text}\n", encoding, newline=newline)
    assert barred(tiers=str(path)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("A,B\n1,2", "Line 1"),
        ("addtemporal\n1 A\n2 Z", "Line 3"),
        ("addtemporal\n1 A\n2 A", "two tiers"),
        ("forbiddirect\nA", "two names"),
        ("addtemporal\n1 A\n2 B\nrequiredirect\nB A", "puts 'B' after 'A'"),
    ],
)
def test_a_bad_knowledge_file_is_refused(text, message, tmp_path):
    (path := tmp_path / "knowledge.txt").write_text(text)
    with pytest.raises(bnppl.InputError, match=message):
        bnppl.structures(DATA, tiers=path, **BRUTE_MODEL)


@pytest.mark.parametrize("tiers", ["A,B", "A;Z", "absent.txt", 3])
def test_bad_tiers_are_refused(tiers):
    with pytest.raises(bnppl.InputError):
        bnppl.structures(DATA, tiers=tiers, **BRUTE_MODEL)


def test_a_second_tiers_option_is_refused():
    result = run("structures", "example:marks", "--tiers", "ALG;ANL", "--tiers", "ANL;STAT")
    assert (result.exit_code, "given 2 times" in result.stderr) == (2, True)


def test_a_file_that_tetrad_saved():
    path = shared("data/formats/auto-mpg.knowledge.txt")
    lines = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    tiers = tuple(tuple(words[1:]) for words in lines if words[1:])
    assert read_knowledge(path, list(itertools.chain(*tiers))).tiers == tiers


def test_an_arc_that_is_not_allowed_has_no_probability_anywhere(tmp_path):
    result = bnppl.structures(DATA, forbid="A--B", **BRUTE_MODEL)
    printed = result.to_dict()
    for key, count in (("arcs", 2), ("adjacencies", 1)):
        barred = [link for link in printed[key] if {link["from"], link["to"]} == {"A", "B"}]
        assert [(link["probability"], link["allowed"]) for link in barred] == [
            (None, False)
        ] * count
        frame = result.frames()[key]
        assert frame.probability.dtype == float
        assert frame.probability.isna().tolist() == (~frame.allowed).tolist()
    result.attachments()["adjacencies.csv"](tmp_path / "pairs.csv")
    assert pd.read_csv(tmp_path / "pairs.csv").probability.isna().sum() == 1
    drawn = result.figures()["arc_probabilities"].axes[0].images[0].get_array()
    assert drawn.count() == len(result.arcs) - 2


@pytest.mark.parametrize("command", [bnppl.structures, bnppl.sensitivity])
def test_a_search_that_allows_no_arc_finds_nothing_about_any(command):
    result = command(DATA, max_parents=0, **BRUTE_MODEL)
    assert [arc["probability"] for arc in result.to_dict()["arcs"]] == [None] * len(result.arcs)
    assert "The data found nothing" not in result.summary()
    assert all(figure.axes for figure in result.figures().values())
