"""Helpers that tests share."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from scipy.special import ndtri

from bnppl.cli.main import cli

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
# The chance that right code fails a statistical assertion, whatever the seed.
LEVEL = 1e-4


def z_limit(comparisons=1):
    """The standard errors that chance exceeds, in any of so many comparisons, at the rate LEVEL."""
    return float(-ndtri(LEVEL / 2 / comparisons))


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
