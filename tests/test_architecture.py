"""Rules on the package's source that the import linter cannot express."""

import ast
import graphlib
import re

import click
import pytest

from bnppl.cli.flags import with_flags
from bnppl.cli.main import cli
from tests.support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in (ROOT / "bnppl").rglob("*.py")
}


def imports(source, modules):
    """Wherever they stand: at the top, inside functions, or only for type checking."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would escape this test"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)


def require_no_cycle(sources):
    graph = {name: set(imports(text, sources)) for name, text in sources.items()}
    graph["bnppl.core.result"].remove("bnppl.views.dispatch")
    graphlib.TopologicalSorter(graph).prepare()


def test_there_is_no_import_cycle_but_a_results_call_to_its_views():
    require_no_cycle(SOURCES)


@pytest.mark.parametrize(
    "line", ["def f(): from bnppl.graph import dag", "if TYPE_CHECKING: import bnppl.graph.dag"]
)
def test_a_planted_cycle_is_found(line):
    with pytest.raises(graphlib.CycleError):
        require_no_cycle(SOURCES | {"bnppl.graph.base": SOURCES["bnppl.graph.base"] + line})


def test_the_package_does_not_use_unittest():
    assert [
        n for n, text in SOURCES.items() if "unittest" in " ".join(imports(text, SOURCES))
    ] == []


def test_only_the_command_spells_flags():
    library = {name: text for name, text in SOURCES.items() if not name.startswith("bnppl.cli")}
    assert [name for name, text in library.items() if re.search(r"(?<![\w-])--[a-z]", text)] == []


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ("Raise `target_se`, or try `effort=4`.", "Raise --target-se, or try --effort 4."),
        ("The DAG's `method='bridge'` and `mean`", "The DAG's --method bridge and --prior-mean"),
        ("`na_values=''` or `decimal=','`", "--na-values '' or --decimal ,"),
        ("No column 'my `ess`'. See `ess`.", "No column 'my `ess`'. See --ess."),
        (
            "`max_parents=2`, `search` or `local='k2'`",
            "--max-parents 2, --search or --local-prior k2",
        ),
        ("Run `bnppl check` with `other`.", "Run `bnppl check` with `other`."),
    ],
)
def test_parameters_become_flags_and_the_users_text_stays(library, command):
    with click.Context(cli):
        assert with_flags(library) == command
