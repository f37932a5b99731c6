"""The page in Chromium, from a local file."""

import os
import re
import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=QUIET, chromium_sandbox=not as_root
        )


@pytest.fixture
def visit(browser):
    """Open a file, and list what it ran or fetched. The page's own policy is off, so that it
    cannot hide a fault in the escaping."""
    context = browser.new_context(bypass_csp=True, offline=True)

    def visit(path):
        page, events = context.new_page(), []
        page.on("dialog", lambda dialog: (events.append("script"), dialog.dismiss()))
        page.on("pageerror", lambda error: events.append("script"))
        page.on("request", lambda request: events.append(request.url))
        page.goto(path.as_uri())
        return page, [e for e in events if e != path.as_uri() and not e.startswith("data:")]

    yield visit
    context.close()


def test_names_stay_text_and_nothing_is_run_or_fetched(awkward, visit):
    page, events = visit(awkward.page)
    assert events == []
    assert page.locator("script, [onerror], i").count() == 0
    text = page.inner_text("body")
    for shown in (*awkward.names, '"q" $\\x$', "=1+1", awkward.data.name):
        assert shown in text
    assert page.inner_text("#command") == awkward.report.command
    pictures = page.evaluate("[...document.images].map(i => [i.alt, i.naturalWidth])")
    assert len(pictures) >= 7
    assert all(name and width > 100 for name, width in pictures)
    assert page.evaluate("[...document.links].every(a => document.querySelector(a.hash))")


def test_an_unescaped_name_would_be_noticed(awkward, visit, tmp_path):
    faulty = tmp_path / "faulty.html"
    faulty.write_text(awkward.names[1])
    assert sorted(visit(faulty)[1]) == [(tmp_path / "x").as_uri(), "script"]


def test_the_three_answers_fill_the_first_screen(awkward, visit):
    page, _ = visit(awkward.page)
    page.set_viewport_size({"width": 1280, "height": 900})
    assert page.locator(".answer h2").all_inner_texts() == [
        "Is the number right?",
        "Does the conclusion survive other priors?",
        "Do the assumptions hold?",
    ]
    assert page.locator(".answer h2").last.bounding_box()["y"] < 850


def test_a_narrow_screen_scrolls_only_inside_figures_and_tables(awkward, visit):
    page, _ = visit(awkward.page)
    page.set_viewport_size({"width": 320, "height": 640})
    assert page.evaluate(OVERFLOW) == 0
    assert page.locator("#check img").first.bounding_box()["width"] > 500
    page.add_style_tag(content=".scroll { overflow: visible }")
    assert page.evaluate(OVERFLOW) > 0


def test_nothing_is_cut_off_in_print(awkward, visit):
    page, _ = visit(awkward.page)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 1000})  # A4 within its margins
    assert page.evaluate(OVERFLOW) == 0
    clipped = "[...document.querySelectorAll('.scroll')].some(e => e.scrollWidth > e.clientWidth)"
    assert not page.evaluate(clipped)
    assert page.evaluate("Math.max(...[...document.images].map(i => i.height))") < 1000
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 12


def test_sampler_plots_are_folded_on_the_screen_and_open_in_print(awkward, visit):
    page, _ = visit(awkward.page)
    plot = page.locator("#check details img").first
    assert not plot.evaluate("image => image.checkVisibility()")
    page.emulate_media(media="print")
    assert plot.evaluate("image => image.checkVisibility()")


def test_results_display_in_a_notebook_cell(awkward, visit, tmp_path):
    report, cell = awkward.report, tmp_path / "cell.html"
    parts = (report.check, report.sensitivity, report.assumptions, report)
    cell.write_text("<meta charset=utf-8>" + "".join(p._repr_html_() for p in parts), "utf-8")
    page, events = visit(cell)
    assert events == []
    shown = [text.strip() for text in page.locator("pre").all_text_contents()]
    assert shown == [part.summary().strip() for part in parts[:3]]
    assert page.frame_locator("iframe").locator(".answer").count() == 3
