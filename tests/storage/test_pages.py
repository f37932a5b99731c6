"""A page replaces only a page that bnppl wrote."""

import pytest

import bnppl
from tests.support import run

# How the first release began its two kinds of page.
REPORT = """
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="bnppl">
"""
SUMMARY = """<!doctype html>
<meta charset="utf-8">
<title>bnppl check</title>
<div class="tex2jax_ignore mathjax_ignore" style="">
"""
UNRELATED = (
    "<h1>My thesis</h1>",
    '<!doctype html>\n<meta charset="utf-8">\n<title>bnppl notes</title>\n<p>Mine',
    f"<!doctype html>\n<body><textarea>{REPORT}</textarea>",
)


@pytest.fixture(scope="module")
def score():
    return bnppl.score("example:marks")


@pytest.mark.parametrize("text", UNRELATED)
def test_an_unrelated_file_is_refused_before_the_run(text, score, tmp_path):
    (page := tmp_path / "index.html").write_text(text)
    done = run("report", "example:marks", "--dag", "[absent]", "--out", page)
    assert done.exit_code == 2
    assert "Move that file" in " ".join(done.stderr.split())
    for write in (score.to_html, lambda path: bnppl.report(tmp_path / "absent.csv", out=path)):
        with pytest.raises(bnppl.InputError, match="not a page that bnppl wrote"):
            write(page)
    assert page.read_text() == text


@pytest.mark.parametrize("text", [REPORT, REPORT.replace("\n", "\r\n"), SUMMARY, ""])
def test_an_earlier_page_or_an_empty_file_is_replaced(text, score, tmp_path):
    (page := tmp_path / "page.html").write_bytes(text.encode())
    score.to_html(page)
    assert score.to_html(page) == page.read_text("utf-8") != text
