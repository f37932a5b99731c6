"""Helpers that tests share."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from bnppl.cli.main import cli

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(relative):
    """A path under the reference folder beside the checkout. Skips the test when it is absent."""
    if not SHARED.is_dir():
        pytest.skip("needs the reference data in ../shared, which is absent")
    return SHARED / relative


def run(*arguments, stdin=None):
    """Run the command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(cli, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def run_json(*arguments, exit_code=0):
    result = run(*arguments, "--json")
    assert result.exit_code == exit_code, result.output
    return json.loads(result.stdout)
