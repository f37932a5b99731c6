"""Every example in the docs runs, and every link, option and public name is accounted for."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import bnppl
from bnppl.cli.main import COMMANDS, cli
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EVERY_PAGE = [
    *PAGES,
    ROOT / "CHANGELOG.md",
    *ROOT.glob("studies/README.md"),
    *sorted(ROOT.glob("studies/[!.]*/README.md")),
]
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def script_of(markdown):
    """One Python program that runs a page's blocks in order. `# exit N` expects that code."""
    lines = ["import subprocess as _shell"]
    for language, code in EXAMPLE.findall(markdown):
        if language == "python":
            lines.append(code)
            continue
        for command in code.replace("\\\n", " ").splitlines():
            expected = re.search(r"# exit (\d+)$", command)
            lines.append(
                f"assert _shell.call(['bash', '-o', 'pipefail', '-c', {command!r}]) "
                f"== {expected[1] if expected else 0}, {command!r}"
            )
    return "\n".join(lines)


def run_examples(markdown, directory):
    script = directory / "examples.py"
    script.write_text(script_of(markdown), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, script],
        cwd=directory,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=1200,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.stem
)
def test_the_examples_of_a_page_run(page, tmp_path):
    done = run_examples(text_of(page), tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("block", ["python\n1 / 0", "bash\nfalse", "bash\ntrue  # exit 2"])
def test_a_broken_example_is_noticed(block, tmp_path):
    assert run_examples(f"```{block}\n```\n", tmp_path).returncode != 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", EVERY_PAGE, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = text_of(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_option_and_public_name_is_documented():
    manual = "\n".join(map(text_of, PAGES))
    options = {
        flag
        for name in COMMANDS
        for parameter in cli.get_command(None, name).params
        for flag in parameter.opts
        if flag.startswith("--")
    }
    assert sorted(flag for flag in options if not re.search(rf"{flag}\b(?!-)", manual)) == []
    reference = text_of(ROOT / "docs" / "reference.md")
    assert [name for name in bnppl.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_the_readme_names_real_make_targets_and_extras():
    readme, makefile = text_of(PAGES[0]), text_of(ROOT / "Makefile")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"^make .*", readme, re.M)]
    assert commands
    assert all(f"\n{target}:" in makefile for _, target in commands)
    project = text_of(ROOT / "pyproject.toml")
    assert all(f"\n{extra} = [" in project for extra in re.findall(r'"\.\[(\w+)\]"', readme))
